"""The evidence for a fit, for each of its sources, and for each range and elevation.

The evidence is the likelihood of evidence.py integrated over the places, by Laplace's approximation
about the fit. Ranges and a level array's elevations have spike-and-slab priors: most sources are
far and on the horizon, and are *held* there unless the odds favour freeing them.
"""

import math
from functools import cached_property, lru_cache

import numpy as np

from pipeline.estimation.evidence import USUAL_ERROR, posterior, span_terms
from pipeline.estimation.wsf.expansion import SPREAD, Step, identity
from pipeline.model.types import Complexes, Mask, Reals

# Prior log odds: of a source that shares its signal with others, so that it has no eigenvalue; of
# one beyond the user's limits; and, by coordinate, of one that is raised, and that is near.
_COHERENT, OUTSIDE_LIMITS = math.log(0.2), math.log(0.01)
# Responses more alike than this, a tenth of a beamwidth apart, are one source with a spread.
_ALIKE = 1 - 4 * SPREAD
_LOCAL = 18.0  # six standard deviations, squared and halved
# A wave is a source only if its share of an eigenvector exceeds this many times that one's RMS
# error, or at most a third; and besides, this many times what stronger ones leak into it.
_OVER_ERROR, _HIGHEST_FLOOR, _OVER_LEAK = 1.4, 1 / 3, 2.0


