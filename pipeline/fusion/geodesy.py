"""Poses as points in one Cartesian space, and back.

On the Earth that space is WGS 84's geocentric one, so no map projection distorts a bearing, and the
poles and the date line are places like any other. A local frame is its own space.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from pyproj import Geod, Transformer

from pipeline.model.pose import Pose, compass_degrees
from pipeline.model.types import Reals

_ELLIPSOID = Geod(ellps="WGS84")


@cache
def _geocentric() -> Transformer:
    return Transformer.from_pipeline("+proj=cart +ellps=WGS84")


def point_of(pose: Pose, unknown_height_m: float = 0.0) -> Reals:
    height_m = unknown_height_m if pose.height_m is None else pose.height_m
    if pose.is_local:
        return np.array([pose.east_m, pose.north_m, height_m], float)
    return np.array(_geocentric().transform(pose.longitude_deg, pose.latitude_deg, height_m))


def pose_of(point: Reals, is_geographic: bool) -> Pose:
    x, y, z = point.tolist()
    if not is_geographic:
        return Pose(east_m=x, north_m=y, up_m=z)
    longitude, latitude, height = _geocentric().transform(x, y, z, direction="INVERSE")
    return Pose(latitude, longitude, height)


def axes_at(pose: Pose) -> Reals:
    """The unit vectors east, north and up, as rows."""
    if pose.latitude_deg is None or pose.longitude_deg is None:
        return np.eye(3)
    latitude, longitude = math.radians(pose.latitude_deg), math.radians(pose.longitude_deg)
    sin, cos = math.sin(latitude), math.cos(latitude)
    x, y = math.cos(longitude), math.sin(longitude)
    return np.array([[-y, x, 0.0], [-sin * x, -sin * y, cos], [cos * x, cos * y, sin]])


@dataclass(frozen=True)
class Plane:
    """A flat drawing of the surroundings of a point on the Earth (azimuthal equidistant)."""

    origin: Pose

    def pose_at(self, east_m: float, north_m: float, heading_deg: float | None = None) -> Pose:
        """`heading_deg` is from the drawing's north, which is true north only at the origin."""
        outward = math.degrees(math.atan2(east_m, north_m))
        longitude, latitude, back = _ELLIPSOID.fwd(
            self.origin.longitude_deg,
            self.origin.latitude_deg,
            outward,
            math.hypot(east_m, north_m),
        )
        if heading_deg is not None:
            heading_deg = compass_degrees(heading_deg + back + 180 - outward)
        return Pose(latitude, longitude, self.origin.altitude_m, heading_deg=heading_deg)
