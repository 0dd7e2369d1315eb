"""The evidence for B fits, and the odds of each of their sources, ranges and elevations.

The evidence is the likelihood of evidence.py integrated over the places, by Laplace's approximation
about the fit. Ranges and a level array's elevations have spike-and-slab priors: most sources are
far and on the horizon, and are *held* there unless the odds favour freeing them.
"""

import math
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import gammaln

from pipeline.estimation.evidence import GROSS_ERROR, STRAY_FIRST, posterior
from pipeline.estimation.small_matrices import identity
from pipeline.estimation.wsf.expansion import NewtonStep
from pipeline.model.places import ELEVATION
from pipeline.model.types import Complexes, Mask, Reals

# Prior log odds: of a source that shares its signal with others, so that it has no eigenvalue, and
# of one beyond the limits.
_COHERENT, OUTSIDE_LIMITS = math.log(0.2), math.log(0.01)
_FURTHER = math.log(0.5)  # the prior chance of each source after the first
# The share of a source's power that its motion within a window, or its bandwidth, may spread along
# its derivatives. An even sweep through a quarter of a beamwidth spreads this much.
SPREAD = 0.015
ALIKE = 1 - 4 * SPREAD  # the squared correlation of the two halves of such a source
LOCAL = 18.0  # six standard deviations, squared and halved: the reach of the quadratic model
_FIRST_SIDELOBE = 0.047  # of a line, in power


