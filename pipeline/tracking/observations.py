"""Measurements in plain floats, turned into the frame that tracks are kept in."""

import math
from collections.abc import Sequence

import numpy as np

from pipeline.estimation.results import Measurement
from pipeline.model.types import Reals

# Stands for the infinite variance of a coordinate that was not measured.
VAGUE = 1e8
# Noise-free input has error bars of zero, which would leave nothing to divide by.
LEAST_VARIANCE = 1e-14
_LEAST_NOISE = LEAST_VARIANCE * np.eye(3)
_LEAST_NOISE_SHARE = 1e-6  # of an error bar that is said to be all lasting
_NO_ERROR = np.zeros((3, 3))


class Observation:
    """A measurement, with the angle that the array has `turned` taken from its azimuth."""

    def __init__(self, found: Measurement, turned: float) -> None:
        self.found = found
        self.lasting = _NO_ERROR if found.lasting_covariance is None else found.lasting_covariance
        self.lasting_variances: list[float] = self.lasting.diagonal().tolist()
        self.variances: list[float] = found.covariance.diagonal().tolist()
        azimuth, elevation, inverse_range = found.place.tolist()
        across, up, radial = self.variances
        self.place = azimuth - turned, elevation, inverse_range if radial < VAGUE else 0.0
        self.can_feed_a_track = (
            found.significant
            and found.log_evidence > 0
            and math.isfinite(azimuth + elevation + inverse_range)
            and (across < VAGUE or up < VAGUE)
            and across + up + radial >= 0  # which no NaN is
        )

    def angular_std(self) -> float:
        across, up, _ = self.variances
        across = across * math.cos(self.place[1]) ** 2 if across < VAGUE else 0.0
        return math.sqrt(up if across < up < VAGUE else across)


def errors_of(observations: Sequence[Observation]) -> tuple[Reals, Reals]:
    """The covariances (N, 3, 3) of what is new in each window, and of what lasts."""
    totals = np.array([seen.found.covariance for seen in observations])
    lasting = np.array([seen.lasting for seen in observations])
    return np.minimum(totals, VAGUE) - (1 - _LEAST_NOISE_SHARE) * lasting + _LEAST_NOISE, lasting


def direction(place: Sequence[float]) -> tuple[float, float, float]:
    level = math.cos(place[1])
    return level * math.cos(place[0]), level * math.sin(place[0]), math.sin(place[1])
