"""The statistical model: how likely the signal eigenvectors are, given some sources.

docs/estimator.md derives it. Each unit eigenvector u is a mixture of the sources' responses, plus
an error of variance v = 1/w + ε²/M in each entry: 1/w from the noise, and ε from the array. So its
energy r outside their span, in n complex dimensions, has the likelihood v⁻ⁿ exp(-r/v). The prior on
v is a mixture of inverse-gamma laws, one for each grade of array, and integrates to Student's law:

    L(r, n) = Σ π Γ(n + α) / Γ(α) · bᵅ / (b + r)ⁿ⁺ᵅ.

An eigenvector may also be a *stray*, which points anywhere. Densities are relative to a stray's.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from pipeline.covariance.rank import CERTAIN, few_snapshots, noise_ceilings
from pipeline.covariance.subspace import Subspaces
from pipeline.model.types import Complexes, Indices, Mask, Reals


class Grade(NamedTuple):
    """One kind of array that the prior allows."""

    probability: float
    error: float  # ε: the RMS error of an element's complex response, relative to it
    shape: float = 1.0  # α: ε² is known as well as this many complex samples would show it


Prior = tuple[Grade, ...]

USUAL_ERROR = 0.07  # channels within ±1 dB and ±2°
_GROSS_ERROR = 0.5  # a faulty channel, or sources that are missing from the model
# The chance of a stray. For an eigenvector that is surely not noise, it grows from the first figure
# to the second as the square of its weakness beside the strongest, whose errors most strays are.
# Then, for one that noise may have made; and for one that noise did make, but a stated count needs.
_STRAY_FIRST, _STRAY_WEAK, _STRAY_DOUBTFUL, _STRAY_FORCED = 1e-4, 0.3, 0.8, 0.999
_UNCALIBRATED = 0.01  # the chance that the channels' phases are arbitrary
_UNCALIBRATED_GAINS = 0.1  # their ε in amplitude
_BEST_KNOWN = 200  # the α of the noise's part: w is a large-sample figure, good to about 7%
_MOST_LEAK = 1e4
MOST_COUNTED = 24


def prior_for(array_error: float | None) -> Prior:
    """A stated or measured error is believed, but the array may have become worse since."""
    if array_error is None:
        return Grade(0.4, 0.0), Grade(0.5, USUAL_ERROR), Grade(0.1, _GROSS_ERROR)
    worse = max(2 * array_error, USUAL_ERROR)
    return Grade(0.95, array_error, 4.0), Grade(0.04, worse), Grade(0.01, max(worse, _GROSS_ERROR))


@dataclass(eq=False)
class Eigenvectors:
    """The data of B slices, each with up to d eigenvectors, and the prior's C grades for each."""

    prior: Prior
    vectors: Complexes  # (B, d, M), unit rows; zero beyond a slice's rank
    ranks: Indices  # (B,)
    frequencies_hz: Reals
    snapshots: Reals
    noise_known: Mask
    is_quiet: Mask  # any usual error would stand out from the noise, and an ideal array is possible
    powers: Reals  # (B, d): eigenvalues less the noise, in units of the noise
    noise: Reals  # (B, d): 1/w
    strays: Reals  # (B, d): the chance of being one

    @classmethod
    def of(cls, subspaces: Subspaces, ranks: list[int], prior: Prior) -> "Eigenvectors":
        channels, width = subspaces.vectors.shape[1], max(*ranks, 1)
        facts = subspaces.ranks, subspaces.snapshots, subspaces.noises, subspaces.values[:, :width]
        rows = zip(ranks, *(each.tolist() for each in facts), strict=True)
        table = [_describe(channels, width, *row) for row in rows]
        quiet = 0.0 if prior[0].error else USUAL_ERROR**2 / (4 * channels)
        is_quiet = np.array(
            [row[rank - 1][1] < quiet for row, rank in zip(table, ranks, strict=True)]
        )
        is_known = subspaces.snapshots > few_snapshots(channels)
        powers, noise, strays = np.array(table).transpose(2, 0, 1)
        vectors = subspaces.vectors[..., :width].mT
        if min(ranks) < width:
            vectors = vectors * (powers > 0)[..., None]
        slices = np.array(ranks), subspaces.frequencies_hz, subspaces.snapshots
        return cls(prior, vectors, *slices, is_known, is_quiet & is_known, powers, noise, strays)

    @classmethod
    def plain(cls, rows: Complexes, frequency_hz: float) -> "Eigenvectors":
        """One slice of any rows (d, M), without noise, for finding the responses nearest them."""
        vectors = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
        ones, one = np.ones((1, len(rows))), np.ones(1)
        slices = np.array([len(rows)]), frequency_hz * one, one, one > 0, one < 0
        prior = (Grade(1.0, USUAL_ERROR),)
        return cls(prior, vectors[None], *slices, ones, 1e-9 * ones, _STRAY_FIRST * ones)

    def __len__(self) -> int:
        return len(self.ranks)

    def take(self, rows: Indices | list[int]) -> "Eigenvectors":
        """`rows` must rise."""
        if len(rows) == len(self):
            return self
        fields = (getattr(self, name).take(rows, 0) for name in self.__match_args__[1:])
        part = Eigenvectors(self.prior, *fields)
        part.laws = self.laws.take(rows, 1)
        return part

    def certain(self, row: int) -> int:
        """How many of a slice's eigenvectors are surely not noise."""
        return sum(stray <= _STRAY_WEAK for stray in self.strays[row].tolist())

    @cached_property
    def log_strays(self) -> Reals:
        return np.log(self.strays)

    @cached_property
    def laws(self) -> Reals:
        """α, b and log(π bᵅ / Γ(α)), each (B, C, d), which give v its mean and spread by grade."""
        probabilities, errors, spreads = _columns(self.prior, self.vectors.shape[2])
        noise = self.noise[:, None]
        means, known = noise + errors, np.minimum(self.snapshots, _BEST_KNOWN)[:, None, None]
        shapes = means * means / (spreads + noise * noise / known)
        scales = shapes * means
        chances = probabilities * (1 + 1e-15 - self.strays)[:, None]
        return np.array(
            [shapes, scales, np.log(chances) + shapes * np.log(scales) - gammaln(shapes)]
        )

    def leaks(self, residuals: Reals, dimensions: Reals) -> Reals:
        """The share of each eigenvector (B, d) that the stronger ones' error could account for.

        An error that varies within the window or the band acts as noise, of its power in one
        dimension. So a weak eigenvector says little until the strong ones are explained.
        """
        errors = self.powers * np.maximum(residuals - dimensions * self.noise, 0)
        outside = self.vectors.shape[2] - 1
        return (errors.cumsum(axis=1) - errors) / (outside * self.powers + 1e-300)

    def log_likelihoods(self, residuals: Reals, dimensions: Reals) -> Reals:
        """The terms of log L, (..., B, C, d), for residuals and dimensions (..., B, d)."""
        shapes, scales, log_factors = self.laws
        shapes = shapes + dimensions[..., None, :]
        return log_factors + gammaln(shapes) - shapes * np.log(scales + residuals[..., None, :])

    def weights(self, residuals: Reals, dimensions: Reals) -> Reals:
        """The posterior mean of 1/v, (B, d). It is w, in a quiet slice that seems ideal."""
        seems_ideal = self.is_quiet
        if seems_ideal.any():
            seems_ideal = seems_ideal & (residuals < (2 * dimensions + 20) * self.noise).all(axis=1)
            if seems_ideal.all():
                return 1 / self.noise
        if residuals.shape[1] > 1:
            residuals = residuals + np.minimum(self.leaks(residuals, dimensions), _MOST_LEAK)
        shares = posterior(self.log_likelihoods(residuals, dimensions))
        precisions = (self.laws[0] + dimensions[:, None]) / (self.laws[1] + residuals[:, None])
        return np.where(seems_ideal[:, None], 1 / self.noise, (shares * precisions).sum(axis=1))

    @cached_property
    def without_sources(self) -> list[list[float]]:
        """For each slice, the log evidence that all are strays, and that the array is uncalibrated.

        An uncalibrated array sees a source as equal amplitudes with uniformly random phases.
        """
        channels = self.vectors.shape[2]
        uneven = 1 - np.abs(self.vectors[:, 0]).sum(axis=1) ** 2 / channels
        variance = self.noise[:, 0] + _UNCALIBRATED_GAINS**2 / channels
        density = (channels - 1) / 2 * np.log(channels / (4 * np.pi * variance)) - uneven / variance
        constant = math.log(_UNCALIBRATED * channels**0.5) - math.lgamma(channels)
        strays = self.log_strays.sum(axis=1)
        return np.column_stack(
            [strays, strays - self.log_strays[:, 0] + constant + density]
        ).tolist()


