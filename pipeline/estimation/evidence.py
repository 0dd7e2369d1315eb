"""The statistical model: how likely the signal eigenvectors are, given some sources.

docs/estimator.md derives it. Each unit eigenvector u is a mixture of the sources' responses, plus
an error of variance v = 1/w + ε²/M in each entry: 1/w from the noise, and ε from the array. So its
energy r outside their span, in n complex dimensions, has the likelihood v⁻ⁿ exp(-r/v). The prior on
v is a mixture of inverse-gamma laws, one for each grade of array, and integrates to Student's law:

    L(r, n) = Σ π Γ(n + α) / Γ(α) · bᵅ / (b + r)ⁿ⁺ᵅ.

An eigenvector may also be a *stray*, which points anywhere. Densities are relative to a stray's.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from pipeline.covariance.rank import CERTAIN, few_snapshots, noise_ceilings
from pipeline.covariance.subspace import Subspace
from pipeline.model.types import Complexes, Reals

USUAL_ERROR = 0.07  # ε of channels within ±1 dB and ±2°
GROSS_ERROR = 0.5  # a faulty channel, or sources that are missing from the model
# The chance of a stray. For an eigenvector that is surely not noise, it grows from the first figure
# to the second as the square of its weakness beside the strongest, whose errors most strays are.
# Then, for one that noise may have made; and for one that noise did make, but a stated count needs.
STRAY_FIRST, _STRAY_WEAK, _STRAY_DOUBTFUL, _STRAY_FORCED = 1e-4, 0.3, 0.8, 0.999
# The chance of either fault: channels that are not coherent, which make strays of half of the
# eigenvectors, and channels whose phases are arbitrary.
_FAULTY = 0.01
_UNCALIBRATED_GAINS = 0.1  # the ε in amplitude of the second kind
_BEST_KNOWN = 200  # the α of the noise's part: w is a large-sample figure, good to about 7%
MOST_COUNTED = 24


class Grade(NamedTuple):
    """One kind of array that the prior allows."""

    probability: float
    error: float  # ε: the RMS error of an element's complex response, relative to it
    shape: float = 1.0  # α: ε² is known as well as this many complex samples would show it


Prior = tuple[Grade, ...]


def prior_for(array_error: float | None) -> Prior:
    """A stated or measured error is believed, but the array may have become worse since."""
    if array_error is None:
        return Grade(0.4, 0.0), Grade(0.5, USUAL_ERROR), Grade(0.1, GROSS_ERROR)
    worse = max(2 * array_error, USUAL_ERROR)
    return Grade(0.95, array_error, 4.0), Grade(0.04, worse), Grade(0.01, max(worse, GROSS_ERROR))


class Slice(NamedTuple):
    frequency_hz: float
    snapshots: float
    rank: int  # how many eigenvectors are used
    certain: int  # how many of them are surely not noise
    signal: float  # the sum of their powers
    noise_known: bool
    is_quiet: bool  # the array's usual error is at least twice the noise in every eigenvector


class Eigenvectors:
    """The data of B slices: unit rows (B, d, M), zero beyond a slice's rank, and their table."""

    def __init__(self, prior: Prior, slices: list[Slice], vectors: Complexes, table: Reals) -> None:
        self.prior, self.slices, self.vectors, self._table = prior, slices, vectors, table
        self.may_be_ideal = not prior[0].error
        self.powers = table[..., 0]  # (B, d): eigenvalues less the noise, in units of the noise
        self.noise_weights = table[..., 1]  # w
        self.strays = table[..., 2]  # the chance of being one

    @classmethod
    def of(cls, subspaces: list[Subspace], ranks: list[int], prior: Prior) -> "Eigenvectors":
        channels, width = len(subspaces[0].vectors), max(*ranks, 1)
        quiet = 4 * channels / (prior[0].error or USUAL_ERROR) ** 2
        slices, table, vectors = [], [], np.zeros((len(ranks), width, channels), complex)
        for row, (found, used) in enumerate(zip(subspaces, ranks, strict=True)):
            vectors[row, :used] = found.vectors.T[:used]
            noise, snapshots = found.noise or 1.0, found.snapshots
            is_known = snapshots > few_snapshots(channels)
            ceiling = noise_ceilings(channels, snapshots, CERTAIN)[0] if is_known else math.inf
            ratios = [value / noise for value in found.values.tolist()[:used]]
            certain = sum([ratio > ceiling for ratio in ratios[: found.rank]])
            rows, signal = [(0.0, 1.0, 1.0)] * width, 0.0
            for index, ratio in enumerate(ratios):
                power, stray = max(ratio - 1, 1e-6), _STRAY_FORCED
                if index < certain:
                    stray = min(STRAY_FIRST * ((ratios[0] - 1) / power) ** 2, _STRAY_WEAK)
                elif index < found.rank:
                    stray = _STRAY_DOUBTFUL
                rows[index] = power, _weight(ratio, channels, snapshots), stray
                signal += power
            facts = used, certain, signal, is_known, is_known and rows[used - 1][1] > quiet
            slices.append(Slice(found.frequency_hz, snapshots, *facts))
            table.append(rows)
        return cls(prior, slices, vectors, np.array(table))

    @classmethod
    def plain(cls, rows: Complexes, frequency_hz: float) -> "Eigenvectors":
        """One slice of any rows (d, M), without noise, for finding the responses nearest them."""
        vectors = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
        facts = Slice(frequency_hz, 1.0, len(rows), len(rows), len(rows), True, False)
        table = np.tile([1.0, 1e9, STRAY_FIRST], (1, len(rows), 1))
        return cls((Grade(1.0, USUAL_ERROR),), [facts], vectors[None], table)

    def take(self, rows: list[int]) -> "Eigenvectors":
        """`rows` must rise."""
        if len(rows) == len(self.slices):
            return self
        slices = [self.slices[row] for row in rows]
        return Eigenvectors(self.prior, slices, self.vectors[rows], self._table[rows])

    @cached_property
    def laws(self) -> tuple[Reals, Reals, Reals]:
        """α, b and log(π bᵅ / Γ(α)), each (B, C, d), which give v its mean and spread by grade."""
        probabilities, errors, own_shapes = np.array(self.prior).T[..., None]
        noise, errors = 1 / self.noise_weights[:, None], errors**2 / self.vectors.shape[2]
        known = np.array([[[min(each.snapshots, _BEST_KNOWN)]] for each in self.slices])
        shapes = (noise + errors) ** 2 / (errors**2 / own_shapes + noise**2 / known)
        scales = shapes * (noise + errors)
        return shapes, scales, np.log(probabilities) + shapes * np.log(scales) - gammaln(shapes)

    def excess(self, residuals: Reals, dimensions: Reals) -> Reals:
        """The share of each eigenvector (B, d) that is left, beyond any that noise would leave."""
        return np.maximum(residuals - noise_limit(dimensions) / self.noise_weights, 0)

    def leaks(self, shares: Reals) -> Reals:
        """What these shares of the other eigenvectors, as a background, would put into each."""
        left = self.powers * shares
        others = left.sum(axis=-1, keepdims=True) - left
        return others / ((self.vectors.shape[2] - 1) * self.powers + 1e-100)

    def log_likelihoods(self, residuals: Reals, dimensions: Reals) -> Reals:
        """The terms of log L, (..., B, C, d), for residuals and dimensions (..., B, d)."""
        shapes, scales, log_factors = self.laws
        shapes = shapes + dimensions[..., None, :]
        return log_factors + gammaln(shapes) - shapes * np.log(scales + residuals[..., None, :])

    def weights(self, residuals: Reals, dimensions: Reals) -> Reals:
        """The posterior mean of 1/v, (B, d)."""
        residuals = residuals + self.leaks(self.excess(residuals, dimensions))
        precisions = (self.laws[0] + dimensions[:, None]) / (self.laws[1] + residuals[:, None])
        return (posterior(self.log_likelihoods(residuals, dimensions)) * precisions).sum(axis=1)

    def with_strays(self, explained: Reals) -> Reals:
        """The log likelihood (B, n) of n models, from each eigenvector's (B, n, d) if no stray."""
        chances = np.array([self.strays, np.maximum(self.strays, 0.5)])[:, :, None]
        chances[1, ..., 0] = chances[0, ..., 0]
        each = np.logaddexp(explained + np.log1p(1e-15 - chances), np.log(chances)).sum(axis=3)
        return np.logaddexp(each[0], each[1] + math.log(_FAULTY))

    def without_sources(self, row: int) -> tuple[float, float]:
        """The log evidence that all of a slice's are strays, and that the array is uncalibrated.

        An uncalibrated array sees a source as equal amplitudes with uniformly random phases.
        """
        channels, explained = self.vectors.shape[2], np.full((1, 1, self.strays.shape[1]), -np.inf)
        uneven = 1 - float(np.abs(self.vectors[row, 0]).sum()) ** 2 / channels
        variance = 1 / float(self.noise_weights[row, 0]) + _UNCALIBRATED_GAINS**2 / channels
        density = (channels - 1) / 2 * math.log(channels / (4 * math.pi * variance))
        density += math.log(_FAULTY * channels**0.5) - math.lgamma(channels)
        strays = float(self.take([row]).with_strays(explained)[0, 0])
        return strays, strays - math.log(self.strays[row, 0]) + density - uneven / variance


def posterior(terms: Reals) -> Reals:
    """Each grade's probability, from the terms (B, C, d) of log L."""
    return np.exp(terms - np.logaddexp.reduce(terms, axis=1, keepdims=True))


def noise_limit(dimensions: Any) -> Any:
    """What noise of unit variance leaves in so many dimensions, in 99 windows of 100."""
    return dimensions + 2.33 * dimensions**0.5 + 1.5  # the gamma law, by Cornish and Fisher


def _weight(ratio: float, channels: int, snapshots: float) -> float:
    """w, for an eigenvalue `ratio` times the noise.

    For a source s times the noise, w = N s² / (1 + s) in a long window. In a short one, c = M / N,
    the eigenvalue is (1 + s)(1 + c / s) and the vector fades to noise at s = √c.
    """
    crowding = (channels - 1) / snapshots
    excess = max(ratio - 1 - crowding, 2 * crowding**0.5)
    strength = (excess + abs(excess * excess - 4 * crowding) ** 0.5) / 2
    return snapshots * strength * (strength + crowding) / (1 + strength)
