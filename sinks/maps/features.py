"""A situation as points, lines and outlines. Every map, file and picture is drawn from these."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any, Literal

from pipeline.fusion.fix import Fix
from sinks.maps.ground import Ground, Point
from sinks.maps.situation import MAX_EMITTERS, MapEmitter, MapLine, MapStation, Situation
from sinks.wording import frequency

# The share of a Gaussian that a drawn ellipse holds, and its size in standard deviations.
ELLIPSE_PROBABILITY = 0.95
_ELLIPSE_SCALE = math.sqrt(-2 * math.log(1 - ELLIPSE_PROBABILITY))
_ELLIPSE_SIDES = 48
# A geodesic bends on a map, so a line has a corner at least this often.
_LONGEST_STEP_M = 10_000.0
_FURTHEST_M = 5e6
# Lines with no range run at least this many times as far as the furthest station or emitter.
_OVERSHOOT = 1.5
_FIX_KEYS = ("stream", *(field.name for field in fields(Fix) if field.name != "bearings"))

Kind = Literal["fix", "ellipse", "trail", "station", "route", "bearing", "past_bearing"]


@dataclass(frozen=True)
class Feature:
    kind: Kind
    name: str
    points: list[Point]  # An ellipse's run counter-clockwise, and end where they began.
    properties: dict[str, Any]
    heard_s: float

    @property
    def geometry(self) -> str:
        """By GeoJSON's and KML's name for it."""
        shapes = {"fix": "Point", "station": "Point", "ellipse": "Polygon"}
        return shapes.get(self.kind, "LineString")


def features_of(situation: Situation, most_gone: int = MAX_EMITTERS) -> list[Feature]:
    """Emitters first, the current ones before those that are gone, and then the stations."""
    if (ground := situation.ground) is None:
        return []
    features: list[Feature] = []
    current = list(filter(situation.is_current, situation.emitters.values()))
    gone = [one for one in reversed(situation.emitters.values()) if not situation.is_current(one)]
    for emitter in sorted(current, key=lambda one: (-len(one.fix["streams"]), one.fix["id"])):
        features += _of_emitter(ground, emitter, is_current=True)
    for emitter in gone[:most_gone]:
        features += _of_emitter(ground, emitter, is_current=False)
    landmarks = [one.point for one in situation.stations.values()] + [one.point for one in current]
    for station in sorted(situation.stations.values(), key=lambda one: one.name):
        furthest_m = max(metres for _, metres in ground.legs(station.point, landmarks))
        reach_m = max(_OVERSHOOT * furthest_m, ground.least_reach_m)
        features += _of_station(ground, station, situation.lines_of(station), reach_m)
    return features


def _of_emitter(ground: Ground, emitter: MapEmitter, is_current: bool) -> Iterator[Feature]:
    fix, heard_s = emitter.fix, emitter.heard_s
    name = f"Fix {fix['id']}, {frequency(fix)}".removesuffix(", ")
    about = {"id": fix["id"], "frequency_hz": fix["frequency_hz"], "current": is_current}
    yield Feature("fix", name, [emitter.point], {k: fix[k] for k in _FIX_KEYS} | about, heard_s)
    outline = ground.travel(emitter.point, list(_ellipse_legs(fix)))
    held = about | {"probability": ELLIPSE_PROBABILITY}
    yield Feature("ellipse", f"{name}, 95% region", [*outline, outline[0]], held, heard_s)
    if len(set(trail := emitter.trail.items)) > 1:
        yield Feature("trail", f"{name}, trail", trail, about, heard_s)


def _ellipse_legs(fix: dict[str, Any]) -> Iterator[tuple[float, float]]:
    for step in range(_ELLIPSE_SIDES):
        turn = 2 * math.pi * step / _ELLIPSE_SIDES
        along, left = fix["semi_major_m"] * math.cos(turn), fix["semi_minor_m"] * math.sin(turn)
        bearing_deg = fix["orientation_deg"] - math.degrees(math.atan2(left, along))
        yield bearing_deg, min(_FURTHEST_M, _ELLIPSE_SCALE * math.hypot(along, left))


def _of_station(
    ground: Ground, station: MapStation, lines: list[MapLine], reach_m: float
) -> Iterator[Feature]:
    name, heard_s = station.name, station.heard_s

    def drawn(kind: Kind, line: MapLine) -> Feature:
        length_m = min(_FURTHEST_M, abs(line.ground_range_m or reach_m))
        steps = math.ceil(length_m / _LONGEST_STEP_M)
        legs = [(line.bearing_deg, length_m * (step + 1) / steps) for step in range(steps)]
        properties = {
            "stream": name,
            "track": line.track,
            "bearing_deg": line.bearing_deg,
            "bearing_std_deg": line.std_deg,
            "frequency_hz": line.frequency_hz,
            "ground_range_m": line.ground_range_m,
            "length_m": length_m,
            "utc": station.utc if kind == "bearing" else None,
        }
        title = f"{name} {line.bearing_deg:.1f}° {frequency(properties)}".strip()
        return Feature(
            kind, title, [line.start, *ground.travel(line.start, legs)], properties, heard_s
        )

    about = {key: station.pose.get(key) for key in ("heading_deg", "altitude_m")}
    yield Feature(
        "station", name, [station.point], {"stream": name, "utc": station.utc} | about, heard_s
    )
    if len(route := station.route.items) > 1:
        yield Feature("route", f"{name}, route", route, {"stream": name}, heard_s)
        past = (line for line in station.past_lines.items if line.start != station.point)
        yield from (drawn("past_bearing", line) for line in past)
    yield from (drawn("bearing", line) for line in lines)