class Odds:
    """Each fit is set against its neighbours: without each source, and with each hold reversed."""

    def __init__(self, step: NewtonStep) -> None:
        point, weights, held = step.point, step.weights, np.array(step.held)
        data, parameters, count = point.data, point.parameters, point.count
        self._step, self._free, (batch, width) = step, ~held, weights.shape
        self.strengths = abs(point.amplitudes) ** 2
        self.residuals = self.unspread = step.residuals()
        self.spreads: Reals | None = None  # each parameter's variance within the window, (B, P)
        self._allow_for_spread()
        within = step.estimates.clip(parameters.low, parameters.high)
        narrowing = np.minimum(step.variances * parameters.precision, 1)  # of the prior's variance
        self._log_priors = parameters.log_odds + OUTSIDE_LIMITS * (within > parameters.limit)
        if point.manifold.region.level_side:  # Raised sources are even over the disc that it sees.
            radii = np.minimum(abs(within) + step.variances**0.5, 1)
            self._log_priors += np.log(2 * radii, out=0 * radii, where=parameters.axes == ELEVATION)
        occam = self._log_priors + np.log(narrowing) / 2

        # A parameter that the data determine uses up half a complex dimension of the residual. It
        # takes that from each eigenvector in the share that the eigenvector informs its source.
        self.shares = self.strengths * weights[:, None]
        self.shares /= self.shares.sum(axis=2, keepdims=True) + 1e-300
        uses = (1 - narrowing) / 2
        own_uses, own_occam = (np.array([uses, occam]) * ~held).reshape(2, batch, -1, count).sum(2)
        used = np.vecmat(own_uses, self.shares)[:, None]
        freeing = self.shares[:, parameters.sources[count:]] * (2.0 * held[:, count:, None] - 1)
        fewer = used - own_uses[..., None] * self.shares
        used = np.concatenate([used, fewer, used + freeing * uses[:, count:, None]], axis=1)
        outside, constants = spans(point.channels, count, held.shape[1], width)
        dimensions = np.maximum(outside - used, 0)

        self._gains = self.strengths * point.projected_norms[..., None]  # r rises so without it
        scores = np.fmax((within - parameters.usual) ** 2 / (2 * step.variances), 0)[:, count:]
        own = self.unspread[:, None]
        reversed_ = np.maximum(own - freeing * scores[..., None] / weights[:, None], 0)
        everyones = np.concatenate(
            [own, np.minimum(own + self._gains, 1), reversed_], axis=1
        ).swapaxes(0, 1)
        excess = data.excess(everyones, dimensions.swapaxes(0, 1))
        self.excess = excess[0]
        # More than a gross error is a background, and a weaker eigenvector may be part of it.
        everyones = everyones + data.leaks(np.maximum(excess - GROSS_ERROR**2, 0))
        terms = data.log_likelihoods(everyones, dimensions.swapaxes(0, 1))
        explained = np.logaddexp.reduce(terms, axis=2).swapaxes(0, 1)
        # The Hessian was taken at one weight, but each v of the integral has its own.
        explained += constants + (outside - dimensions) * np.log(weights)[:, None]
        totals = data.with_strays(explained)

        self.dimensions = dimensions[:, 0]
        self.grades = posterior(terms[0])
        self.strays: Mask = explained[:, 0] < np.log(data.strays / (1 + 1e-15 - data.strays))
        changes = totals[:, 1:] - totals[:, :1]
        # The log odds that a parameter is free, but for the K azimuths, which always are.
        freed = np.where(scores > LOCAL, np.inf, -changes[:, count:])
        self.of_freedom = np.where(held[:, count:], changes[:, count:], freed) + occam[:, count:]
        self._coherent = np.maximum(count - width + self.strays.sum(axis=1), 0)
        # The evidence is that of both states of each hold, whichever the fit is in.
        other = np.logaddexp(0, np.where(held[:, count:], self.of_freedom, -self.of_freedom))
        other = np.where(np.isnan(parameters.usual[count:]), 0, np.minimum(other, LOCAL))
        other = other.reshape(batch, -1, count).sum(axis=1)
        self._likelihoods = totals[:, 0] + other.sum(axis=1)
        self._of_sources = own_occam + other - changes[:, :count]

    def _allow_for_spread(self) -> None:
        """An eigenvector far weaker than a source may lie along that source's derivatives."""
        point, powers = self._step.point, self._step.point.data.powers
        # Those of the leading parameters only, so that they do not span everything.
        outside = point.channels - point.count
        size = min(len(point.parameters.listed), int(0.7 * outside / point.count) * point.count)
        if not size or powers.shape[1] == 1:
            return
        sources = point.parameters.sources[:size]
        own = np.matvec(self.strengths, powers)[:, sources] + 1e-300
        may = powers[..., None] < SPREAD * point.projected_norms[:, None, sources] * own[:, None]
        if may.any():
            slopes = point.slopes[:, None, :size, :size] * (may[..., None] & may[..., None, :])
            mixed = point.mixed[:, :size].mT * may
            loading = identity(size) * (1e-9 * slopes.real + 1e-30)
            drifts = np.linalg.solve(slopes + loading, mixed[..., None])[..., 0]
            rest = abs(point.residuals - np.vecdot(mixed, drifts).real)
            rest *= outside / (outside - may.sum(axis=2))
            self.unspread = np.where(may.any(axis=2), rest, self.residuals)
            self.spreads = np.vecmat(powers, abs(drifts) ** 2) / own

    @cached_property
    def log_evidence(self) -> list[float]:
        parameters = self._step.point.parameters
        volumes = np.linalg.slogdet(self._step.system[0] / parameters.precision)[1] / 2
        places = np.vecdot(self._log_priors, self._free) - volumes + parameters.log_usual
        count = _FURTHER * (self._step.point.count - 1) + _COHERENT * self._coherent
        return (self._likelihoods + places + count).tolist()

    @cached_property
    def of_sources(self) -> list[list[float]]:
        """The log odds (B, K) of each source. One that may be the array's error has at most 0."""
        point = self._step.point
        distinct = np.ones((len(self.excess), 1), bool)
        if point.count > 1:
            distinct = np.sum(self._gains / (self.floors[:, None] + 1e-100), axis=2) > 1
            overlaps = _squared_correlations(point.overlaps)
            # Scatter near a source repeats its signal from within its main lobe. That is where the
            # responses are more alike than those of 19 in 20 unrelated directions.
            signals = point.amplitudes * point.data.powers[:, None] @ point.amplitudes.conj().mT
            in_lobe = overlaps > max(_by_chance(point.channels, 0.05), _FIRST_SIDELOBE)
            is_scatter = in_lobe & (_squared_correlations(signals) > 0.5)
            is_imperfect = self.excess * point.data.noise_weights > self.dimensions
            alike = (overlaps > ALIKE) | (is_scatter & is_imperfect[:, :1, None])
            distinct &= alike.sum(axis=2) == 1
        priors = _COHERENT * (self._coherent > 0) + point.parameters.log_usual / point.count
        odds = self._of_sources + priors[:, None] + _FURTHER * (point.count > 1)
        return np.where(distinct, odds, np.minimum(odds, 0)).tolist()

    @cached_property
    def floors(self) -> Reals:
        """The share of each eigenvector (B, d) below which a wave is part of the array's error.

        Real errors are not white: they are scatter, which comes from directions. So the prior on a
        source's strength is non-local (Johnson and Rossell, 2010). It has no mass below √2 ε, the
        RMS by which the error ε that is left alters an element's power. That floor stops at what
        neither a gross error nor chance could put in one direction, and it rises by twice what the
        other eigenvectors leave in one dimension.
        """
        data, channels = self._step.point.data, self._step.point.channels
        highest = max(GROSS_ERROR**2, _by_chance(channels, STRAY_FIRST / channels))
        return np.minimum(np.sqrt(2 * self.excess), highest) + 2 * data.leaks(self.excess)


def _by_chance(channels: int, probability: float) -> float:
    """The share of a random vector that a given direction exceeds with this probability."""
    return 1 - probability ** (1 / (channels - 1))


def _squared_correlations(products: Complexes) -> Reals:
    energies = products.diagonal(0, 1, 2).real + 1e-150
    return abs(products) ** 2 / (energies[:, None] * energies[..., None])


@lru_cache(maxsize=256)
def spans(channels: int, count: int, size: int, width: int) -> tuple[Reals, Reals]:
    """The dimensions outside the span, and the log of the density's constant, (1 + size, width).

    They are for a fit and each of its neighbours. The i-th eigenvector is orthogonal to those
    before it, and otherwise anywhere within the span.
    """
    counts = np.c_[[count] + [count - 1] * count + [count] * (size - count)]
    order = np.arange(width)
    constants = gammaln(np.maximum(counts - order, 1)) - gammaln(channels - order)
    return channels - np.maximum(counts, order + 1.0), constants
