"""Climbing the likelihood by Fisher scoring, within a region's limits."""

from dataclasses import replace

import numpy as np

from pipeline.estimation.wideband.band import Band
from pipeline.estimation.wideband.likelihood import Likelihood
from pipeline.estimation.wideband.sources import Sources
from pipeline.estimation.wideband.steps import bounded_step, displaced
from pipeline.model.manifold import Manifold
from pipeline.model.types import Reals

_MOST_STEPS, _MOST_HALVINGS = 16, 4
_LONGEST_STEP_RAD = 0.7  # RMS across the array: well inside a beam
# A step is the last if it is lost in the noise, or if the model is linear over it.
_LOST_DEVIATIONS, _LINEAR_DEVIATIONS, _LINEAR_RAD = 0.5, 10.0, 0.02
_SAMPLED_BINS, _DAMPING = 32, 0.02
COST_JITTER = 1.0  # smoothing the powers moves the cost by about this


def climb(band: Band, manifold: Manifold, start: Sources) -> Likelihood:
    """The fit from which one more `stepped` reaches the peak."""
    fit = Likelihood(band, manifold, start)
    for _ in range(_MOST_STEPS):
        if _is_settled(fit):
            break
        for halvings in range(_MOST_HALVINGS):
            trial = Likelihood(band, manifold, stepped(fit, 0.5**halvings))
            if trial.cost < fit.cost + COST_JITTER:
                break
        else:
            break
        fit = trial
    return fit


def stepped(fit: Likelihood, share: float = 1.0) -> Sources:
    sources, steps = fit.sources, share * _step(fit).reshape(-1, len(fit)).T
    moved = replace(sources, coordinates=displaced(fit.manifold, sources.coordinates, steps))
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


def _step(fit: Likelihood) -> Reals:
    region = fit.manifold.region
    values = fit.sources.coordinates[:, region.seen].T.ravel()
    step = bounded_step(region, values, fit.gradient, fit.information, len(fit))
    return step / np.maximum(_phases(fit, step) / _LONGEST_STEP_RAD, 1)[fit.source_of]


def _phases(fit: Likelihood, step: Reals) -> Reals:
    return np.sqrt(np.bincount(fit.source_of, fit.phase_rates * step**2))


def _is_settled(fit: Likelihood) -> bool:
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


def _noise_excess(fit: Likelihood) -> Reals:
    """How far each channel's noise exceeds the model's, as a share of it: one scoring step."""
    identity = np.eye(fit.rows.shape[2])
    some = slice(None, None, max(len(fit.rows) // _SAMPLED_BINS, 1))
    projectors = identity - fit.responses[some].mT @ fit.mixer[some] @ fit.responses[some].conj()
    information = np.mean(np.abs(projectors) ** 2, axis=0) + _DAMPING * identity
    shares = np.linalg.solve(information, fit.residual_levels - fit.noise_shares.mean(axis=0))
    return shares - shares.mean()
