"""Gives a source's frames their pose: as the user states it, or from a satellite receiver."""

import re
from pathlib import Path

from pipeline.errors import ArraylocError
from pipeline.model.pose import Pose
from pipeline.step.frame import Source
from sources.position.posed import Navigator, PosedSource, stated_pose

__all__ = ["stated_pose", "with_pose"]


def with_pose(
    source: Source,
    position: Pose | None = None,
    heading_deg: float | None = None,
    gps: str | None = None,
) -> Source:
    """The source, with the options overriding its own position and heading.

    `gps` is `gpsd[:HOST[:PORT]]` or a GPX or NMEA file, and makes the heading relative to the
    vehicle. A live source without a clock also gets UTC from the arrival of its frames.
    """
    if gps is not None and position is not None:
        raise ArraylocError("--position and --gps both say where the array is. Give only one.")
    if not source.live and position is None and heading_deg is None and gps is None:
        return source
    return PosedSource(source, position, heading_deg, None if gps is None else _open(str(gps)))


def _open(gps: str) -> Navigator:
    if match := re.fullmatch(r"gpsd(?::(.*))?", gps.strip(), re.IGNORECASE):
        from sources.position.gpsd import Gpsd

        return Gpsd(match[1] or "127.0.0.1")
    from sources.position.route_files import read_route

    return read_route(Path(gps).expanduser())
