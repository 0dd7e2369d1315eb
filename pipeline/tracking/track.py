"""What the tracker reports."""

import math

from pipeline.estimation.results import RANGE_SIGNIFICANCE
from pipeline.records import Track
from pipeline.tracking.life_cycle import Epoch, Target
from pipeline.tracking.observations import LEAST_VARIANCE, direction

_DEGREES = math.degrees(1)
_LEVEL_SHARE = 0.25


def describe(target: Target, epoch: Epoch, filtered_s: float, turned: float, timed: bool) -> Track:
    """The target, last filtered at `filtered_s`, as an array that has `turned` sees it now."""
    azimuth, elevation, inverse_range, azimuth_rate, elevation_rate, inverse_rate = target.state
    ahead_s, coasting = epoch.now_s - filtered_s, target.resolved_s < filtered_s
    azimuth = math.remainder(azimuth + ahead_s * azimuth_rate + turned, math.tau)
    elevation += ahead_s * elevation_rate
    inverse_range += ahead_s * inverse_rate
    azimuth_rate += epoch.turn_rate
    azimuth_std, elevation_std, inverse_std = map(
        _std, target.variances, target.lasting_variances, target.measured_variances, (coasting,) * 3
    )
    if target.level_share > _LEVEL_SHARE:
        # A level array's errors at its horizon all point one way, so their mean is no better.
        elevation_std = max(elevation_std, abs(elevation), target.usual_variances[1] ** 0.5)
        elevation = elevation_rate = 0.0
    has_azimuth, has_elevation = azimuth_std < math.inf, elevation_std < math.inf

    range_m = range_std_m = range_rate_m_s = x_m = y_m = z_m = None
    if inverse_range > (1 if target.curved else RANGE_SIGNIFICANCE) * inverse_std:
        range_m = 1 / inverse_range
        range_std_m = inverse_std * range_m * range_m
        range_rate_m_s = -inverse_rate * range_m * range_m if timed else None
        x, y, z = direction((azimuth, elevation))
        if has_azimuth:
            x_m, y_m = range_m * x, range_m * y
        z_m = range_m * z if has_elevation else None
    return Track(
        id=target.id,
        azimuth_deg=azimuth * _DEGREES if azimuth > -math.pi else 180.0,
        azimuth_std_deg=min(azimuth_std * _DEGREES, 180.0) if has_azimuth else None,
        elevation_deg=max(-90.0, min(elevation * _DEGREES, 90.0)) if has_elevation else None,
        elevation_std_deg=elevation_std * _DEGREES if has_elevation else None,
        range_m=range_m,
        range_std_m=range_std_m,
        snr_db=target.snr_db,
        azimuth_rate_deg_s=azimuth_rate * _DEGREES if timed and has_azimuth else None,
        elevation_rate_deg_s=elevation_rate * _DEGREES if timed and has_elevation else None,
        range_rate_m_s=range_rate_m_s,
        x_m=x_m,
        y_m=y_m,
        z_m=z_m,
        age_s=epoch.now_s - target.born_s if timed else None,
        coasting=coasting,
        frequency_hz=target.frequency_hz,
        bandwidth_hz=target.bandwidth_hz,
    )


def _std(filtered: float, lasting: float, measured: float, coasting: bool) -> float:
    """An error that is the same in every window does not average out."""
    if measured == math.inf:
        return math.inf
    # Discounting for overlap can leave the filter less sure than the detection it just followed.
    return math.sqrt(
        filtered + lasting if coasting else min(filtered + lasting, measured + LEAST_VARIANCE)
    )
