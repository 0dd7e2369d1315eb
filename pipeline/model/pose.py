"""Where an array stands and which way it faces. Nothing here needs NumPy."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from pipeline.errors import ArraylocError

MAX_OFFSET_M = 1e7


def wrap_degrees(angle_deg: float) -> float:
    """The same angle in [-180, 180)."""
    return (angle_deg + 180) % 360 - 180


def compass_degrees(angle_deg: float) -> float:
    """The same angle in [0, 360)."""
    return angle_deg % 360 % 360  # The first remainder of a tiny negative angle rounds to 360.


@dataclass(frozen=True)
class Pose:
    """The array's origin, on the Earth (WGS 84) or in a local frame, and the bearing of its +x.

    The array is level. None is unknown, and a pose has at most one kind of position.
    """

    latitude_deg: float | None = None
    longitude_deg: float | None = None
    altitude_m: float | None = None
    east_m: float | None = None
    north_m: float | None = None
    up_m: float | None = None
    heading_deg: float | None = None  # clockwise from true north

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            limit = _LIMITS.get(name, MAX_OFFSET_M)
            is_number = isinstance(value, int | float) and not isinstance(value, bool)
            if value is not None and not (is_number and abs(value) <= limit):
                raise ArraylocError(f"{name} is {value!r}. It must lie within ±{limit:.0f}.")
        pairs = (self.latitude_deg, self.longitude_deg), (self.east_m, self.north_m)
        if any(pair.count(None) == 1 for pair in pairs) or (self.is_geographic and self.is_local):
            raise ArraylocError("A position is a latitude and a longitude, or else east and north.")

    @property
    def is_geographic(self) -> bool:
        return self.latitude_deg is not None

    @property
    def is_local(self) -> bool:
        return self.east_m is not None

    @property
    def has_position(self) -> bool:
        return self.is_geographic or self.is_local

    @property
    def height_m(self) -> float | None:
        return self.up_m if self.is_local else self.altitude_m

    def bearing_deg(self, azimuth_deg: float) -> float | None:
        """Azimuth runs counter-clockwise from +x, and a bearing clockwise from true north."""
        return None if self.heading_deg is None else compass_degrees(self.heading_deg - azimuth_deg)

    def to_message(self) -> dict[str, float | None]:
        return dict(vars(self))

    @classmethod
    def from_message(cls, message: Mapping[str, Any]) -> "Pose":
        """Unknown keys are ignored. Raises ArraylocError for an impossible value."""
        return cls(*(message.get(name) for name in _FIELDS))

    def towards(self, later: "Pose", share: float) -> "Pose":
        """The pose `share` of the way to a nearby one, from 0 to 1. Angles go the short way round.

        What either of the two lacks is unknown in between.
        """
        if later == self or share <= 0:
            return self
        if share >= 1:
            return later
        between: dict[str, float] = {}
        for name in _FIELDS:
            start, end = getattr(self, name), getattr(later, name)
            if start is not None and end is not None:
                is_angle = name in _WRAPS
                value = start + share * (wrap_degrees(end - start) if is_angle else end - start)
                between[name] = _WRAPS[name](value) if is_angle else value
        return Pose(**between)


_FIELDS = tuple(field.name for field in fields(Pose))
_LIMITS = {"latitude_deg": 90.0, "longitude_deg": 180.0, "heading_deg": 360.0}
_WRAPS = {"longitude_deg": wrap_degrees, "heading_deg": compass_degrees}
