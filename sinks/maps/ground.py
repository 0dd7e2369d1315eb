"""The surface that a map is drawn on: the Earth (WGS 84), or a local plane."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, Protocol

Point = tuple[float, float]  # longitude and latitude in degrees, or east and north in metres
Leg = tuple[float, float]  # a bearing in degrees, and a distance in metres

_MERCATOR_RADIUS_M = 6378137.0
_MERCATOR_LIMIT_DEG = 85.051129  # where the square of web tiles ends


class Ground(Protocol):
    least_reach_m: float  # of a bearing line with no range

    def travel(self, start: Point, legs: Sequence[Leg]) -> list[Point]:
        """Where each leg leads from `start`."""

    def legs(self, start: Point, ends: Sequence[Point]) -> list[Leg]:
        """The way from `start` to each end."""


class _Plane:
    least_reach_m = 10.0

    def travel(self, start: Point, legs: Sequence[Leg]) -> list[Point]:
        turns = ((math.radians(bearing), metres) for bearing, metres in legs)
        return [(start[0] + m * math.sin(a), start[1] + m * math.cos(a)) for a, m in turns]

    def legs(self, start: Point, ends: Sequence[Point]) -> list[Leg]:
        offsets = ((x - start[0], y - start[1]) for x, y in ends)
        return [(math.degrees(math.atan2(*offset)), math.hypot(*offset)) for offset in offsets]


class _Earth:
    """Along geodesics, by Karney's algorithms in PROJ."""

    least_reach_m = 10_000.0

    def travel(self, start: Point, legs: Sequence[Leg]) -> list[Point]:
        longitudes, latitudes, _ = _ellipsoid().fwd(*_columns([(*start, *leg) for leg in legs]))
        return list(zip(longitudes, latitudes, strict=True))

    def legs(self, start: Point, ends: Sequence[Point]) -> list[Leg]:
        bearings, _, metres = _ellipsoid().inv(*_columns([(*start, *end) for end in ends]))
        return list(zip(bearings, metres, strict=True))


PLANE: Ground = _Plane()
EARTH: Ground = _Earth()


def locate(holder: Mapping[str, Any] | None) -> tuple[Ground, Point] | None:
    """Of a pose or a fix."""
    for ground, keys in (
        (EARTH, ("longitude_deg", "latitude_deg")),
        (PLANE, ("east_m", "north_m")),
    ):
        x, y = (holder.get(key) if holder else None for key in keys)
        if x is None or y is None or not math.isfinite(x + y):
            continue
        if ground is PLANE or (abs(x) <= 180 and abs(y) <= 90):
            return ground, (x, y)
    return None


def equidistant(origin: Point, points: Sequence[Point]) -> list[Point]:
    """Metres east and north of `origin`, on the azimuthal equidistant projection about it."""
    return PLANE.travel((0, 0), EARTH.legs(origin, points))


class WebMercator:
    """The projection of map tiles, scaled to metres at `origin` and centred there."""

    def __init__(self, origin: Point) -> None:
        self._origin = origin
        latitude = math.radians(min(abs(origin[1]), _MERCATOR_LIMIT_DEG))
        self.world_m = 2 * math.pi * _MERCATOR_RADIUS_M * math.cos(latitude)  # the square's side
        self.corner_m = (  # its north-west corner
            -(origin[0] + 180) / 360 * self.world_m,
            (0.5 - _northing(origin[1])) * self.world_m,
        )

    def __call__(self, points: Sequence[Point]) -> list[Point]:
        longitude, northing = self._origin[0], _northing(self._origin[1])
        return [
            (
                math.remainder(x - longitude, 360) / 360 * self.world_m,
                (_northing(y) - northing) * self.world_m,
            )
            for x, y in points
        ]


def _northing(latitude_deg: float) -> float:
    """From -0.5 to 0.5."""
    limited = max(-_MERCATOR_LIMIT_DEG, min(latitude_deg, _MERCATOR_LIMIT_DEG))
    return math.asinh(math.tan(math.radians(limited))) / (2 * math.pi)


def _columns(rows: list[tuple[float, float, float, float]]) -> list[list[float]]:
    return [[row[index] for row in rows] for index in range(4)]


@cache
def _ellipsoid() -> Any:
    from pyproj import Geod  # Most runs have no position, and need not wait for it to load.

    return Geod(ellps="WGS84")
