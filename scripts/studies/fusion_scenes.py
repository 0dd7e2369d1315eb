"""Stations, drives and their estimates, made up from plane geometry without any samples."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyproj import Geod

from pipeline.fusion.bearings import Report
from pipeline.fusion.fix import Fix
from pipeline.fusion.fuser import Fuser
from pipeline.model.pose import Pose
from pipeline.model.types import Reals

Place = Sequence[float]  # east and north, in metres
TRIANGLE = ((-800.0, -400.0), (850.0, -300.0), (100.0, 900.0))
SIGMAS_95 = math.sqrt(-2 * math.log(0.05))  # the ellipse that holds 95%


def ring(count: int, radius_m: float = 1000.0) -> list[Place]:
    turns = [math.tau * index / count for index in range(count)]
    return [(radius_m * math.sin(turn), radius_m * math.cos(turn)) for turn in turns]


def bearing_deg(station: Place, emitter: Place) -> float:
    return math.degrees(math.atan2(emitter[0] - station[0], emitter[1] - station[1]))


def source(bearing: float, error_deg: float | None, **others: Any) -> dict[str, Any]:
    """As an array that faces north reports it."""
    angles = {"azimuth_deg": -math.remainder(bearing, 360), "bearing_deg": bearing % 360}
    return angles | {"azimuth_std_deg": error_deg} | others


def report(name: object, time_s: float, place: Place, sources: Sequence[dict[str, Any]]) -> Report:
    """The sources are tracks if they have ids."""
    pose = Pose(east_m=float(place[0]), north_m=float(place[1]), heading_deg=0.0)
    tracks = [one for one in sources if "id" in one]
    return Report(str(name), time_s, 0.5, pose, tracks, () if tracks else sources)


def watch(
    stations: Sequence[Place],
    emitters: Sequence[Place],
    random: np.random.Generator,
    *,
    updates: int = 1,
    error_deg: float = 1.0,
    offsets_deg: Sequence[float] | Reals | None = None,
    echo_share: float = 0.0,
    velocity: Place = (0.0, 0.0),
) -> Iterator[Report]:
    """Every station tracks every emitter. An echo takes a bearing's place, and points anywhere."""
    for time_s in np.arange(updates) / 2:
        for number, station in enumerate(stations):
            sources = []
            for index, emitter in enumerate(np.add(emitters, np.multiply(velocity, time_s))):
                bearing = bearing_deg(station, emitter) + error_deg * random.standard_normal()
                bearing += 0.0 if offsets_deg is None else offsets_deg[number]
                if random.random() < echo_share:
                    bearing, index = random.uniform(0, 360), int(random.integers(100, 10**6))
                sources.append(source(bearing, error_deg, id=index))
            yield report(number, float(time_s), station, sources)


def road(time_s: float, speed_m_s: float = 12.0) -> Place:
    """A minute eastward and then northward. It passes `DRIVE_EMITTER` at 700 m on both legs."""
    return speed_m_s * (min(time_s, 60) - 60), speed_m_s * max(time_s - 60, 0)


DRIVE_EMITTER = (-700.0, 700.0)


def drive(
    random: np.random.Generator,
    *,
    rate_hz: float = 5.0,
    error_deg: float = 3.0,
    offset_deg: float = 0.0,
    correlation_s: float = 0.0,
    reflector: Place | None = None,
    emitters: Sequence[Place] = (DRIVE_EMITTER,),
) -> Iterator[Report]:
    """Two minutes. A fifth of the bearings point at the reflector, or else anywhere."""
    kept = math.exp(-1 / (rate_hz * correlation_s)) if correlation_s else 0.0
    noise = random.standard_normal(len(emitters))
    for time_s in (np.arange(round(120 * rate_hz)) / rate_hz).tolist():
        place, sources = road(time_s), []
        noise = kept * noise + math.sqrt(1 - kept**2) * random.standard_normal(len(emitters))
        for emitter, error in zip(emitters, error_deg * noise + offset_deg, strict=True):
            bearing = bearing_deg(place, emitter)
            if random.random() < 0.2:
                bearing = bearing_deg(place, reflector) if reflector else random.uniform(0, 360)
            sources.append(source(bearing + error, error_deg))
        yield report("car", time_s, place, sources)


def fuse(reports: Iterable[Report], fuser: Fuser | None = None) -> list[Fix]:
    fuser = fuser or Fuser()
    return [fix for one in reports for fix in fuser.push(one)] + fuser.update(is_last=True)


def on_plane(fix: Fix, origin: Pose) -> Fix:
    """With east and north from a nearby origin."""
    outward_deg, _, distance_m = Geod(ellps="WGS84").inv(
        origin.longitude_deg, origin.latitude_deg, fix.longitude_deg, fix.latitude_deg
    )
    turn = math.radians(outward_deg)
    return replace(fix, east_m=distance_m * math.sin(turn), north_m=distance_m * math.cos(turn))


def error_m(fix: Fix, emitter: Place) -> float:
    return math.dist((fix.east_m or 0.0, fix.north_m or 0.0), emitter)


def sigmas(fix: Fix, emitter: Place) -> float:
    """How many times the ellipse must be enlarged to reach the emitter."""
    east, north = emitter[0] - (fix.east_m or 0.0), emitter[1] - (fix.north_m or 0.0)
    sin, cos = math.sin(turn := math.radians(fix.orientation_deg)), math.cos(turn)
    along, across = east * sin + north * cos, east * cos - north * sin
    return math.hypot(along / fix.semi_major_m, across / fix.semi_minor_m)


def bound_m(stations: Sequence[Place], emitter: Place, error_deg: float) -> float:
    """The Cramér-Rao bound on the root-mean-square distance, for one bearing from each station."""
    lines = np.subtract(emitter, stations)
    slopes = lines[:, ::-1] * [1, -1] / np.sum(lines**2, 1, keepdims=True)
    return math.radians(error_deg) * math.sqrt(np.trace(np.linalg.inv(slopes.T @ slopes)))
