"""The `fuse` stage's loop: reports into the fuser, and fixes and status out to the sinks."""

import contextlib
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Protocol

from pipeline.app.fusing.stations import Heard, Stations
from pipeline.errors import ArraylocError
from pipeline.fusion.fix import Fix
from pipeline.fusion.fuser import UPDATE_S, Fuser
from pipeline.stream.messages import VERSION, Message, new_run_id
from pipeline.stream.outlets import Outlets

_CHORES_S = 0.05
_STATUS_S = {True: 1.0, False: 0.25}  # live, and in a replay
_IDLE_S = 2 * UPDATE_S  # then no further report is coming to close the update
_WARNING_S = 5.0
_LOSSES = {
    "estimates_missed": "There is a gap: some of a station's estimates did not arrive.",
    "station_restarts": "There is a gap: a station restarted.",
    "lines_unreadable": "Some lines of a KrakenSDR log are damaged, and were skipped.",
    "estimates_of_too_many_streams": "There are too many streams, and the last are left out.",
    "fixes_undelivered": "A sink is stalled or absent, and misses fixes.",
    "sink_disconnects": "A sink lost its connection, so its output may have a gap.",
}
_NO_FIX = (
    "No fix was made. One takes bearings on the same frequency that cross: from two or more "
    "stations at once, or from one that moves. One array with a range also does."
)


class Inputs(Protocol):
    live: bool

    @property
    def warnings(self) -> list[str]: ...

    def __iter__(self) -> Iterator[Heard | None]:
        """In order of time. A live input yields None while it waits."""
        ...


class FuseLoop:
    """`keep_next_id` is told the next unused id, so that a restarted stage does not reuse any."""

    def __init__(
        self,
        inputs: Inputs,
        stations: Stations,
        fuser: Fuser,
        outlets: Outlets,
        *,
        stream: str,
        duration_s: float | None,
        stopping: Callable[[], bool],
        keep_next_id: Callable[[int], None],
    ) -> None:
        self._inputs, self._stations, self._fuser, self._outlets = inputs, stations, fuser, outlets
        self._duration_s, self._stopping, self._keep_next_id = duration_s, stopping, keep_next_id
        self._envelope = {"v": VERSION, "stream": stream, "run": new_run_id()}
        self._fixes, self._kept_id = 0, fuser.next_id
        self._first_s: float | None = None
        self._reached_s: float | None = None
        self._passed_on_s: dict[str, float] = {}
        self._heard_at = self._measured_at = time.monotonic()
        self._chores_due = self._status_due = 0.0
        self._reported: Counter[str] = Counter()
        self._rates = {"input_rate_hz": 0.0, "estimate_rate_hz": 0.0}
        self._risen_at: dict[str, float] = {}

    def run(self) -> bool:
        """Until the inputs end. False if the user stopped a replay first."""
        self._outlets.begin(self._status("running"))
        try:
            complete = self._work()
            if complete or self._inputs.live:
                self._send(self._fuser.update(is_last=True))
        except ArraylocError:
            with contextlib.suppress(ArraylocError):  # The first error is the one to tell.
                self._outlets.finish(self._status("ended"))
            raise
        confirmed = self._outlets.finish(self._status("ended", complete))
        return self._inputs.live or (complete and confirmed)

    def _work(self) -> bool:
        for heard in self._inputs:
            if self._stopping():
                return False
            if heard:
                if self._first_s is None:
                    self._first_s = heard.report.time_s
                if self._duration_s and heard.report.time_s - self._first_s > self._duration_s:
                    break
                self._take(heard)
            elif time.monotonic() > self._heard_at + _IDLE_S:
                self._send(self._fuser.update())
            self._do_chores()
        return True

    def _take(self, heard: Heard) -> None:
        report = heard.report
        self._send(self._fuser.push(report))
        self._reached_s, self._heard_at = report.time_s, time.monotonic()
        # Maps show each station and its bearings, also while they make no fix.
        if abs(report.time_s - self._passed_on_s.get(report.stream, -1e99)) >= UPDATE_S:
            self._passed_on_s[report.stream] = report.time_s
            own = {"type": "estimate", "stream": report.stream, "time_s": report.time_s}
            self._outlets.pass_on(heard.estimate | own)

    def _send(self, fixes: list[Fix]) -> None:
        if self._fuser.next_id != self._kept_id:
            self._kept_id = self._fuser.next_id
            self._keep_next_id(self._kept_id)
        for fix in fixes:
            body = replace(fix, utc=self._stations.utc(fix.time_s)).to_message()
            self._outlets.send_estimate(self._message("fix") | {"seq": self._fixes} | body)
            self._fixes += 1

    def _do_chores(self) -> None:
        if (now := time.monotonic()) < self._chores_due:
            return
        self._chores_due = now + _CHORES_S
        self._outlets.check()
        self._outlets.want_views()  # This empties the publisher's inbox.
        if now >= self._status_due:
            self._status_due = now + _STATUS_S[self._inputs.live]
            state = "silent" if now > self._heard_at + _WARNING_S else "running"
            self._outlets.send_news(self._status(state if self._stations.names else "waiting"))

    def _message(self, kind: str) -> Message:
        return {"v": VERSION, "type": kind} | self._envelope

    def _status(self, state: str, complete: bool = False) -> Message:
        counters = self._counters()
        warnings = [*self._inputs.warnings, *self._fuser.doubts.warnings(), *self._losses()]
        warnings += [
            f"{name} gives no position or no heading, so it is left out. Run it with --position "
            "and --heading, or see its own warnings."
            for name in sorted(self._stations.unplaced)
        ]
        if complete and not self._fixes:
            warnings.append(_NO_FIX)
        return self._message("status") | {
            "state": state,
            "live": self._inputs.live,
            "complete": complete,
            "time_s": self._reached_s,
            "progress": 1.0 if complete else None,
            **self._rates,
            "lag_s": None,
            "counters": dict(counters),
            "warnings": warnings,
            "notes": [],
        }

    def _counters(self) -> Counter[str]:
        """The totals. The rates are measured on the way."""
        counters, delivery = self._stations.counters.copy(), self._outlets.counters()
        counters.update(self._fuser.counters)
        counters.update(
            fixes=self._fixes,
            fixes_undelivered=delivery["estimates_undelivered"],
            sink_disconnects=delivery["sink_disconnects"],
        )
        risen, now = counters - self._reported, time.monotonic()
        self._risen_at |= dict.fromkeys(risen, now)
        if (elapsed_s := now - self._measured_at) > _STATUS_S[False] / 2:
            self._rates["input_rate_hz"] = risen["estimates"] / elapsed_s
            self._rates["estimate_rate_hz"] = risen["fixes"] / elapsed_s
            self._reported, self._measured_at = counters, now
        return counters

    def _losses(self) -> list[str]:
        recent = {name for name, at in self._risen_at.items() if time.monotonic() < at + _WARNING_S}
        return [text for name, text in _LOSSES.items() if name in recent]
