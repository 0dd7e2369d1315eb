"""From fits to measurements: places with their covariances and SNR.

The covariance is the inverse Hessian, inflated to the error that disturbs phase. A place is read
from phases, so uneven gains, the largest error of most real arrays, leave it alone. What the noise
does not account for is *lasting*: the next window has the same error.
"""

import math
from itertools import chain

import numpy as np

from pipeline.estimation.evidence import span_terms
from pipeline.estimation.model_order import Assessment
from pipeline.estimation.results import Measurement
from pipeline.estimation.wsf.fit import Fit
from pipeline.model.places import AZIMUTH, ELEVATION, INVERSE_RANGE
from pipeline.model.region import Region
from pipeline.model.types import Reals

_ANY_ANGLE_STD = math.pi / math.sqrt(3)  # of a uniform guess, which no error bar need exceed
# Sources that nearly coincide can cancel, so that each seems far stronger than the whole signal.
_MOST_OF_SIGNAL = 4.0
_MOSTLY = 0.8
_RANGE_LOG_ODDS = math.log(10)  # from which a range is reported


class ErrorBars:
    """For all the fits of one assessment, as lists: for so few numbers, NumPy is the slower."""

    def __init__(self, assessment: Assessment) -> None:
        step, point, marginals = assessment.step, assessment.step.point, assessment.marginals
        data, count = point.data, point.count
        batch, _, channels = data.vectors.shape
        self._inflations = self._scatters = [[1.0] * count] * batch
        self._free_odds = [[math.inf] * step.held.shape[1]] * batch
        if not assessment.is_plain:
            odds = assessment.odds
            variances = np.where(
                np.c_[assessment.is_ideal], data.noise, _phase_variances(assessment)
            )
            inflation: Reals = np.matvec(odds.shares, step.weights * variances)
            noise: Reals = np.matvec(odds.shares, step.weights * data.noise)
            self._inflations, self._free_odds = inflation.tolist(), odds.of_freedom.tolist()
            scatter: Reals = np.where(data.noise_known[:, None], noise, inflation)
            self._scatters = scatter.tolist()

        powers = np.matvec(point.strengths, data.powers) * point.overlaps.diagonal(0, 1, 2).real
        self._powers, self._signals = powers.tolist(), data.powers.tolist()
        self._noises = [channels] * batch
        if not all(data.noise_known.tolist()):
            left = np.vecdot(data.powers, assessment.residuals) / (channels - count)
            self._noises = (channels * np.where(data.noise_known, 1, np.maximum(left, 1))).tolist()

        self._covariances, self._held = step.covariance.tolist(), step.held.tolist()
        self._variances, self._estimates = (
            marginals.variances.tolist(),
            marginals.estimates.tolist(),
        )
        self._narrowing = marginals.narrowing.tolist()
        self._wander = self._shifts = [[0.0] * step.held.shape[1]] * batch
        if point.spread_variances is not None:
            # A moving source is seen where its random signal happened to be strongest.
            self._wander = (point.spread_variances / data.snapshots[:, None]).tolist()
        if error := point.manifold.response.error:
            region = point.manifold.region
            places = region.places(assessment.coordinates.reshape(-1, 3))
            rows = point.rows.reshape(batch, -1, count, channels).swapaxes(0, 1)
            shifts = error.shift_variances(
                places, rows.reshape(len(rows), -1, channels), region.seen
            )
            self._shifts = shifts.reshape(batch, count, -1).mT.reshape(batch, -1).tolist()

    def measure(
        self,
        fit: Fit,
        source: int,
        claimed: Reals,
        limits: Region,
        band: tuple[float, float | None],
        log_evidence: float,
    ) -> Measurement:
        """One source at the `claimed` coordinates (3,), which are the fit's or a named method's.

        A method's error is the efficient fit's plus its distance from that fit. The two are
        uncorrelated, so their squares add.
        """
        row, count, region = fit.row, len(fit), fit.manifold.region
        inflation, scatter = self._inflations[row][source], self._scatters[row][source]
        place, own = claimed.tolist(), fit.coordinates[source].tolist()
        offsets = [
            math.remainder(place[0] - own[0], math.tau),
            place[1] - own[1],
            place[2] - own[2],
        ]
        indices = [(axis, order * count + source) for order, axis in enumerate(region.seen)]
        total = [[math.inf, 0.0, 0.0], [0.0, math.inf, 0.0], [0.0, 0.0, math.inf]]
        lasting = [[0.0] * 3, [0.0] * 3, [0.0] * 3]
        has_range, joint = False, self._covariances[row]
        for a, index in indices:
            for b, other in indices:
                term = self._variances[row][index] if a == b else joint[index][other]
                total[a][b] = inflation * term + offsets[a] * offsets[b]
                lasting[a][b] = (inflation - scatter) * term
            unseen = max(self._shifts[row][index] - lasting[a][a], 0)
            lasting[a][a] += unseen
            total[a][a] += unseen + self._wander[row][index]
            is_held, estimate = self._held[row][index], self._estimates[row][index]
            if a == ELEVATION and is_held and not offsets[a]:
                place[a] = _raised_or_level(estimate, total[a][a], lasting[a][a], region)
            elif a == INVERSE_RANGE:
                place[a] = estimate if is_held and not offsets[a] else place[a]
                has_range = not is_held and self._free_odds[row][index - count] > _RANGE_LOG_ODDS
                # The array may be too small to see range at all, or the user not want this one.
                if self._narrowing[row][index] > 0.5 or 0 < limits.box[a, 0] >= place[a]:
                    place[a], has_range = 0.0, False
                    _forget(a, total, lasting)
        _to_angles(place, total, lasting, region, limits)
        power = min(self._powers[row][source], _MOST_OF_SIGNAL * sum(self._signals[row]))
        numbers = np.array([*place, *chain(*total, *lasting)]).reshape(7, 3)
        return Measurement(
            numbers[0],
            numbers[1:4],
            10 * math.log10(max(power / self._noises[row], 1e-10)),
            curved=has_range and place[INVERSE_RANGE] > 0,
            significant=log_evidence > 0,
            frequency_hz=band[0],
            bandwidth_hz=band[1],
            lasting_covariance=numbers[4:],
            log_evidence=log_evidence,
        )


