"""The evidence for a fit, and the odds of each of its sources, ranges and elevations.

The evidence is the likelihood of evidence.py integrated over the places, by Laplace's approximation
about the fit. Ranges and a level array's elevations have spike-and-slab priors: most sources are
far and on the horizon, and are *held* there unless the odds favour freeing them.
"""

import math
from functools import cached_property, lru_cache

import numpy as np

from pipeline.estimation.evidence import USUAL_ERROR, posterior, span_terms
from pipeline.estimation.wsf.expansion import SPREAD, NewtonStep, identity
from pipeline.model.types import Complexes, Mask, Reals

# Prior log odds: of a source that shares its signal with others, so that it has no eigenvalue, and
# of one beyond the limits.
_COHERENT, OUTSIDE_LIMITS = math.log(0.2), math.log(0.01)
# Two sources whose responses are more alike than this are one source with a spread.
ALIKE = 1 - 4 * SPREAD
LOCAL = 18.0  # six standard deviations, squared and halved: the reach of the quadratic model
# A wave is a source only if its share of an eigenvector exceeds this many times that one's RMS
# error, and besides, this many times what the others leak into it.
_OVER_ERROR, OVER_LEAK = 1.4, 2.0
# However large the error, a third is enough; but beside other sources, no less than this over √M,
# as on a small array a few directions explain much of anything.
_HIGHEST_FLOOR, _OVER_BEAM = 1 / 3, 2.3
# Responses overlap by 1/M by chance, and by 0.05 in a line's first sidelobe. More is the main lobe.
_OVER_CHANCE, _OVER_SIDELOBE = 3.0, 0.08


class Marginals:
    """What each parameter (B, P) is, or if it is held, would be if it alone were freed."""

    def __init__(self, step: NewtonStep) -> None:
        parameters, hessian, covariance = step.point.parameters, step.hessian, step.covariance
        self.variances = np.abs(covariance.diagonal(0, 1, 2))
        self.estimates = within = step.values
        if step.any_held:  # Rao's score test
            curvatures = hessian.diagonal(0, 1, 2) - np.vecdot(hessian @ covariance, hessian)
            freed = step.held / np.maximum(curvatures, parameters.prior_precision)
            self.variances = self.variances + freed
            self.estimates = step.values + freed * (step.descent - np.matvec(hessian, step.move))
            within = np.minimum(np.maximum(self.estimates, parameters.low), parameters.high)
        self.within = within
        self.narrowing = self.variances * parameters.prior_precision  # of the prior's variance
        # The log likelihood ratio against the usual value, for Gaussian errors; NaN if it has none.
        self.scores = (within - parameters.usual) ** 2 / (2 * self.variances)


