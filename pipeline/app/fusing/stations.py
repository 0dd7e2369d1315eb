"""Turns the estimates of any inputs into the fuser's reports, and accounts for what is lost."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import PurePath

from pipeline.app.fusing.clock import StreamClock, own_time_s, unix_time
from pipeline.app.values import MAX_STREAM_NAME
from pipeline.errors import ArraylocError
from pipeline.fusion.bearings import Report
from pipeline.model.pose import Pose
from pipeline.records import utc_text
from pipeline.stream.messages import Message

MAX_STATIONS = 256
COUNTERS = ("estimates", "estimates_missed", "estimates_without_pose", "station_restarts")
_LONGEST_SPAN_S = 30.0
_KINDS = {True: "a latitude and longitude", False: "east and north in a local frame"}


@dataclass(frozen=True)
class Heard:
    report: Report
    estimate: Message


@dataclass
class _Station:
    name: str
    first_utc_s: float | None
    clock: StreamClock = field(default_factory=StreamClock)
    run: str | None = None
    next_seq: int | None = None


class Stations:
    """A station is one stream of one input. With `ignore_clocks`, they all start together."""

    def __init__(self, ignore_clocks: bool, start_utc_s: float | None = None) -> None:
        self.counters: Counter[str] = Counter(dict.fromkeys(COUNTERS, 0))
        self.start_utc_s = start_utc_s  # of time 0
        self.unplaced: set[str] = set()  # those whose latest estimate has no position or heading
        self.ignore_clocks = ignore_clocks
        self._stations: dict[tuple[str, str], _Station] = {}
        self._first_placed: tuple[str, bool] | None = None  # its name, and if it is on the Earth

    @property
    def names(self) -> list[str]:
        return [station.name for station in self._stations.values()]

    def utc(self, time_s: float) -> str | None:
        return None if self.start_utc_s is None else utc_text(self.start_utc_s + time_s)

    def note_start(self, estimate: Message) -> None:
        """Time 0 is the earliest start of the streams whose first estimates are shown here."""
        if not self.ignore_clocks and (utc_s := unix_time(estimate)) is not None:
            start_s = utc_s - own_time_s(estimate)
            self.start_utc_s = min(start_s, self.start_utc_s or start_s)

    def hear(self, origin: str, estimate: Message, arrival_s: float | None = None) -> Heard | None:
        """None for an estimate that cannot be placed. `origin` names its log or endpoint."""
        self.counters["estimates"] += 1
        if (station := self._station(origin, estimate)) is None:
            self.counters["estimates_of_too_many_streams"] += 1
            return None
        self._count_losses(station, estimate)
        last_s, time_s = station.clock.latest_s, self._time_s(station, estimate, arrival_s)
        if (pose := self._pose(station, estimate)) is None:
            self.counters["estimates_without_pose"] += 1
            self.unplaced.add(station.name)
            return None
        self.unplaced.discard(station.name)
        # A first estimate's time is half its window.
        first_span_s = 2 * own_time_s(estimate) if estimate["seq"] == 0 else 0.0
        span_s = first_span_s if last_s is None else min(abs(time_s - last_s), _LONGEST_SPAN_S)
        sources = estimate["tracks"], estimate["detections"]
        return Heard(Report(station.name, time_s, span_s, pose, *sources, station.run), estimate)

    def _station(self, origin: str, estimate: Message) -> _Station | None:
        key = origin, estimate["stream"]
        if key not in self._stations and len(self._stations) < MAX_STATIONS:
            # Arrays often share a name: the simulator's `default`, or a KrakenSDR's `NOCALL`.
            stream, taken = estimate["stream"][:MAX_STREAM_NAME], self.names
            marks = PurePath(origin).stem if "://" not in origin else origin, len(taken) + 1
            names = stream, *(f"{stream[:50]} ({str(mark)[-40:]})" for mark in marks)
            name = next((name for name in names if name not in taken), names[-1])
            self._stations[key] = _Station(name, unix_time(estimate))
        return self._stations.get(key)

    def _count_losses(self, station: _Station, estimate: Message) -> None:
        if station.next_seq is not None:
            if estimate.get("run") != station.run:
                self.counters["station_restarts"] += 1
            else:
                self.counters["estimates_missed"] += max(0, estimate["seq"] - station.next_seq)
        station.run, station.next_seq = estimate.get("run"), estimate["seq"] + 1

    def _time_s(self, station: _Station, estimate: Message, arrival_s: float | None) -> float:
        own_s, utc_s, known_s = own_time_s(estimate), unix_time(estimate), None
        if utc_s is not None and estimate["time_s"] is None and station.first_utc_s is not None:
            own_s = utc_s - station.first_utc_s
        if utc_s is not None and not self.ignore_clocks:
            if self.start_utc_s is None:
                self.start_utc_s = utc_s - own_s
            known_s = round(utc_s - self.start_utc_s, 6)
        return station.clock.time_s(own_s, known_s, arrival_s)

    def _pose(self, station: _Station, estimate: Message) -> Pose | None:
        pose = Pose.from_message(estimate.get("pose") or {})
        sources = (*estimate["tracks"], *estimate["detections"])
        has_bearings = pose.heading_deg is not None or any(
            source.get("bearing_deg") is not None for source in sources
        )
        if not (pose.has_position and has_bearings):
            return None
        self._first_placed = self._first_placed or (station.name, pose.is_geographic)
        first, is_geographic = self._first_placed
        if pose.is_geographic != is_geographic:
            raise ArraylocError(
                f"The position of {station.name} is {_KINDS[pose.is_geographic]}, and that of "
                f"{first} is {_KINDS[is_geographic]}. Give every --position in the same form."
            )
        return pose