def _phase_variances(assessment: Assessment) -> Reals:
    """Each eigenvector's variance v (B, d), from the residual in quadrature with the model."""
    step, point = assessment.step, assessment.step.point
    data, count = point.data, point.count
    model = point.amplitudes.mT @ point.rows[:, :count]
    turned = (model.conj() * data.vectors).imag
    quadrature = np.sum(turned * turned / (np.abs(model) ** 2 + 1e-300), axis=2)
    quadrature -= point.residuals - step.residuals  # what the last step has absorbed
    quadrature = np.minimum(np.maximum(quadrature, 0), assessment.residuals)
    outside = span_terms(data.vectors.shape[2], count, data.vectors.shape[1])[0]
    shapes = data.laws[0] + np.maximum(assessment.odds.dimensions - outside / 2, 0)[:, None]
    # The last factor turns a normal 95% interval into Student's.
    variances = (data.laws[1] + quadrature[:, None]) / shapes * (1 + 1.5 / np.maximum(shapes, 1))
    return np.maximum(
        np.exp(np.vecdot(assessment.odds.grades.mT, np.log(variances).mT)), data.noise
    )


def _raised_or_level(estimate: float, variance: float, lasting: float, region: Region) -> float:
    """A source held on the horizon is reported there if it may be, and more windows cannot tell."""
    horizon, (low, high) = float(region.usual[ELEVATION]), region.box[ELEVATION].tolist()
    estimate = min(max(estimate, low), high)
    deviations = 2.0 if lasting > _MOSTLY * variance else 0.0
    return estimate if (estimate - horizon) ** 2 > deviations**2 * variance else horizon


def _forget(axis: int, total: list[list[float]], lasting: list[list[float]]) -> None:
    for matrix in (total, lasting):
        for other in range(3):
            matrix[axis][other] = matrix[other][axis] = 0.0
    total[axis][axis] = math.inf


def _to_angles(
    place: list[float],
    total: list[list[float]],
    lasting: list[list[float]],
    region: Region,
    limits: Region,
) -> None:
    """Change a place and its covariances from the region's coordinates to angles, in place."""
    spreads = total[AZIMUTH][AZIMUTH] ** 0.5, total[ELEVATION][ELEVATION] ** 0.5
    if limits is not region:
        within = limits.coordinates(region.places(np.array([place])))
        place[:INVERSE_RANGE] = within[0, :INVERSE_RANGE].tolist()
    folds = region.broadside is not None, bool(region.level_side)
    at_fold = [folds[a] and 1 - abs(place[a]) < 3 * spreads[a] for a in (AZIMUTH, ELEVATION)]
    is_level = place[ELEVATION] == region.usual[ELEVATION]
    angles, slopes = region.angles(place[AZIMUTH], place[ELEVATION], spreads)
    place[:INVERSE_RANGE] = angles[AZIMUTH], 0.0 if is_level else angles[ELEVATION]
    for axis in (AZIMUTH, ELEVATION):
        if spreads[axis] == math.inf:
            continue
        scale = slopes[axis] / max(1.0, abs(slopes[axis]) * spreads[axis] / _ANY_ANGLE_STD)
        for matrix in (total, lasting):
            for other in range(3):
                matrix[axis][other] *= scale
                matrix[other][axis] *= scale
        # At a fold the error is one-sided, so averaging leaves much of it.
        for other in range(3 if at_fold[axis] else 0):
            kept = 0.5 if other == axis else 0.5**0.5
            scatter = total[axis][other] - lasting[axis][other]
            lasting[axis][other] = lasting[other][axis] = total[axis][other] - kept * scatter
