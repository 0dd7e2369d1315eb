"""Weighted subspace fitting (Viberg and Ottersten, 1991) by Levenberg-Marquardt.

Each eigenvector's weight is the posterior mean of 1/v, so the fit is iteratively reweighted least
squares on Student's law. On an ideal array those are the weights that attain the Cramér-Rao bound.
"""

import math

import numpy as np

from pipeline.estimation.evidence import Eigenvectors, noise_limit
from pipeline.estimation.lockstep import Task, run_together
from pipeline.estimation.model_order import Batch, Fit
from pipeline.estimation.odds import LOCAL, spans
from pipeline.estimation.wsf.expansion import Expansion, Held, NewtonStep, Parameters
from pipeline.model.manifold import Manifold
from pipeline.model.places import ELEVATION
from pipeline.model.types import Complexes, Reals

_MAX_ITERATIONS = 30
_TOLERANCE = 0.01  # what is left after the last step, squared, in units of the error bar
_FIRST_DAMPING, _NO_STEP = 0.03, 1e9
_RAISED_IF_ONE_IN = math.log(20)


def fit_sources(data: Eigenvectors, manifold: Manifold, start: Reals) -> Task[Fit]:
    """The local maximum of the evidence nearest to `start` (K, 3).

    What starts at its usual value starts held.
    """
    parameters = Parameters(manifold.region, len(start), data.vectors.shape[2])
    call, damping, reversed_ = (_steps, data, manifold, len(start)), 0.0, list[int]()
    held = tuple((start.take(parameters.index) == parameters.usual).tolist())
    fit, has_converged = yield call, (start, held, damping)
    for _ in range(_MAX_ITERATIONS):
        if has_converged:
            if fit.is_plain or not (changes := _reversals(fit, reversed_)):
                return fit
            reversed_ += changes
            held = tuple(is_held ^ (index in changes) for index, is_held in enumerate(held))
            start, damping = fit.coordinates.copy(), 0.0
            start.put(parameters.index[list(held)], parameters.usual[list(held)])
        else:
            relaxed = damping / 10 if damping > _FIRST_DAMPING / 30 else 0.0
            trial, has_converged = yield call, (fit.coordinates, held, relaxed)
            weights = fit.batch.step.weights[fit.row]
            if weights @ trial.batch.step.point.residuals[trial.row] < fit.before + _TOLERANCE:
                start, fit, damping = fit.coordinates, trial, relaxed
                continue
            damping = max(10 * damping, _FIRST_DAMPING)
        fit, has_converged = yield call, (start, held, damping)
    # An unchecked step could claim too good a fit.
    return fit if has_converged else (yield call, (start, held, _NO_STEP))[0]


def nearest_responses(rows: Complexes, manifold: Manifold, start: Reals) -> Fit:
    """The sources, near `start` (K, 3), whose responses best span `rows` (d, M)."""
    data = Eigenvectors.plain(rows, manifold.frequency_hz)
    return run_together([fit_sources(data, manifold, start)])[0]


def _reversals(fit: Fit, earlier: list[int]) -> list[int]:
    """Which holds to reverse: the most favoured, and all that are beyond doubt, but none thrice."""
    parameters, favour = fit.batch.step.point.parameters, {}
    for index, odds in enumerate(fit.batch.odds.of_freedom[fit.row].tolist(), len(fit)):
        # Where noise outweighs the array's error, holding a raised source would bias the others.
        if parameters.axes[index] == ELEVATION and not fit.slice.is_quiet:
            odds += _RAISED_IF_ONE_IN
        if earlier.count(index) < 2 and not math.isnan(parameters.usual[index]):
            favour[index] = odds if fit.held[index] else -odds
    best = max(favour.values(), default=0)
    return [i for i, odds in favour.items() if 0 < odds == best or (fit.held[i] and odds > LOCAL)]


def _steps(
    data: Eigenvectors,
    manifold: Manifold,
    count: int,
    rows: list[int],
    requests: list[tuple[Reals, Held, float]],
) -> list[tuple[Fit, bool]]:
    """One step from each start, and whether it is the last."""
    data = data.take(rows)
    starts, held, damping = map(list, zip(*requests, strict=True))
    point, weights = Expansion(data, manifold, np.array(starts)), data.noise_weights
    costs, dimensions, seem_ideal = np.vecdot(weights, point.residuals).tolist(), [], []
    for own, own_held, cost in zip(data.slices, held, costs, strict=True):
        dimensions.append(max(own.rank * (point.channels - count) - own_held.count(False) / 2, 0))
        # A start some error bars off leaves more than the fit will.
        seem_ideal.append(
            data.may_be_ideal
            and own.is_quiet
            and cost < noise_limit(dimensions[-1]) + 4 * LOCAL * count
        )
    if not all(seem_ideal):
        used = [
            [h.count(False) / 2 / min(s.rank, count)]
            for s, h in zip(data.slices, held, strict=True)
        ]
        left = np.maximum(spans(point.channels, count, count, weights.shape[1])[0][0] - used, 0)
        weights = np.where(np.c_[seem_ideal], weights, data.weights(point.residuals, left))
        costs = np.vecdot(weights, point.residuals).tolist()
    step = NewtonStep(point, weights, held, damping)
    strides = np.vecdot(step.move * step.move, step.hessian.diagonal(0, 1, 2)).tolist()
    batch, fits = Batch(step), []
    for row, double_gain in enumerate(step.double_gains.tolist()):
        fit = Fit(batch, row, costs[row], abs(costs[row] - double_gain / 2))
        stride = math.inf if damping[row] else strides[row] / 2
        is_last = _is_last_step(fit, stride, seem_ideal[row])
        if is_last and seem_ideal[row]:
            fit.prove_ideal(dimensions[row])
        fits.append((fit, is_last))
    return fits


def _is_last_step(fit: Fit, stride: float, has_fixed_weights: bool) -> bool:
    """Whether the quadratic model is good enough for its step to be taken unchecked.

    It errs by the step's size times the bending of the manifold, which the weakest source's
    likelihood ratio measures. So following a slow source costs a single evaluation a window.
    """
    gain, weakest = fit.before - fit.cost, min(fit.deviances) / 2
    # Data with less error than the weights expect, like an exact covariance, are fitted finer.
    unit, stride = min(fit.cost + 1e-14 * weakest, 1), max(stride, gain)
    is_linear = stride * (stride + 10 * unit) < _TOLERANCE * unit * weakest
    weights_hold = has_fixed_weights or gain < max(fit.cost / 10, 1)
    return (is_linear and weights_hold) or abs(gain) < _TOLERANCE * unit