class Odds:
    """Of B fits against their neighbours: without each source, and with each hold reversed."""

    def __init__(self, step: NewtonStep, marginals: Marginals, residuals: Reals) -> None:
        self._step, self._residuals = step, residuals
        point, held, weights = step.point, step.held, step.weights
        data, parameters, count = point.data, point.parameters, point.count
        batch, width, channels = data.vectors.shape
        narrowing = np.minimum(marginals.narrowing, 1)
        beyond = marginals.within > parameters.limit
        self._log_priors = parameters.log_odds + OUTSIDE_LIMITS * beyond
        occam = self._log_priors + np.log(narrowing) / 2

        # A parameter that the data determine uses up half a complex dimension of the residual. It
        # takes that from each eigenvector in the share that the eigenvector informs its source.
        self.shares = point.strengths * weights[:, None]
        self.shares /= self.shares.sum(axis=2, keepdims=True) + 1e-300
        uses = (1 - narrowing) / 2
        own_uses, own_occam = (np.array([uses, occam]) * ~held).reshape(2, batch, -1, count).sum(2)
        used = np.vecmat(own_uses, self.shares)[:, None]
        freeing = self.shares[:, parameters.sources[count:]] * (2.0 * held[:, count:, None] - 1)
        fewer = used - own_uses[..., None] * self.shares
        used = np.concatenate([used, fewer, used + freeing * uses[:, count:, None]], axis=1)
        outside, constants = _neighbouring_spans(channels, count, len(parameters.axes), width)
        dimensions = np.maximum(outside - used, 0)

        self.gains = point.strengths * point.projected_norms[..., None]  # r rises so without it
        self.leaks = data.leaks(residuals, dimensions[:, 0])
        scores = np.fmax(marginals.scores[:, count:], 0)
        own = (residuals + np.minimum(self.leaks, 1))[:, None]
        reversed_ = np.maximum(own - freeing * scores[..., None] / weights[:, None], 0)
        everyones = np.concatenate([own, own + self.gains, reversed_], axis=1)
        terms = data.log_likelihoods(everyones.swapaxes(0, 1), dimensions.swapaxes(0, 1))
        explained = np.logaddexp.reduce(terms, axis=2).swapaxes(0, 1)
        # The Hessian was taken at one weight, but each v of the integral has its own.
        explained += constants + (outside - dimensions) * np.log(weights)[:, None]
        totals = np.logaddexp(explained, data.log_strays[:, None]).sum(axis=2)

        self.dimensions, self._likelihoods = dimensions[:, 0], totals[:, 0]
        self.grades = posterior(terms[0])
        self.strays: Mask = explained[:, 0] < data.log_strays
        changes = totals[:, 1:] - totals[:, :1]
        # The log odds that a parameter is free, but for the K azimuths, which always are.
        freed = np.where(scores > LOCAL, np.inf, -changes[:, count:])
        self.of_freedom = np.where(held[:, count:], changes[:, count:], freed) + occam[:, count:]
        self._coherent = np.maximum(count - width + self.strays.sum(axis=1), 0)
        self._of_sources = own_occam - changes[:, :count]

    def log_evidence(self) -> Reals:
        step = self._step
        parameters, free = step.point.parameters, ~step.held
        scales = free * parameters.prior_precision**-0.5
        hessian = step.hessian * scales[:, None] * scales[..., None]
        hessian += step.held[:, None] * identity(free.shape[1])
        places = np.sum(self._log_priors * free, axis=1) - np.linalg.slogdet(hessian)[1] / 2
        return self._likelihoods + places + _COHERENT * self._coherent + parameters.log_usual

    def of_sources(self) -> Reals:
        """The log odds (B, K) of each source. One that may be the array's error has at most 0."""
        point = self._step.point
        channels, floors = point.rows.shape[2], self.floors[:, None] + 1e-100
        by_chance = np.minimum(1 / channels, floors) * self.strays[:, None]
        distinct = np.sum(np.maximum(self.gains - by_chance, 0) / floors, axis=2) > 1
        if point.count > 1:
            overlaps = _squared_correlations(point.overlaps)
            alike = overlaps > ALIKE
            if (is_imperfect := self.floors[:, :1, None] > SPREAD).any():
                # Scatter near a source repeats its signal from within its main lobe.
                signals = point.amplitudes * point.data.powers[:, None] @ point.amplitudes.conj().mT
                in_lobe = overlaps > max(_OVER_CHANCE / channels, _OVER_SIDELOBE)
                alike |= is_imperfect & in_lobe & (_squared_correlations(signals) > 0.5)
            distinct &= alike.sum(axis=2) == 1
        priors = _COHERENT * (self._coherent > 0) + point.parameters.log_usual / point.count
        odds = self._of_sources + priors[:, None]
        return np.where(distinct, odds, np.minimum(odds, 0))

    @cached_property
    def floors(self) -> Reals:
        """The share of each eigenvector (B, d) below which a wave is part of the array's error.

        Real errors are not white: they are scatter, which comes from directions. So the prior on a
        source's strength is non-local (Johnson and Rossell, 2010), with no mass below this.
        """
        data = self._step.point.data
        noise = (self.dimensions + 2 * np.sqrt(self.dimensions)) * data.noise
        errors = np.maximum(self._residuals - noise, 0)
        if not data.prior[0].error:
            errors *= 1 - self.grades[:, 0]
        if not data.noise_known.all():  # The noise may then be as strong as the last eigenvector.
            last = np.take_along_axis(data.powers, data.ranks[:, None] - 1, axis=1)
            least = np.maximum(errors - last / (data.powers + 1e-300), USUAL_ERROR**2)
            errors = np.where(data.noise_known[:, None], errors, least)
        count, channels = self._step.point.count, data.vectors.shape[2]
        highest = _HIGHEST_FLOOR if count == 1 else max(_OVER_BEAM / channels**0.5, _HIGHEST_FLOOR)
        left = data.powers * errors
        others = (left.sum(axis=1, keepdims=True) - left) / np.maximum(self.dimensions, 1)
        leaks = others / (data.powers + 1e-100)
        return np.minimum(_OVER_ERROR * np.sqrt(errors), highest) + OVER_LEAK * leaks


def _squared_correlations(products: Complexes) -> Reals:
    energies = products.diagonal(0, 1, 2).real + 1e-150
    return np.abs(products) ** 2 / (energies[:, None] * energies[..., None])


@lru_cache(maxsize=256)
def _neighbouring_spans(channels: int, count: int, size: int, width: int) -> tuple[Reals, Reals]:
    sizes = [count] + [count - 1] * count + [count] * (size - count)
    outside, constants = zip(*(span_terms(channels, each, width) for each in sizes), strict=True)
    return np.array(outside), np.array(constants)
