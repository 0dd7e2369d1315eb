"""Weighted subspace fitting (Viberg and Ottersten, 1991) by Levenberg-Marquardt.

Each eigenvector's weight is the posterior mean of 1/v, so the fit is iteratively reweighted least
squares on Student's law. On an ideal array those are the weights that attain the Cramér-Rao bound.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pipeline.estimation.evidence import Eigenvectors, span_terms
from pipeline.estimation.model_order import Assessment
from pipeline.estimation.wsf.expansion import Expansion, NewtonStep, parameters_of
from pipeline.model.manifold import Manifold
from pipeline.model.types import Complexes, Mask, Reals

_MAX_ITERATIONS = 30
_TOLERANCE = 0.01  # what is left after the last step, squared, in units of the error bar
_FIRST_DAMPING = 0.03
_WORTH_SETTING_ASIDE = 16  # converged fits, while the rest of their batch goes on


class Fit:
    """One slice's sources at a local maximum of the evidence: a row of an assessment."""

    def __init__(self, assessment: Assessment, row: int) -> None:
        self.assessment, self.row = assessment, row
        self.manifold = assessment.step.point.manifold
        self.coordinates: Reals = assessment.coordinates[row]

    def __len__(self) -> int:
        return len(self.coordinates)

    @property
    def log_evidence(self) -> float:
        return self.assessment.log_evidence[self.row]

    @property
    def source_odds(self) -> list[float]:
        return self.assessment.source_odds[self.row]

    @property
    def is_significant(self) -> bool:
        return min(self.source_odds) > 0

    @property
    def is_clean(self) -> bool:
        return self.assessment.is_clean[self.row]

    @property
    def has_room(self) -> bool:
        return self.assessment.has_room(self.row)

    @property
    def residuals(self) -> Reals:
        return self.assessment.residuals[self.row]

    @property
    def spreading(self) -> int:
        """How many leading parameters' slopes hold most of some eigenvector; mostly none."""
        point = self.assessment.step.point
        is_spread = np.any(point.residuals[self.row] - self.residuals > 0.25)
        return point.spreading if is_spread else 0

    def deviations(self) -> Reals:
        """Roughly the standard deviation of each coordinate (K, 3); zero where it is not seen."""
        deviations = np.zeros(self.coordinates.shape)
        index = self.assessment.step.point.parameters.index
        deviations.put(index, np.sqrt(self.assessment.marginals.variances[self.row]))
        return deviations


def fit_sources(data: Eigenvectors, manifold: Manifold, starts: Reals) -> list[Fit]:
    """The fit nearest to each start (B, K, 3). What starts at its usual value starts held."""
    batch, count, _ = starts.shape
    parameters = parameters_of(manifold.region, count)
    held = starts.reshape(batch, -1).take(parameters.index, 1) == parameters.usual
    step = _reweighted_step(Expansion(data, manifold, starts), held, None)
    fits: dict[int, Fit] = {}
    rows, damping, reversals = np.arange(batch), np.zeros(batch), np.zeros(held.shape, int)
    for iteration in range(1, _MAX_ITERATIONS + 1):
        point, done = step.point, _has_converged(step, damping)
        if is_last := iteration == _MAX_ITERATIONS:  # An unchecked step could claim too good a fit.
            step = _reweighted_step(point, held, np.where(done, 0, 1e9))
        reverse = None
        if is_last or np.count_nonzero(done) >= min(len(done), _WORTH_SETTING_ASIDE):
            assessment = Assessment(step)
            if not (is_last or assessment.is_plain):
                allowed = (reversals < 2) & done[:, None] & np.isfinite(parameters.usual)
                reverse = assessment.reversals(allowed)
                done &= ~reverse.any(axis=1)
            finished = zip(rows.tolist(), done.tolist(), strict=True)
            for row, (index, is_done) in enumerate(finished):
                if is_done or is_last:
                    fits[index] = Fit(assessment, row)
            if len(fits) == batch:
                break
            going, there = np.flatnonzero(~done), assessment.coordinates.copy()
        else:  # Those that are done mark time, so that no fit depends on the rest of its batch.
            going = np.arange(len(done))
            there = np.where(done[:, None, None], point.coordinates, step.coordinates())
        lowest = np.vecdot(step.weights, point.residuals)
        if reverse is not None:
            held, reversals = held ^ reverse, reversals + reverse
            lowest[reverse.any(axis=1)] = np.inf
            flat = there.reshape(len(there), -1)
            flat[:, parameters.index] = np.where(held, parameters.usual, flat[:, parameters.index])
        state: list[Any] = [rows, held, reversals, damping, lowest, there]
        state += point.coordinates, step.weights
        if len(going) < len(done):
            data, state = data.take(going), [each[going] for each in state]
        rows, held, reversals, damping, lowest, there, here, weights = state

        point = Expansion(data, manifold, there)
        worse = np.vecdot(weights, point.residuals) > lowest + _TOLERANCE
        relaxed = damping / 10 * (damping > _FIRST_DAMPING / 30)
        damping = np.where(worse, np.maximum(10 * damping, _FIRST_DAMPING), relaxed)
        if worse.any():
            point = Expansion(data, manifold, np.where(worse[:, None, None], here, there))
        step = _reweighted_step(point, held, damping if damping.any() else None)
    return [fits[index] for index in range(batch)]


