"""The choices that shape an estimate."""

import math
from dataclasses import dataclass
from numbers import Integral

from pipeline.errors import ArraylocError
from pipeline.estimation.methods.table import METHODS

METHOD_NAMES = tuple(METHODS)
COUNT_NAMES = ("auto", "mdl", "aic")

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
    array_error: float | None = None  # RMS, of an element's complex response, relative to it

    def __post_init__(self) -> None:
        if self.method not in METHOD_NAMES:
            raise ArraylocError(
                f"There is no method {self.method!r}. Choose from {', '.join(METHOD_NAMES)}."
            )
        if self.sources not in COUNT_NAMES and not _is_count(self.sources):
            raise ArraylocError(
                f"--sources is {self.sources!r}. Give a number from 1, or {', '.join(COUNT_NAMES)}."
            )
        if not _is_count(self.smoothing):
            raise ArraylocError(f"--smoothing is {self.smoothing!r}. Give a number from 1.")
        low, high = self.azimuth_limits or (-180, 180)
        if not (abs(low) <= 360 and abs(high) <= 360 and low != high and low - high < 360):
            raise ArraylocError(
                f"--azimuth-limits {low:g}:{high:g} is not a sector. Give two different angles "
                "within ±360, counter-clockwise, like -60:60 or 150:-150."
            )
        low, high = self.elevation_limits or (-90, 90)
        if not -90 <= low <= high <= 90 or abs(low + high) == 180:
            raise ArraylocError(
                f"--elevation-limits {low:g}:{high:g} must rise and lie within ±90, like 0:60."
            )
        low, high = self.range_limits or (0, math.inf)
        if not 0 <= low < high:
            raise ArraylocError(
                f"--range-limits {low:g}:{high:g} must rise from zero or more metres, like 1:100."
            )

    @property
    def averages(self) -> bool:
        return self.forward_backward or self.smoothing > 1


def _is_count(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1
