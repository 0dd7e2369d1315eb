"""One window's measurements, stacked and turned into the frame that tracks are kept in."""

import math
from collections.abc import Sequence

import numpy as np

from pipeline.estimation.results import Measurement

# Stands for the infinite variance of a coordinate that was not measured.
VAGUE = 1e8
# Noise-free input has error bars of zero, which would leave nothing to divide by.
_LEAST_NOISE = 1e-14 * np.eye(3)
_LEAST_NOISE_SHARE = 1e-6  # of an error bar that is said to be all lasting
_NO_ERROR = np.zeros((3, 3))


class Observations:
    """Those of the measurements that can feed a track, with `turned` taken from each azimuth."""

    def __init__(self, measurements: Sequence[Measurement], turned: float) -> None:
        self.measurements: list[Measurement] = []
        self.variances: list[list[float]] = []
        self.directions: list[tuple[float, float, float]] = []
        self.angular_stds: list[float] = []
        self.level: list[bool] = []
        places, lasting = [], []
        for found in measurements:
            azimuth, elevation, inverse_range = found.place.tolist()
            across, up, radial = variances = found.covariance.diagonal().tolist()
            if not (
                found.significant
                and found.log_evidence > 0
                and math.isfinite(azimuth + elevation + inverse_range)
                and min(across, up) < VAGUE
                and across + up + radial >= 0  # which no NaN is
            ):
                continue
            azimuth -= turned
            places.append((azimuth, elevation, inverse_range if radial < VAGUE else 0.0))
            lasting.append(found.lasting_covariance)
            self.measurements.append(found)
            self.variances.append(variances)
            self.level.append(elevation == 0 and up < VAGUE)
            self.directions.append(direction(azimuth, elevation))
            across = across * math.cos(elevation) ** 2 if across < VAGUE else 0.0
            self.angular_stds.append(math.sqrt(max(across, up if up < VAGUE else 0.0)))
        if places:
            self.places = np.array(places)
            self.lasting = np.array([_NO_ERROR if part is None else part for part in lasting])
            totals = np.minimum([found.covariance for found in self.measurements], VAGUE)
            self.noises = totals - (1 - _LEAST_NOISE_SHARE) * self.lasting + _LEAST_NOISE
            self.lasting_variances: list[list[float]] = self.lasting.diagonal(0, 1, 2).tolist()

    def __len__(self) -> int:
        return len(self.measurements)


def direction(azimuth: float, elevation: float) -> tuple[float, float, float]:
    level = math.cos(elevation)
    return level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation)
