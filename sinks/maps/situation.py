"""What is known of the stations and emitters, gathered from messages in bounded memory."""

import math
from dataclasses import dataclass, field

from pipeline.stream.messages import Message
from sinks.maps.ground import Ground, Point, locate
from sinks.sink import FIX_LIFETIME_S
from sinks.thinned import Thinned
from sinks.wording import sources_of

MAX_STATIONS = 64
MAX_EMITTERS = 512
MAX_ROUTE_POINTS = 1000
MAX_TRAIL_POINTS = 100
MAX_PAST_LINES = 40


@dataclass(frozen=True)
class MapLine:
    start: Point
    bearing_deg: float
    track: int | None = None
    std_deg: float | None = None
    frequency_hz: float | None = None
    ground_range_m: float | None = None


@dataclass
class MapStation:
    name: str
    point: Point
    pose: Message
    heard_s: float
    utc: str | None = None  # of its last report
    # None for a station that is known only from the fixes that it supports.
    lines: list[MapLine] | None = None
    route: Thinned[Point] = field(default_factory=lambda: Thinned(MAX_ROUTE_POINTS))
    past_lines: Thinned[MapLine] = field(default_factory=lambda: Thinned(MAX_PAST_LINES))


@dataclass
class MapEmitter:
    point: Point
    fix: Message
    heard_s: float
    trail: Thinned[Point] = field(default_factory=lambda: Thinned(MAX_TRAIL_POINTS))


class Situation:
    """The first position decides between the Earth and a local plane. The other kind is ignored."""

    def __init__(self) -> None:
        self.ground: Ground | None = None
        self.origin: Point = (0.0, 0.0)  # the first position
        self.stations: dict[str, MapStation] = {}
        self.emitters: dict[tuple[str, str | None, int], MapEmitter] = {}  # by stream, run and id
        self._clocks: dict[str, tuple[str | None, float]] = {}  # each fuser's run and time

    def add(self, message: Message, now_s: float = 0.0) -> None:
        """`now_s` is kept as `heard_s`, for those who must know what is fresh."""
        if message["type"] == "estimate":
            self._add_estimate(message, now_s)
        elif message["type"] == "fix":
            self._add_fix(message, now_s)
        elif message["type"] == "status" and message["stream"] in self._clocks:
            self._set_clock(message)

    def is_current(self, emitter: MapEmitter) -> bool:
        fix = emitter.fix
        run, time_s = self._clocks.get(fix["stream"], (None, math.inf))
        return run == fix.get("run") and time_s - fix["time_s"] <= FIX_LIFETIME_S

    def lines_of(self, station: MapStation) -> list[MapLine]:
        if station.lines is not None:
            return station.lines
        return [
            line
            for emitter in filter(self.is_current, self.emitters.values())
            for name, _, line in self._support(emitter.fix)
            if name == station.name
        ]

    def _add_estimate(self, estimate: Message, now_s: float) -> None:
        name, point = estimate["stream"], self._point(estimate.get("pose"))
        if point is None:
            if name in self.stations:  # Its position has gone stale.
                self.stations[name].lines = []
            return
        seen = [item for item in sources_of(estimate) if not item.get("coasting")]
        lines = [_line(point, item) for item in seen if _is_finite(item.get("bearing_deg"))]
        station = self._move(name, point, estimate["pose"], lines, now_s)
        station.lines, station.utc = lines, estimate.get("utc")

    def _add_fix(self, fix: Message, now_s: float) -> None:
        point = self._point(fix)
        sizes = fix["semi_major_m"], fix["semi_minor_m"], fix["orientation_deg"]
        if point is None or not all(map(_is_finite, sizes)):
            return
        self._set_clock(fix)
        key = fix["stream"], fix.get("run"), fix["id"]
        emitter = self.emitters.pop(key, None) or MapEmitter(point, fix, now_s)
        emitter.point, emitter.fix, emitter.heard_s = point, fix, now_s
        emitter.trail.add(point)
        _keep_as_newest(self.emitters, key, emitter, MAX_EMITTERS)
        for name, pose, line in self._support(fix):
            if name not in self.stations or self.stations[name].lines is None:
                self._move(name, line.start, pose, [line], now_s).utc = fix["utc"]

    def _support(self, fix: Message) -> list[tuple[str, Message, MapLine]]:
        return [
            (
                held["stream"],
                held["pose"],
                MapLine(start, held["bearing_deg"], frequency_hz=fix["frequency_hz"]),
            )
            for held in fix.get("bearings") or ()
            if (start := self._point(held["pose"])) and _is_finite(held["bearing_deg"])
        ]

    def _move(
        self, name: str, point: Point, pose: Message, lines: list[MapLine], now_s: float
    ) -> MapStation:
        known = self.stations.pop(name, None)
        station = known or MapStation(name, point, pose, now_s)
        if known is None or point != station.point:
            station.route.add(point)
            if lines:
                station.past_lines.add(lines[0])
        station.point, station.pose, station.heard_s = point, pose, now_s
        _keep_as_newest(self.stations, name, station, MAX_STATIONS)
        return station

    def _set_clock(self, message: Message) -> None:
        if message.get("time_s") is not None:
            self._clocks.pop(message["stream"], None)
            clock = message.get("run"), message["time_s"]
            _keep_as_newest(self._clocks, message["stream"], clock, MAX_STATIONS)

    def _point(self, holder: Message | None) -> Point | None:
        found = locate(holder)
        if found and self.ground is None:
            self.ground, self.origin = found
        return found[1] if found and found[0] is self.ground else None


def _line(start: Point, item: Message) -> MapLine:
    range_m, elevation_deg = item.get("range_m"), item.get("elevation_deg") or 0.0
    has_range = _is_finite(range_m) and _is_finite(elevation_deg)
    return MapLine(
        start,
        item["bearing_deg"],
        item.get("id"),
        item.get("azimuth_std_deg"),
        item.get("frequency_hz"),
        item["range_m"] * math.cos(math.radians(elevation_deg)) if has_range else None,
    )


def _is_finite(value: float | None) -> bool:
    return value is not None and abs(value) < 1e30


def _keep_as_newest(table: dict, key: object, value: object, most: int) -> None:
    table[key] = value
    if len(table) > most:
        del table[next(iter(table))]
