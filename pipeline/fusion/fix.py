"""The fields of a fix, declared once for Python, the wire and the logs. It needs no NumPy."""

from dataclasses import dataclass
from typing import Any

from pipeline.model.pose import Pose


@dataclass(frozen=True)
class BearingLine:
    """What one station last contributed to a fix."""

    stream: str
    pose: Pose
    bearing_deg: float


@dataclass(frozen=True)
class Fix:
    """Where one emitter is, on the Earth or in a local frame, as its stations are."""

    id: int
    utc: str | None
    time_s: float  # from the start of the inputs
    latitude_deg: float | None
    longitude_deg: float | None
    east_m: float | None
    north_m: float | None
    up_m: float | None  # on the scale of the stations' `altitude_m` or `up_m`; needs elevations
    semi_major_m: float  # one standard deviation
    semi_minor_m: float
    orientation_deg: float  # of the major axis, clockwise from true north, in [0, 180)
    frequency_hz: float | None
    streams: tuple[str, ...]  # the stations that support it
    bearings: tuple[BearingLine, ...] = ()

    def to_message(self) -> dict[str, Any]:
        lines = [vars(line) | {"pose": line.pose.to_message()} for line in self.bearings]
        return vars(self) | {"streams": list(self.streams), "bearings": lines}