class Assessment:
    """Of B fits with K sources each, at the end of a step."""

    def __init__(self, step: Step) -> None:
        self.step = step
        point, held, weights = step.point, step.held, step.weights
        data, parameters, count = point.data, point.parameters, point.count
        self.coordinates, self.residuals = step.coordinates(), point.unexplained(step.residuals)
        batch, width, channels = data.vectors.shape

        # What each parameter is, or would be if it alone were freed (a score test).
        hessian, covariance = step.hessian, step.covariance
        curvatures = hessian.diagonal(0, 1, 2) - np.vecdot(hessian @ covariance, hessian)
        curvatures = np.maximum(curvatures, parameters.prior_precision)
        self.variances = np.where(held, 1 / curvatures, np.abs(covariance.diagonal(0, 1, 2)))
        slopes = step.descent - np.matvec(hessian, step.move)
        self.estimates = step.values + held * slopes * self.variances
        # The share of its prior variance that the data leave it, and the dimensions it uses up.
        self.narrowing = np.minimum(self.variances * parameters.prior_precision, 1)
        uses = (1 - self.narrowing) / 2
        within = np.minimum(np.maximum(self.estimates, parameters.low), parameters.high)
        self._log_priors = parameters.log_odds + OUTSIDE_LIMITS * (within > parameters.limit)
        occam = self._log_priors + np.log(self.narrowing) / 2

        # The alternatives: the fit itself; without each source; with each hold reversed.
        self.shares = point.strengths * weights[:, None]  # of each source's information, (B, K, d)
        self.shares /= self.shares.sum(axis=2, keepdims=True) + 1e-300
        self.gains = point.strengths * point.projected_norms[..., None]
        own = np.stack([uses, occam]) * ~held
        own_uses, own_occam = own.reshape(2, batch, -1, count).sum(axis=2)
        used = np.vecmat(own_uses, self.shares)[:, None]
        freeing = self.shares[:, parameters.sources[count:]] * (2.0 * held[:, count:, None] - 1)
        scores = np.fmax((within - parameters.usual) ** 2 / (2 * self.variances), 0)
        left = np.maximum(span_terms(channels, count, width)[0] - used[:, 0], 0)
        self.leaks = data.leaks(self.residuals, left)
        residuals = (self.residuals + np.minimum(self.leaks, 1))[:, None]
        changed = residuals - freeing * scores[:, count:, None] / weights[:, None]
        residuals = np.concatenate([residuals, residuals + self.gains, np.maximum(changed, 0)], 1)
        fewer = used - own_uses[..., None] * self.shares
        used = np.concatenate([used, fewer, used + freeing * uses[:, count:, None]], axis=1)
        outside, constants = _alternative_spans(channels, count, len(parameters.axes), width)
        dimensions = np.maximum(outside - used, 0)
        terms = data.log_likelihoods(residuals.swapaxes(0, 1), dimensions.swapaxes(0, 1))
        explained = np.logaddexp.reduce(terms, axis=2).swapaxes(0, 1)
        explained += constants + (outside - dimensions) * np.log(weights)[:, None]
        totals = np.logaddexp(explained, data.log_strays[:, None]).sum(axis=2)

        self.dimensions, self._likelihoods = dimensions[:, 0], totals[:, 0]
        self.grades = posterior(terms[0])
        self.strays = explained[:, 0] < data.log_strays
        changes = totals[:, 1:] - totals[:, :1]
        # The log odds that a parameter is free; the first K are azimuths, which always are.
        self.free_odds = np.where(held[:, count:], changes[:, count:], -changes[:, count:])
        self.free_odds += occam[:, count:]
        # Far from its usual value, the quadratic model says nothing of holding a parameter there.
        self.free_odds[~held[:, count:] & (scores[:, count:] > _LOCAL)] = np.inf
        self._coherent = np.maximum(count - (~self.strays).sum(axis=1), 0)
        priors = _COHERENT * (self._coherent > 0) + parameters.log_usual.sum() / count
        self._source_odds = own_occam + priors[:, None] - changes[:, :count]

    @cached_property
    def log_evidence(self) -> list[float]:
        step = self.step
        point, free = step.point, ~step.held
        scales = free * point.parameters.prior_precision**-0.5
        hessian = step.hessian * scales[:, None] * scales[..., None]
        hessian += step.held[:, None] * identity(free.shape[1])
        places = np.sum(self._log_priors * free, axis=1) - np.linalg.slogdet(hessian)[1] / 2
        priors = _COHERENT * self._coherent + point.parameters.log_usual.sum()
        return (self._likelihoods + places + priors).tolist()

    @cached_property
    def floors(self) -> Reals:
        """The share of each eigenvector (B, d) below which a wave is part of the array's error.

        Real errors are not white: they are scatter, which comes from directions. A wave must
        therefore stand out from the error of its own eigenvector, and from what the error of the
        stronger ones would leak into one dimension if it varied within the window.
        """
        data = self.step.point.data
        errors = np.maximum(self.residuals - self.dimensions * data.noise, 0)
        errors *= 1 - self.grades[:, 0] * self._first_is_ideal()
        if not data.noise_known.all():  # The noise may then be as strong as the last eigenvector.
            last = np.take_along_axis(data.powers, data.ranks[:, None] - 1, axis=1)
            least = np.maximum(errors - last / (data.powers + 1e-300), USUAL_ERROR**2)
            errors = np.where(data.noise_known[:, None], errors, least)
        return np.minimum(_OVER_ERROR * np.sqrt(errors), _HIGHEST_FLOOR) + _OVER_LEAK * self.leaks

    def _first_is_ideal(self) -> Reals:
        data = self.step.point.data
        return data.scales[:, 0] < 1.5 * data.shapes[:, 0] * data.noise

    @cached_property
    def source_odds(self) -> list[list[float]]:
        """Each source's log odds against the fit without it. One that is only error has none."""
        point = self.step.point
        floors = self.floors[:, None] + 1e-100
        by_chance = np.minimum(1 / point.rows.shape[2], floors) * (self.strays[:, None])
        distinct = np.sum(np.maximum(self.gains - by_chance, 0) / floors, axis=2) > 1
        if point.count > 1:
            overlaps = _squared_correlations(point.overlaps)
            alike = overlaps > _ALIKE
            if (is_imperfect := self.floors[:, 0] > SPREAD).any():
                # Scatter near a source repeats its signal from within its own beam.
                signals = point.amplitudes * point.data.powers[:, None] @ point.amplitudes.conj().mT
                is_scatter = (overlaps > max(3 / point.rows.shape[2], 0.08)) & (
                    _squared_correlations(signals) > 0.5
                )
                alike |= is_scatter & is_imperfect[:, None, None]
            distinct &= alike.sum(axis=2) == 1
        return np.where(distinct, self._source_odds, np.minimum(self._source_odds, 0)).tolist()

    @cached_property
    def is_clean(self) -> list[bool]:
        """Whether noise alone explains what is left, as it does in 99 windows of 100."""
        data = self.step.point.data
        present = data.powers > 0
        mean = np.vecdot(self.dimensions, present)
        cost = np.sum(self.residuals / data.noise, axis=1)
        missed = (self.strays & present).any(axis=1)
        return ((cost < mean + 2.5 * np.sqrt(mean) + 2) & ~missed).tolist()

    @cached_property
    def has_room(self) -> list[bool]:
        """Whether some eigenvector leaves enough for one more source to stand out."""
        data = self.step.point.data
        excess = self.residuals - self.dimensions * data.noise
        unexplained = (excess > USUAL_ERROR + _OVER_LEAK * self.leaks) | (
            self.strays & (self.floors < 1)
        )
        return (unexplained & (data.powers > 0)).any(axis=1).tolist()

    @cached_property
    def misfits(self) -> list[list[float]]:
        """What each eigenvector leaves beyond any noise, as a share of the strongest's power.

        It is zero for one too weak to hold a source that would stand out.
        """
        data = self.step.point.data
        limits = (self.dimensions + 4 * np.sqrt(self.dimensions) + 4) * data.noise
        excess = np.where(self.strays, self.residuals, np.maximum(self.residuals - limits, 0))
        return (excess * (self.floors < 1) * data.powers / (data.powers[:, :1] + 1e-300)).tolist()

    def reversals(self, allowed: Mask) -> Mask:
        """Which holds (B, P) to reverse: the most favoured, and all that are beyond doubt."""
        held, count = self.step.held, self.step.point.count
        favour = np.zeros(held.shape)
        favour[:, count:] = np.where(held[:, count:], self.free_odds, -self.free_odds)
        favour = np.where(allowed & (favour > 0), favour, 0)
        return (favour > 0) & (
            (favour == favour.max(axis=1, keepdims=True)) | (held & (favour > 10))
        )


def _squared_correlations(products: Complexes) -> Reals:
    energies = products.diagonal(0, 1, 2).real + 1e-150
    return np.abs(products) ** 2 / (energies[:, None] * energies[..., None])


@lru_cache(maxsize=256)
def _alternative_spans(channels: int, count: int, size: int, width: int) -> tuple[Reals, Reals]:
    sizes = [count] + [count - 1] * count + [count] * (size - count)
    outside, constants = zip(*(span_terms(channels, each, width) for each in sizes), strict=True)
    return np.array(outside), np.array(constants)
