"""Weighted subspace fitting (Viberg and Ottersten, 1991) by Levenberg-Marquardt.

Each eigenvector's weight is the posterior mean of 1/v, so the fit is iteratively reweighted least
squares on Student's law. On an ideal array those are the weights that attain the Cramér-Rao bound.
"""

from collections.abc import Sequence

import numpy as np

from pipeline.estimation.evidence import Eigenvectors, span_terms
from pipeline.estimation.model_order import Assessment
from pipeline.estimation.wsf.expansion import Expansion, Step, parameters_of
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
        return not self.is_clean and self.assessment.has_room[self.row]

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
        deviations.put(index, np.sqrt(self.assessment.variances[self.row]))
        return deviations


def fit_sources(data: Eigenvectors, manifold: Manifold, starts: Reals) -> list[Fit]:
    """The fit nearest to each start (B, K, 3). What starts at its usual value starts held."""
    batch, count, _ = starts.shape
    parameters = parameters_of(manifold.region, count)
    held = starts.reshape(batch, -1)[:, parameters.index] == parameters.usual
    fits: dict[int, Fit] = {}
    rows, here, reversals = np.arange(batch), starts, np.zeros(held.shape, int)
    best, weights, lowest, damping = starts, None, np.full(batch, np.inf), np.zeros(batch)
    for iteration in range(1, _MAX_ITERATIONS + 1):
        point = Expansion(data, manifold, here)
        if weights is not None:
            worse = np.vecdot(weights, point.residuals) > lowest + _TOLERANCE
            relaxed = np.where(damping > _FIRST_DAMPING / 30, damping / 10, 0)
            damping = np.where(worse, np.maximum(10 * damping, _FIRST_DAMPING), relaxed)
            if worse.any():
                point = Expansion(data, manifold, np.where(worse[:, None, None], best, here))
        step = _reweighted_step(point, held, damping if damping.any() else None)
        is_last = iteration == _MAX_ITERATIONS
        done = _has_converged(step, damping) | is_last
        best, weights = point.coordinates, step.weights
        lowest = np.vecdot(weights, point.residuals)
        if np.count_nonzero(done) < min(len(done), _WORTH_SETTING_ASIDE):
            here = np.where(done[:, None, None], best, step.coordinates())
            continue

        if is_last:  # an unchecked step could claim a fit that is not there
            step = _reweighted_step(point, held, np.full(len(done), 1e9))
        assessment = Assessment(step)
        here = assessment.coordinates
        if not is_last and (reverse := assessment.reversals(reversals < 2)).any():
            reverse &= done[:, None] & np.isfinite(parameters.usual)
            held, reversals, changed = held ^ reverse, reversals + reverse, reverse.any(axis=1)
            here, done, lowest = here.copy(), done & ~changed, np.where(changed, np.inf, lowest)
            flat = here.reshape(len(here), -1)
            flat[:, parameters.index] = np.where(held, parameters.usual, flat[:, parameters.index])
        fits |= {rows[row]: Fit(assessment, row) for row in done.nonzero()[0].tolist()}
        if len(fits) == batch:
            break
        going = np.flatnonzero(~done)
        data = data.take(going)
        rows, here, held, reversals, best, weights, lowest, damping = (
            each[going] for each in (rows, here, held, reversals, best, weights, lowest, damping)
        )
    return [fits[row] for row in range(batch)]


def fit_slices(
    data: Eigenvectors, manifold: Manifold, _count: int, rows: list[int], starts: Sequence[Reals]
) -> list[Fit]:
    """`fit_sources` as a call for `run_together`."""
    return fit_sources(data.take(rows), manifold, np.array(starts))


def nearest_responses(rows: Complexes, manifold: Manifold, start: Reals) -> Fit:
    """The sources, near `start` (K, 3), whose responses best span `rows` (d, M)."""
    return fit_sources(Eigenvectors.plain(rows, manifold.frequency_hz), manifold, start[None])[0]


def _reweighted_step(point: Expansion, held: Mask, damping: Reals | None) -> Step:
    """The step, with weights that suit the residuals at its end."""
    data, count = point.data, point.count
    _, width, channels = data.vectors.shape
    used = (held.shape[1] - held.sum(axis=1)) / (2 * np.minimum(data.ranks, count))
    dimensions = np.maximum(span_terms(channels, count, width)[0] - used[:, None], 0)
    step = Step(point, data.weights(point.residuals, dimensions), held, damping)
    weights = data.weights(step.residuals, dimensions)
    return Step(point, weights, held, damping) if (weights > 1.2 * step.weights).any() else step


def _has_converged(step: Step, damping: Reals) -> Mask:
    """Whether the quadratic model is good enough for its step to be taken unchecked.

    It errs by the step's size times the bending of the manifold, which the weakest source's
    likelihood ratio measures. So following a slow source costs a single evaluation a window.
    """
    point = step.point
    decrease = np.vecdot(step.weights, point.residuals - step.residuals)
    size = np.maximum(np.vecdot(step.move**2, step.hessian.diagonal(0, 1, 2)) / 2, decrease)
    weakest = (np.matvec(point.strengths, step.weights) * point.projected_norms).min(axis=1)
    # Data with less error than the weights expect, such as an exact covariance, are fitted finer.
    unit = np.minimum(10 * np.vecdot(step.weights, step.residuals) + 1e-14 * weakest, 1)
    is_linear = size * (size + 10 * unit) < _TOLERANCE * unit * weakest
    return (np.abs(decrease) < _TOLERANCE * unit) | (is_linear & (damping == 0))
