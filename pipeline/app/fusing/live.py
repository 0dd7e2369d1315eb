"""Running pipelines as the input of `fuse`."""

import math
import statistics
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pipeline.app.fusing.stations import Heard, Stations
from pipeline.fusion.bearings import Report
from pipeline.fusion.fuser import HOLD_S
from pipeline.stream.messages import Message
from sinks.subscriber import Subscriber

PATIENCE_S = 1.0
_WRONG_CLOCK_S = 5.0
_SILENT_S = 5.0


@dataclass
class _Queue:
    """One station's waiting reports with their times of arrival, and its latest."""

    waiting: deque[tuple[float, Heard]]
    latest: Report
    arrival_s: float


class Reorderer:
    """Puts reports in order of time, as links and workers delay some more than others.

    One leaves when every station has got as far, or when it has waited `patience_s`. So a station
    that has died holds up the others only briefly, and one whose clock is wrong is left out.
    """

    def __init__(self, patience_s: float, expected: int) -> None:
        self.wrong_clocks: dict[str, float] = {}  # by how much each is ahead
        self.dropped = 0
        self._patience_s, self._expected = patience_s, expected
        self._queues: dict[str, _Queue] = {}

    def put(self, heard: Heard, now_s: float) -> None:
        queue = self._queues.setdefault(heard.report.stream, _Queue(deque(), heard.report, now_s))
        queue.latest, queue.arrival_s = heard.report, now_s
        queue.waiting.append((now_s, heard))

    def silent(self, now_s: float) -> list[str]:
        return [
            name
            for name, queue in self._queues.items()
            if now_s - queue.arrival_s > max(_SILENT_S, 3 * queue.latest.span_s)
        ]

    def take(self, now_s: float, everything: bool = False) -> list[Heard]:
        active = [
            q for q in self._queues.values() if now_s - q.arrival_s <= self._patience_s + HOLD_S
        ]
        has_all = len(self._queues) >= self._expected
        reached_s = min(q.latest.time_s for q in active) if active and has_all else -math.inf
        usual_s = statistics.median_high([q.latest.time_s - q.arrival_s for q in active] or [0.0])
        ready: list[Heard] = []
        for name, queue in self._queues.items():
            lead_s = queue.latest.time_s - queue.arrival_s - usual_s
            margin_s = _WRONG_CLOCK_S + self._patience_s + queue.latest.span_s
            # One that seems far behind may only be catching up, so it too is waited for.
            is_wrong = len(active) > 1 and abs(lead_s) > margin_s
            while queue.waiting:
                arrival_s, heard = queue.waiting[0]
                is_overdue = everything or now_s - arrival_s > self._patience_s
                if not is_overdue and (is_wrong or heard.report.time_s > reached_s):
                    break
                queue.waiting.popleft()
                if is_wrong:
                    self.wrong_clocks[name] = lead_s
                    self.dropped += 1
                else:
                    self.wrong_clocks.pop(name, None)
                    ready.append(heard)
        return sorted(ready, key=lambda heard: heard.report.time_s)


class LiveInputs:
    """`in_step` streams count from one start, as the stations of one simulation do."""

    live = True

    def __init__(
        self, subscriber: Subscriber, endpoints: Sequence[str], stations: Stations, in_step: bool
    ) -> None:
        self._subscriber, self._stations, self._in_step = subscriber, stations, in_step
        self._unfinished = set(endpoints)
        # A simulation's stations start seconds apart on a busy machine, and then keep that lag.
        self._reorderer = Reorderer(PATIENCE_S * (10 if in_step else 1), len(endpoints))
        self._started_s, self._skipped_at = time.time(), -math.inf
        if stations.start_utc_s is None and stations.ignore_clocks:
            stations.start_utc_s = self._started_s

    def __iter__(self) -> Iterator[Heard | None]:
        """None a few times a second. It ends when every pipeline has reached its own end."""
        while self._unfinished:
            for endpoint, message in self._receive():
                if message["type"] == "estimate":
                    if heard := self._stations.hear(endpoint, message, self._arrival_s(message)):
                        self._reorderer.put(heard, time.monotonic())
                    self._unfinished.add(endpoint)
                elif message["type"] == "status" and message["complete"]:
                    self._unfinished.discard(endpoint)
            yield from self._reorderer.take(time.monotonic(), everything=not self._unfinished)
            self._stations.counters["estimates_mistimed"] = self._reorderer.dropped
            yield None

    def _receive(self) -> list[tuple[str, Message]]:
        """The queues hold minutes, and a fix that late would pass for a current one."""
        if time.monotonic() < self._subscriber.idle_at + HOLD_S:
            return self._subscriber.receive()
        self._skipped_at = time.monotonic()
        return self._subscriber.skip_to_newest()

    @property
    def warnings(self) -> list[str]:
        now_s = time.monotonic()
        warnings = [f"Nothing usable comes from {name}." for name in self._reorderer.silent(now_s)]
        warnings += [
            f"The clock of {name} is {'ahead of' if lead_s > 0 else 'behind'} the others', so its "
            "bearings are left out. Set the clocks, or give --ignore-clocks."
            for name, lead_s in self._reorderer.wrong_clocks.items()
        ]
        if now_s < self._skipped_at + _SILENT_S:
            warnings.append(
                "The fuser cannot keep up, and skips estimates to stay current. Lengthen the "
                "stations' --hop, or fuse fewer."
            )
        return warnings

    def _arrival_s(self, estimate: Message) -> float | None:
        if self._stations.start_utc_s is None:
            self._stations.note_start(estimate)
        if self._stations.start_utc_s is None:
            self._stations.start_utc_s = self._started_s
        return None if self._in_step else time.time() - self._stations.start_utc_s
