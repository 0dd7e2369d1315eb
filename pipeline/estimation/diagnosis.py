"""Warnings, for data that the model fits badly or in more than one way."""

import math

import numpy as np

from pipeline.estimation.evidence import Eigenvectors
from pipeline.estimation.model_order import Fit
from pipeline.estimation.results import Measurement
from pipeline.estimation.search_space import SearchSpace
from pipeline.estimation.wsf.start import Outcome
from pipeline.model.places import AZIMUTH, ELEVATION, INVERSE_RANGE
from pipeline.model.types import Reals

UNCALIBRATED = (
    "Much of the signal fits no direction. Check the geometry, the element order and the "
    "calibration: many receivers change their channels' phases at each start."
)
COMMON_SPUR = (
    "A signal reaches all channels in phase. That is a spur of the receiver, unless a source is "
    "straight overhead, so it is not tracked. --remove-dc removes one at the centre of the band."
)
UNCOVERED = "A source lies outside the directions that were calibrated, so its error may be larger."
BARS_NOTE = (
    "Without a calibration from several places, the bars leave out flaws of the array that look "
    "like a moved source."
)

_POOR_FIT = 0.3  # of the signal left unexplained, beyond what noise leaves
_WELL_ABOVE_NOISE = 0.1  # the share of the strongest eigenvector that is noise
_UNCOVERED_DEG = 15
_SPUR_REACH = math.radians(30)  # a source this uncertain says nothing of the zenith
_RIVAL_STEP_DEG = 5  # coarse, so that a steady source gives the same words in every window


def warnings_of(outcome: Outcome, data: Eigenvectors, row: int, space: SearchSpace) -> list[str]:
    fit, warnings = outcome.counted or outcome.fit, [_rival(place) for place in outcome.rivals]
    is_own = outcome.claimed is None or outcome.counted  # A method may fail on a sound array.
    if outcome.is_uncalibrated or (is_own and not (fit and fit.is_clean)):
        is_strong = data.vectors.shape[2] < _WELL_ABOVE_NOISE * data.noise_weights[row, 0]
        if is_strong and (outcome.is_uncalibrated or _fits_poorly(fit, data, row)):
            warnings.append(UNCALIBRATED)
    if fit is None:
        return warnings
    nearest = space.manifold.region.nearest
    if nearest and max(fit.coordinates[:, INVERSE_RANGE].tolist()) > nearest:
        least = (fit.coordinates - 3 * fit.deviations())[:, INVERSE_RANGE]
        if np.any((least > nearest) & np.greater(fit.source_odds, 0)):
            fate = "is left out" if space.near_limit_m else "may be misplaced"
            warnings.append(
                f"A source is nearer than the {1 / nearest:.3g} m from which this array searches, "
                f"and {fate}. Lower --range-limits if it is wanted."
            )
    if error := fit.manifold.response.error:
        places = fit.manifold.region.places(fit.coordinates)
        if error.coverage.distances_deg(places).max() > _UNCOVERED_DEG:
            warnings.append(UNCOVERED)
    return warnings


def is_at_zenith(found: Measurement) -> bool:
    """There every element of a level array has the same phase, as in a spur of the receiver."""
    from_pole = math.pi / 2 - abs(found.place[ELEVATION])
    return bool(from_pole**2 < 9 * found.covariance[ELEVATION, ELEVATION] < _SPUR_REACH**2)


def _fits_poorly(fit: Fit | None, data: Eigenvectors, row: int) -> bool:
    if fit is None:
        return bool(data.slices[row].certain)
    return bool(data.powers[row] @ fit.batch.odds.excess[fit.row] > _POOR_FIT * fit.slice.signal)


def _rival(place: Reals) -> str:
    azimuth, elevation = (
        _RIVAL_STEP_DEG * round(math.remainder(math.degrees(angle), 360) / _RIVAL_STEP_DEG)
        for angle in place[[AZIMUTH, ELEVATION]]
    )
    raised = f" and elevation {elevation}°" if elevation else ""
    return (
        f"A source fits nearly as well near azimuth {azimuth}°{raised}. Narrow --azimuth-limits or "
        "--elevation-limits to where sources can be."
    )
