"""A position as the map shows it: a fix, with its ellipse and its stations' lines."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from pipeline.fusion.bearings import BEARING, Bearings, Report
from pipeline.fusion.fix import BearingLine, Fix
from pipeline.fusion.geodesy import axes_at, pose_of
from pipeline.fusion.triangulation import Position
from pipeline.model.pose import MAX_OFFSET_M, compass_degrees

_LONGEST_ELLIPSE = 0.25  # of the distance from the stations; beyond it, no ellipse holds the error


def is_sharp(position: Position, is_geographic: bool) -> bool:
    """Whether it is worth a fix."""
    distance_m = np.median(np.linalg.norm(position.bearings.origin - position.point, axis=1))
    is_on_the_map = np.abs(position.point).max() < MAX_OFFSET_M
    return is_on_the_map and _ellipse(position, is_geographic)[0] < _LONGEST_ELLIPSE * distance_m


def fix_of(emitter_id: int, position: Position, time_s: float, reports: Sequence[Report]) -> Fix:
    """`reports` holds each station's latest, by its number."""
    is_geographic = reports[0].pose.is_geographic
    pose, lines = pose_of(position.point, is_geographic), _lines(position.bearings, reports)
    return Fix(
        emitter_id,
        None,
        time_s,
        pose.latitude_deg,
        pose.longitude_deg,
        pose.east_m,
        pose.north_m,
        pose.height_m if position.has_height else None,
        *_ellipse(position, is_geographic),
        float(position.band[0]) if math.isfinite(position.band[1]) else None,
        tuple(line.stream for line in lines),
        lines,
    )


def _ellipse(position: Position, is_geographic: bool) -> tuple[float, float, float]:
    """The semi-axes of the horizontal covariance, and the bearing of the major one."""
    level = axes_at(pose_of(position.point, is_geographic))[:2]
    variances, axes = np.linalg.eigh(level @ position.covariance @ level.T)
    minor_m, major_m = np.sqrt(np.maximum(variances, 0.0)).tolist()
    return major_m, minor_m, math.degrees(math.atan2(*axes[:, 1])) % 180 % 180


def _lines(support: Bearings, reports: Sequence[Report]) -> tuple[BearingLine, ...]:
    """Each station's latest bearing, which on a drive may be from an earlier place."""
    lines = []
    for number, row in sorted(dict(zip(support.station.tolist(), count())).items()):
        report = reports[number]
        pose = report.pose
        if support.time_s[row] != report.time_s:
            pose = replace(
                pose_of(support.origin[row], pose.is_geographic), altitude_m=None, up_m=None
            )
        bearing_deg = compass_degrees(math.degrees(support.value[row, BEARING]))
        lines.append(BearingLine(report.stream, pose, bearing_deg))
    return tuple(lines)
