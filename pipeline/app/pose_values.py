"""Readers for the values of `--position`, `--heading` and `--bearing-error`."""

import re
from collections.abc import Sequence

from pipeline.errors import ArraylocError
from pipeline.model.pose import Pose, compass_degrees, wrap_degrees
from pipeline.parsing.quantities import parse_degrees, parse_metres

_MOST_BEARING_ERROR_DEG = 30
_FORMS = (
    "Write LAT,LON[,ALT] in decimal degrees, like 60.1867,24.8277, or east, north and up "
    "with units, like 3m,4.5m,2m."
)


def parse_position(value: str | Sequence[float]) -> Pose:
    """`LAT,LON[,ALT]`, or `EASTm,NORTHm[,UPm]` in a local frame. Plain numbers are degrees."""
    text = value if isinstance(value, str) else ",".join(map(str, value))
    # Semicolons leave the comma free to mark decimals.
    parts = re.split(";" if ";" in text else r"\s*,\s*", text.strip().strip("()[]"))
    are_lengths = [part.strip().lower().endswith("m") for part in parts[:2]]
    if len(parts) not in (2, 3) or are_lengths[0] != are_lengths[1]:
        raise ArraylocError(f"{text!r} is not a position. {_FORMS}")
    try:
        height = parse_metres(parts[2]) if len(parts) == 3 else None
        if are_lengths[0]:
            return Pose(east_m=parse_metres(parts[0]), north_m=parse_metres(parts[1]), up_m=height)
        latitude, longitude = _coordinate(parts[0], "ns"), _coordinate(parts[1], "ew")
        return Pose(
            latitude, wrap_degrees(longitude) if 180 < longitude <= 360 else longitude, height
        )
    except ArraylocError as error:
        raise ArraylocError(f"{text!r} is not a position: {error} {_FORMS}") from error


def parse_heading(value: str | float) -> float:
    """Degrees clockwise from true north, in [0, 360)."""
    if abs(heading := parse_degrees(value)) > 360:
        raise ArraylocError(f"{value!r} is more than a full turn. Give a heading from 0 to 360.")
    return compass_degrees(heading)


def parse_bearing_error(value: str | float) -> float:
    if not 0 <= (error_deg := parse_degrees(value)) <= _MOST_BEARING_ERROR_DEG:
        raise ArraylocError(f"{value!r} must be from 0 to {_MOST_BEARING_ERROR_DEG} degrees.")
    return error_deg


def _coordinate(text: str, hemispheres: str) -> float:
    """Signed degrees, or degrees and a hemisphere's letter, as in `33.9S`."""
    if match := re.fullmatch(rf"\s*(\d.*?)\s*([{hemispheres}])\s*", text.lower()):
        return parse_degrees(match[1]) * (1 if match[2] == hemispheres[0] else -1)
    return parse_degrees(text)
