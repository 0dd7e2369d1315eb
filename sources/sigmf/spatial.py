"""Places and poses, to and from SigMF. Its azimuths run clockwise, and longitude comes first."""

import math
from typing import Any

from pipeline.errors import ArraylocError
from pipeline.model.pose import Pose, compass_degrees
from sources.files.notes import Place
from sources.sigmf.metadata import Capture, Global


def pose_of(capture: Capture, overall: Global) -> Pose | None:
    """Raises ArraylocError if what is declared is impossible."""
    parts: dict[str, Any] = {}
    match capture.geolocation or overall.geolocation:
        case {"coordinates": [longitude, latitude, *rest]}:
            altitude = next(iter(rest), None)
            parts = {"latitude_deg": latitude, "longitude_deg": longitude, "altitude_m": altitude}
        case None:
            parts = dict(zip(("east_m", "north_m", "up_m"), capture.local_m or (), strict=False))
        case _:
            raise ArraylocError("core:geolocation is not a GeoJSON point.")
    bearing = capture.aperture_bearing if isinstance(capture.aperture_bearing, dict) else {}
    heading = bearing.get("azimuth", capture.aperture_azimuth)
    if heading is not None and (bearing.get("elevation") or capture.aperture_rotation):
        raise ArraylocError("The array is tilted or rolled, but only a level one gives bearings.")
    if heading is not None:
        is_number = isinstance(heading, int | float) and math.isfinite(heading)
        parts["heading_deg"] = compass_degrees(heading) if is_number else heading
    return Pose(**parts) if parts else None


def capture_fields(pose: Pose | None) -> dict[str, Any]:
    """The fields of `Capture` that hold this pose."""
    if pose is None:
        return {}
    fields: dict[str, Any] = {"aperture_azimuth": pose.heading_deg}
    if pose.is_geographic:
        point = (pose.longitude_deg, pose.latitude_deg, pose.altitude_m)
        coordinates = [value for value in point if value is not None]
        fields["geolocation"] = {"type": "Point", "coordinates": coordinates}
    elif pose.is_local:
        fields["local_m"] = (pose.east_m, pose.north_m, pose.up_m)
    return fields


def is_reference(capture: Capture) -> bool:
    """Whether it was taken of a source at a known place, to calibrate by."""
    calibration = capture.calibration
    return isinstance(calibration, dict) and calibration.get("caltype") == "ref"


def reference_place_of(capture: Capture) -> Place | None:
    match capture.calibration:
        case {"bearing": {"azimuth": int(azimuth) | float(azimuth)} as bearing}:
            elevation, range_m = bearing.get("elevation") or 0, bearing.get("range") or None
            if isinstance(elevation, int | float) and isinstance(range_m, int | float | None):
                return math.remainder(-azimuth, 360), float(elevation), range_m
        case {"cal_geometry": {"point": [x, y, z]}}:
            if all(isinstance(value, int | float) for value in (x, y, z)):
                azimuth, elevation = math.atan2(y, x), math.atan2(z, math.hypot(x, y))
                return math.degrees(azimuth), math.degrees(elevation), math.hypot(x, y, z)
    return None
