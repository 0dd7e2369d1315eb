"""Climbing the likelihood by Fisher scoring, within a region's limits."""

from dataclasses import replace

import numpy as np

from pipeline.estimation.wideband.band import Band
from pipeline.estimation.wideband.likelihood import Fit
from pipeline.estimation.wideband.sources import Sources
from pipeline.model.manifold import Manifold
from pipeline.model.region import Region
from pipeline.model.types import Reals

_MOST_STEPS, _MOST_HALVINGS = 16, 4
_LONGEST_STEP_RAD = 0.7  # RMS across the array: well inside a beam
# A step is the last if it is lost in the noise, or if the model is linear over it.
_LOST_DEVIATIONS, _LINEAR_DEVIATIONS, _LINEAR_RAD = 0.5, 10.0, 0.02
_COST_JITTER = 1.0  # smoothing the powers moves the cost by about this


def climb(band: Band, manifold: Manifold, start: Sources) -> Fit:
    """The fit from which one more `stepped` reaches the peak."""
    fit = Fit(band, manifold, start)
    for _ in range(_MOST_STEPS):
        if _is_settled(fit):
            break
        for halvings in range(_MOST_HALVINGS):
            trial = Fit(band, manifold, stepped(fit, 0.5**halvings))
            if trial.cost < fit.cost + _COST_JITTER:
                break
        else:
            break
        fit = trial
    return fit


def stepped(fit: Fit, share: float = 1.0) -> Sources:
    sources, region = fit.sources, fit.manifold.region
    coordinates = sources.coordinates.copy()
    coordinates[:, region.seen] += share * _step(fit).reshape(len(region.seen), -1).T
    moved = replace(sources, coordinates=region.clip(coordinates))
    if sources.gains is None or sources.references_hz is None or sources.scales is None:
        return moved
    # At the centroid of its information, a source's gains and its delays are independent.
    weights = fit.gain_information.sum(axis=2)
    centres_hz = fit.band.frequencies_hz @ weights / weights.sum(axis=0)
    turns = fit.frequency_slopes * (centres_hz - sources.references_hz)[:, None]
    errors = fit.gain_errors / np.maximum(np.abs(fit.gain_errors), 1)
    rescaling = (1 + share * np.clip(_noise_excess(fit), -0.8, 4)) ** -0.5
    gains = sources.gains * np.exp(share * errors + 1j * turns) * rescaling
    gains /= np.sqrt(np.mean(np.abs(gains) ** 2, axis=1, keepdims=True))
    return replace(moved, gains=gains, references_hz=centres_hz, scales=sources.scales * rescaling)


def inverse(information: Reals) -> Reals:
    """Of matrices (..., n, n) in any units. What is not observable gets a vast variance."""
    scale = np.sqrt(np.maximum(information.diagonal(axis1=-2, axis2=-1), 1e-100))
    outer = scale[..., None] * scale[..., None, :]
    return np.linalg.inv(information / outer + 1e-10 * np.eye(outer.shape[-1])) / outer


def bounded_step(
    region: Region, values: Reals, gradient: Reals, information: Reals, count: int = 1
) -> Reals:
    """Newton steps (..., T K) of `count` sources' seen coordinates, which stay within the limits.

    A coordinate that would pass a limit stops on it, and the others are solved for again.
    """
    low, high = (np.repeat(ends[region.seen], count) - values for ends in (region.low, region.high))
    step, free = np.zeros(values.shape), np.ones(values.shape, bool)
    for _ in range(values.shape[-1] + 1):
        system = np.where(
            free[..., None, :] & free[..., None], information, np.eye(values.shape[-1])
        )
        pull = (gradient - (information @ step[..., None])[..., 0]) * free
        wanted = step + (inverse(system) @ pull[..., None])[..., 0]
        step = np.clip(wanted, low, high)
        if np.array_equal(step, wanted):
            break
        # Only the first limit on the way is sure to be met.
        shares = np.divide(step, wanted, out=np.ones(step.shape), where=step != wanted)
        free &= (shares == 1) | (shares > shares.min(axis=-1, keepdims=True))
        step = np.where(free.all(axis=-1, keepdims=True) | ~free, step, 0.0)
    return step


def _step(fit: Fit) -> Reals:
    region = fit.manifold.region
    values = fit.sources.coordinates[:, region.seen].T.ravel()
    step = bounded_step(region, values, fit.gradient, fit.information, len(fit))
    return step / np.maximum(_phases(fit, step) / _LONGEST_STEP_RAD, 1)[fit.source_of]


def _phases(fit: Fit, step: Reals) -> Reals:
    return np.sqrt(np.bincount(fit.source_of, fit.phase_rates * step**2))


def _is_settled(fit: Fit) -> bool:
    if not len(fit):
        return True
    step = _step(fit)
    squares, phase = abs(step @ fit.gradient), _phases(fit, step).max()
    if fit.sources.gains is not None:
        errors = np.abs(fit.gain_errors)
        squares += 2 * np.mean(errors**2 * fit.gain_information.sum(axis=0), axis=1).sum()
        phase = max(phase, errors.max())
        # Gains move one at a time, so their step falls short and cannot be the last.
        return bool(squares < _LOST_DEVIATIONS**2 * len(step))
    deviations = _LINEAR_DEVIATIONS if phase < _LINEAR_RAD else _LOST_DEVIATIONS
    return bool(squares < deviations**2)


def _noise_excess(fit: Fit) -> Reals:
    """How far each channel's noise exceeds the model's, as a share of it: one scoring step."""
    assert fit.scales is not None
    channels, conjugates = len(fit.scales), fit.responses.conj()
    projectors = np.eye(channels) - fit.responses @ fit.mixer @ conjugates.mT
    left = fit.band.diagonals * fit.scales**2 - 2 * np.sum(fit.half_explained * conjugates, 2).real
    excess = left / fit.noise[:, None] - projectors.diagonal(axis1=1, axis2=2).real
    information = np.mean(np.abs(projectors) ** 2, axis=0) + 0.02 * np.eye(channels)
    shares = np.linalg.solve(information, excess.mean(axis=0))
    return shares - shares.mean()
