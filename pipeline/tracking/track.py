"""What the tracker reports."""

import math

from pipeline.estimation.results import RANGE_SIGNIFICANCE
from pipeline.records import Track
from pipeline.tracking.axis import Axis
from pipeline.tracking.life_cycle import Target

_DEGREES = math.degrees(1)


def describe(target: Target, timed: bool) -> Track:
    motion, coasting = target.filter, target.unresolved_s > 0
    across_std, up_std, radial_std = map(
        _std, motion.axes, motion.latest.lasting_variances, (coasting,) * 3
    )
    has_azimuth, has_elevation = across_std < math.inf, up_std < math.inf
    level = math.cos(motion.elevation)
    azimuth_deg = motion.azimuth * _DEGREES

    range_m = range_std_m = range_rate_m_s = x_m = y_m = z_m = None
    if motion.inverse_range > (1 if motion.latest.curved else RANGE_SIGNIFICANCE) * radial_std:
        range_m = 1 / motion.inverse_range
        range_std_m = radial_std * range_m**2
        range_rate_m_s = -motion.radial.rate * range_m**2 if timed else None
        if has_azimuth:
            x_m = range_m * level * math.cos(motion.azimuth)
            y_m = range_m * level * math.sin(motion.azimuth)
        z_m = range_m * math.sin(motion.elevation) if has_elevation else None
    return Track(
        id=target.id,
        azimuth_deg=azimuth_deg if azimuth_deg > -180 else 180.0,
        azimuth_std_deg=min(across_std / level * _DEGREES, 180.0) if has_azimuth else None,
        elevation_deg=motion.elevation * _DEGREES if has_elevation else None,
        elevation_std_deg=up_std * _DEGREES if has_elevation else None,
        range_m=range_m,
        range_std_m=range_std_m,
        snr_db=10 * math.log10(motion.power) if motion.power else None,
        azimuth_rate_deg_s=motion.across.rate / level * _DEGREES if timed and has_azimuth else None,
        elevation_rate_deg_s=motion.up.rate * _DEGREES if timed and has_elevation else None,
        range_rate_m_s=range_rate_m_s,
        x_m=x_m,
        y_m=y_m,
        z_m=z_m,
        age_s=target.age_s if timed else None,
        coasting=coasting,
    )


def _std(axis: Axis, lasting_variance: float, coasting: bool) -> float:
    """An error that is the same in every window does not average out."""
    variance = axis.variance + lasting_variance
    # Discounting for overlap can leave the filter less sure than the detection it just followed.
    return math.sqrt(variance if coasting else min(variance, axis.measured_variance))
