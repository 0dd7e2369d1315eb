"""The choices that shape an estimate."""

from dataclasses import dataclass

Interval = tuple[float, float]


@dataclass(frozen=True)
class EstimatorSettings:
    """Each field is the option of the same name. Limits are in degrees and metres."""

    method: str = "auto"
    refine: bool = False
    sources: int | str = "auto"
    azimuth_limits: Interval | None = None
    elevation_limits: Interval | None = None
    range_limits: Interval | None = None
    far_field: bool = False
    forward_backward: bool = False
    smoothing: int = 1  # the number of overlapping subarrays averaged