def posterior(terms: Reals) -> Reals:
    """Each grade's probability, from the terms (B, C, d) of log L."""
    return np.exp(terms - np.logaddexp.reduce(terms, axis=1, keepdims=True))


@lru_cache(maxsize=256)
def span_terms(channels: int, sources: int, width: int) -> tuple[Reals, Reals]:
    """For each eigenvector, the dimensions outside the span, and the log of its density's constant.

    The i-th is orthogonal to those before it, and otherwise anywhere within the span.
    """
    order = np.arange(width)
    constants = gammaln(np.maximum(sources - order, 1)) - gammaln(channels - order)
    return channels - np.maximum(sources, order + 1.0), constants


def _describe(
    channels: int,
    width: int,
    used: int,
    rank: int,
    snapshots: float,
    noise: float,
    values: list[float],
) -> list[tuple[float, float, float]]:
    """Each eigenvector's power, the variance 1/w of its entries, and its chance of being a stray.

    For a source s times the noise, w = N s² / (1 + s) in a long window. In a short one, c = M / N,
    the eigenvalue is (1 + s)(1 + c / s) and the vector fades to noise at s = √c.
    """
    crowding, described = (channels - 1) / snapshots, []
    certain = math.inf
    if snapshots > few_snapshots(channels):
        certain = noise_ceilings(channels, snapshots, CERTAIN)[0]
    for index, value in enumerate(values[:used]):
        ratio = value / (noise or 1.0)
        excess = max(ratio - 1 - crowding, 2 * crowding**0.5)
        strength = (excess + abs(excess**2 - 4 * crowding) ** 0.5) / 2
        variance = (1 + strength) / (snapshots * strength * (strength + crowding))
        power, strongest = max(ratio - 1, 1e-6), values[0] / (noise or 1.0) - 1
        stray = min(_STRAY_FIRST * max(strongest / power, 1) ** 2, _STRAY_WEAK)
        if ratio < certain or index >= rank:
            stray = _STRAY_DOUBTFUL if index < rank else _STRAY_FORCED
        described.append((power, variance, stray))
    return described + [(0.0, 1.0, 1.0)] * (width - len(described))


@lru_cache(maxsize=16)
def _columns(prior: Prior, channels: int) -> tuple[Reals, Reals, Reals]:
    probabilities, errors, shapes = np.array(prior).T[..., None]
    variances = errors**2 / channels
    return probabilities, variances, variances**2 / shapes