def fit_slices(
    data: Eigenvectors, manifold: Manifold, _count: int, rows: list[int], starts: Sequence[Reals]
) -> list[Fit]:
    """`fit_sources` as a call for `run_together`."""
    return fit_sources(data.take(rows), manifold, np.array(starts))


def nearest_responses(rows: Complexes, manifold: Manifold, start: Reals) -> Fit:
    """The sources, near `start` (K, 3), whose responses best span `rows` (d, M)."""
    return fit_sources(Eigenvectors.plain(rows, manifold.frequency_hz), manifold, start[None])[0]


def _reweighted_step(point: Expansion, held: Mask, damping: Reals | None) -> NewtonStep:
    """The step, with weights that suit the residuals at its end."""
    data, count = point.data, point.count
    _, width, channels = data.vectors.shape
    used = (held.shape[1] - held.sum(axis=1)) / (2 * np.minimum(data.ranks, count))
    dimensions = np.maximum(span_terms(channels, count, width)[0] - used[:, None], 0)
    step = NewtonStep(point, data.weights(point.residuals, dimensions), dimensions, held, damping)
    if np.count_nonzero(has_fallen := step.residuals < 0.8 * point.residuals):
        weights = data.weights(step.residuals, dimensions)
        if (is_stale := (has_fallen & (weights > 1.2 * step.weights)).any(1, keepdims=True)).any():
            return NewtonStep(
                point, np.where(is_stale, weights, step.weights), dimensions, held, damping
            )
    return step


def _has_converged(step: NewtonStep, damping: Reals) -> Mask:
    """Whether the quadratic model is good enough for its step to be taken unchecked.

    It errs by the step's size times the bending of the manifold, which the weakest source's
    likelihood ratio measures. So following a slow source costs a single evaluation a window.
    """
    before = np.vecdot(step.weights, step.point.residuals).tolist()
    after = np.vecdot(step.weights, step.residuals).tolist()
    sizes = np.vecdot(step.move * step.move, step.hessian.diagonal(0, 1, 2)).tolist()
    rows = zip(before, after, sizes, step.likelihood_ratios.tolist(), damping.tolist(), strict=True)
    verdicts = []
    for old, new, twice_size, ratios, damped in rows:
        size, weakest = max(twice_size / 2, old - new), min(ratios)
        # Data with less error than the weights expect, like an exact covariance, are fitted finer.
        unit = min(10 * new + 1e-14 * weakest, 1)
        is_linear = not damped and size * (size + 10 * unit) < _TOLERANCE * unit * weakest
        verdicts.append(is_linear or abs(old - new) < _TOLERANCE * unit)
    return np.array(verdicts)
