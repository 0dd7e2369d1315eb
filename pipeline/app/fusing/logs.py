"""Logs as the input of `fuse`: read side by side, in order of time, an estimate at a time."""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from os import PathLike
from pathlib import Path
from warnings import warn

from pipeline.app.fusing.kraken_log import is_kraken_log, read_kraken_log
from pipeline.app.fusing.stations import Heard, Stations
from pipeline.app.pose_values import parse_bearing_error
from pipeline.errors import ArraylocError
from pipeline.fusion.fix import Fix
from pipeline.fusion.fuser import HOLD_S, Fuser
from pipeline.stream.messages import Message
from sinks.logs import read_log


def fuse(
    *logs: str | PathLike[str], bearing_error: float | None = None, ignore_clocks: bool = False
) -> Iterator[Fix]:
    """Yield the fixes that `arrayloc fuse` makes of the logs, and then warn as it would.

    `bearing_error` is each station's lasting error, in degrees.
    """
    stations = Stations(ignore_clocks)
    fuser = Fuser(None if bearing_error is None else parse_bearing_error(bearing_error))
    inputs = LogInputs(logs, stations)
    for heard in chain(inputs, [None]):
        for fix in fuser.push(heard.report) if heard else fuser.update(is_last=True):
            yield replace(fix, utc=stations.utc(fix.time_s))
    for text in (*inputs.warnings, *fuser.doubts.warnings()):
        warn(text, stacklevel=2)


class LogInputs:
    live = False

    def __init__(self, names: Sequence[str | PathLike[str]], stations: Stations) -> None:
        named = (Path(name).expanduser() for name in names)
        paths = {path.resolve(): path for path in named}.values()  # A log counts once.
        self._stations = stations
        self._periods: dict[Path, tuple[float, float]] = {}  # that each log has covered so far
        self._is_disordered = False
        self._has_ended = False
        logs = [self._heard(path, self._open(path)) for path in paths]
        self._merged = heapq.merge(*logs, key=lambda heard: heard.report.time_s)

    def __iter__(self) -> Iterator[Heard]:
        yield from self._merged
        self._has_ended = True

    @property
    def warnings(self) -> list[str]:
        warnings = []
        if self._is_disordered:
            warnings.append(
                "A log goes back in time, so its streams may not be matched. Give logs as separate "
                "files, rather than joined into one."
            )
        for path, (start_s, end_s) in self._periods.items():
            others = [period for other, period in self._periods.items() if other != path]
            is_apart = all(end_s < start or end < start_s for start, end in others)
            if self._has_ended and others and is_apart:
                warnings.append(
                    f"By its clock, {path} shares no moment with another log. If they were "
                    "simultaneous, or the emitters stood still, give --ignore-clocks."
                )
        return warnings

    def _open(self, path: Path) -> Iterator[Message]:
        is_kraken = is_kraken_log(path)
        messages = read_kraken_log(path, self._stations.counters) if is_kraken else read_log(path)
        estimates = (message for message in messages if message["type"] == "estimate")
        if (first := next(estimates, None)) is None:
            raise ArraylocError(f"{path} holds no estimates. Give a log from `arrayloc run --out`.")
        self._stations.note_start(first)
        return chain([first], estimates)

    def _heard(self, path: Path, estimates: Iterator[Message]) -> Iterator[Heard]:
        for estimate in estimates:
            if heard := self._stations.hear(str(path), estimate):
                time_s, reach_s = heard.report.time_s, max(HOLD_S, heard.report.span_s) / 2
                start_s, end_s = self._periods.get(path, (time_s - reach_s, time_s))
                self._is_disordered |= time_s + reach_s < end_s - 5 * max(HOLD_S, reach_s)
                self._periods[path] = start_s, max(end_s, time_s + reach_s)
                yield heard
        if path not in self._periods:
            raise ArraylocError(
                f"No estimate in {path} has both a position and a heading. Make it again with "
                "--position and --heading, or with --gps."
            )
