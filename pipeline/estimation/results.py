"""What an estimator finds in one window."""

import math
from dataclasses import dataclass

import numpy as np

from pipeline.model.types import Reals
from pipeline.records import Detection

# Range is reported once its inverse stands this many standard deviations above zero.
RANGE_SIGNIFICANCE = 4.0


@dataclass(eq=False, slots=True)
class Measurement:
    """A detection as the tracker needs it: a place (3,) and its covariance (3, 3).

    A coordinate that was not measured has infinite variance and no cross terms. Inverse range is
    kept even where it is too faint to report, and may then be negative: many windows add up.
    """

    place: Reals
    covariance: Reals
    snr_db: float | None
    curved: bool = False  # the range is worth reporting, even if a misfit has widened its error
    significant: bool = True  # False for noise that a stated count forced into a detection
    frequency_hz: float | None = None  # the centre of its band
    bandwidth_hz: float | None = None
    # The part of `covariance` that is the same in every window. The rest is their scatter.
    lasting_covariance: Reals | None = None
    log_evidence: float = math.inf  # the log odds of this source against the same model without it

    @property
    def lasting_variances(self) -> Reals:
        return (
            np.zeros(3) if self.lasting_covariance is None else self.lasting_covariance.diagonal()
        )

    def detection(self) -> Detection:
        azimuth, elevation, inverse_range = self.place.tolist()
        (across, _, _), (_, up, _), (_, _, inward) = self.covariance.tolist()
        has_elevation, inverse_std = up < math.inf, math.sqrt(inward)
        has_range = self.curved or inverse_range > RANGE_SIGNIFICANCE * inverse_std
        return Detection(
            math.degrees(azimuth),
            math.degrees(math.sqrt(across)) if across < math.inf else None,
            math.degrees(elevation) if has_elevation else None,
            math.degrees(math.sqrt(up)) if has_elevation else None,
            1 / inverse_range if has_range else None,
            inverse_std / inverse_range**2 if has_range else None,
            self.snr_db,
            self.frequency_hz,
            self.bandwidth_hz,
        )


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A method's spectrum in dB below its peak, shaped (azimuths,) or (rows, azimuths).

    The rows run over `range_m` or `elevation_deg`, whichever is not None.
    """

    azimuth_deg: Reals
    power_db: Reals
    range_m: Reals | None = None
    elevation_deg: Reals | None = None
