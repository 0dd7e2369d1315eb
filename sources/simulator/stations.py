"""One scene, as each of several arrays sees it. The scene's x is then east, and its y north."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pipeline.errors import ArraylocError
from pipeline.model.pose import MAX_OFFSET_M, Pose
from pipeline.parsing.quantities import parse_degrees, parse_metres
from sources.simulator.scene import Scene, Station
from sources.simulator.table import SceneTable, context, listed, suggestion, within

_KEYS = ("name", "x", "y", "z", "heading_deg")
_offset = within(-MAX_OFFSET_M, MAX_OFFSET_M, parse_metres)


def read_stations(tables: list[Mapping[str, Any]], origin: Pose | None) -> tuple[Station, ...]:
    stations: dict[str, Station] = {}
    has_heights = any("z" in entries for entries in tables)
    for number, entries in enumerate(tables, start=1):
        with context(f"station {number}"):
            table = SceneTable(entries, _KEYS)
            name = table.get("name", str, f"station-{number}")
            if not name or "#" in name or name in stations:
                raise ArraylocError(f"Its name is {name!r}. Give it one of its own, without a #.")
            east, north, up = (table.get(axis, _offset, 0.0) for axis in "xyz")
            heading = table.get("heading_deg", within(-360, 360, parse_degrees), 0.0) % 360
            pose = Pose(east_m=east, north_m=north, up_m=up, heading_deg=heading)
            if origin:
                pose = _on_earth(pose, replace(origin, altitude_m=up if has_heights else None))
            turn = math.radians(90 - heading)
            stations[name] = Station(name, np.array([east, north, up]), turn, pose)
    return tuple(stations.values())


def read_origin(value: Any) -> Pose:
    angles = listed(parse_degrees)(value)
    if len(angles) != 2:
        raise ArraylocError("It needs a latitude and a longitude. Write it like [60.17, 24.94].")
    return Pose(*angles)


def seen_from(scene: Scene, name: str | None) -> Scene:
    """What the named station receives, or else the first. Each has its own noise and errors."""
    names = [station.name for station in scene.stations]
    if name is not None and name not in names:
        cure = suggestion(name, names) if names else "Add a [[station]], or leave the name out."
        raise ArraylocError(f"There is no station {name!r}. {cure}")
    if not names:
        return scene
    index = 0 if name is None else names.index(name)
    station = scene.stations[index]
    emitters = tuple(replace(e, route=replace(e.route, station=station)) for e in scene.emitters)
    return replace(scene, emitters=emitters, pose=station.pose, seed=scene.seed + (index << 64))


def _on_earth(local: Pose, origin: Pose) -> Pose:
    from pipeline.fusion.geodesy import Plane  # slow to load, and few scenes need it

    return Plane(origin).pose_at(
        local.east_m or 0, local.north_m or 0, heading_deg=local.heading_deg
    )
