"""Running pipelines as the input of `fuse`."""

import heapq
import statistics
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count

from pipeline.app.fusing.stations import Heard, Stations
from pipeline.fusion.fuser import HOLD_S
from sinks.subscriber import Subscriber

PATIENCE_S = 1.0
_MOST_WAITING = 10_000
_WRONG_CLOCK_S = 5.0
_SILENT_S = 5.0


@dataclass(frozen=True)
class _Latest:
    time_s: float
    span_s: float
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
        self._latest: dict[str, _Latest] = {}
        self._waiting: list[tuple[float, int, float, Heard]] = []
        self._order = count()

    def put(self, heard: Heard, now_s: float) -> None:
        report = heard.report
        self._latest[report.stream] = _Latest(report.time_s, report.span_s, now_s)
        heapq.heappush(self._waiting, (report.time_s, next(self._order), now_s, heard))

    def silent(self, now_s: float) -> list[str]:
        return [
            name
            for name, latest in self._latest.items()
            if now_s - latest.arrival_s > max(_SILENT_S, 3 * latest.span_s)
        ]

    def take(self, now_s: float, everything: bool = False) -> Iterator[Heard]:
        active = {
            name: latest
            for name, latest in self._latest.items()
            if now_s - latest.arrival_s <= self._patience_s + HOLD_S
        }
        reached_s = min((latest.time_s for latest in active.values()), default=0.0)
        has_all = len(self._latest) >= self._expected
        while self._waiting:
            time_s, _, arrival_s, heard = self._waiting[0]
            is_overdue = now_s - arrival_s > self._patience_s or len(self._waiting) > _MOST_WAITING
            if not (everything or is_overdue or (has_all and time_s <= reached_s)):
                return
            heapq.heappop(self._waiting)
            if is_overdue and self._has_wrong_clock(heard.report.stream, active):
                self.dropped += 1
            else:
                self.wrong_clocks.pop(heard.report.stream, None)
                yield heard

    def _has_wrong_clock(self, name: str, active: dict[str, _Latest]) -> bool:
        if name not in active:
            return False
        offsets = {other: latest.time_s - latest.arrival_s for other, latest in active.items()}
        lead_s = offsets[name] - statistics.median_low(offsets.values())
        if abs(lead_s) <= _WRONG_CLOCK_S + self._patience_s + active[name].span_s:
            return False
        self.wrong_clocks[name] = lead_s
        return True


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
        self._started_s = time.time()
        if stations.start_utc_s is None and stations.ignore_clocks:
            stations.start_utc_s = self._started_s

    def __iter__(self) -> Iterator[Heard | None]:
        """None a few times a second. It ends when every pipeline has reached its own end."""
        while self._unfinished:
            for endpoint, message in self._subscriber.receive():
                if message["type"] == "estimate":
                    if heard := self._stations.hear(endpoint, message, self._arrival_s(message)):
                        self._reorderer.put(heard, time.monotonic())
                    self._unfinished.add(endpoint)
                elif message["type"] == "status" and message["complete"]:
                    self._unfinished.discard(endpoint)
            yield from self._reorderer.take(time.monotonic(), everything=not self._unfinished)
            self._stations.counters["estimates_mistimed"] = self._reorderer.dropped
            yield None

    @property
    def warnings(self) -> list[str]:
        silent = self._reorderer.silent(time.monotonic())
        return [f"Nothing usable comes from {name}." for name in silent] + [
            f"The clock of {name} is {'ahead of' if lead_s > 0 else 'behind'} the others', so its "
            "bearings are left out. Set the clocks, or give --ignore-clocks."
            for name, lead_s in self._reorderer.wrong_clocks.items()
        ]

    def _arrival_s(self, estimate: dict) -> float | None:
        if self._stations.start_utc_s is None:
            self._stations.note_start(estimate)
        if self._stations.start_utc_s is None:
            self._stations.start_utc_s = self._started_s
        return None if self._in_step else time.time() - self._stations.start_utc_s
