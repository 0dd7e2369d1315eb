"""The subspace fit's cost to second order, and the Gauss-Newton step on it, for B fits at once.

The cost is Σ W r: each eigenvector's energy r = ‖P⊥ u‖² outside the span of the responses A, times
its weight W. The amplitudes C = A⁺U are eliminated by variable projection (Golub and Pereyra,
1973), with Kaufman's Jacobian. With D the derivatives of the responses,

    descent = 2 Re diag(Dᴴ P⊥ U W Cᴴ)        Hessian = 2 Re[(Dᴴ P⊥ D) ∘ (C W Cᴴ)ᵀ].

The P parameters are ordered by coordinate, then by source.
"""

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from pipeline.estimation.evidence import Eigenvectors
from pipeline.model.manifold import Manifold
from pipeline.model.places import INVERSE_RANGE
from pipeline.model.region import Region
from pipeline.model.types import Complexes, Mask, Reals

# The share of a source's power that its motion within a window, or its bandwidth, may spread along
# its derivatives. An even sweep through a quarter of a beamwidth spreads this much.
SPREAD = 0.015
# Prior odds that a source is off the horizon: above it, and below an array that looks down on its
# sources. Then that it is near: without a far limit on range, and with one.
_RAISED, _LOWERED, _NEAR, _NEAR_IF_LIMITED = 1.5, 100, 1 / 5, 10
_BEYOND_NEAR_LIMIT = 50  # times nearer: a fit may go there, so as to recognise such a source

identity = lru_cache(maxsize=64)(np.eye)


class Parameters:
    """The layout and the prior of the P parameters of `count` sources."""

    def __init__(self, region: Region, count: int) -> None:
        self.axes = axes = np.repeat(region.seen, count)
        self.sources = np.resize(np.arange(count), len(axes))
        self.index = 3 * self.sources + axes  # into flattened coordinates
        self.low, self.high, self.usual = region.low[axes], region.high[axes], region.usual[axes]
        self.limit = np.where(axes == INVERSE_RANGE, self.high, np.inf)
        self.high[axes == INVERSE_RANGE] *= _BEYOND_NEAR_LIMIT
        self.low[axes == INVERSE_RANGE] = 0
        near = _NEAR_IF_LIMITED if region.box[INVERSE_RANGE, 0] else _NEAR
        raised = _LOWERED if region.level_side < 0 else _RAISED
        self.log_odds = np.log([1, raised, near])[axes]  # that each is not at its usual value
        self.log_usual = -float(np.logaddexp(0, self.log_odds) @ np.isfinite(self.usual))
        # That of a Gaussian as high as the uniform prior, which keeps every Hessian invertible.
        self.prior_precision = math.tau / np.ptp(region.box, axis=1)[axes] ** 2
        self.prior_hessian = np.diag(self.prior_precision)


parameters_of = lru_cache(maxsize=128)(Parameters)


def responses(manifold: Manifold, coordinates: Reals, frequencies_hz: Reals) -> Complexes:
    """For coordinates (B, K, 3), the responses and then their derivatives, (B, K + P, M)."""
    batch, count, _ = coordinates.shape
    frequency_hz = frequencies_hz.repeat(count) if batch > 1 else float(frequencies_hz[0])
    rows = manifold.respond(coordinates.reshape(-1, 3), frequency_hz)
    channels = rows.shape[2]
    if batch == 1:
        return rows.reshape(1, -1, channels)
    return rows.reshape(-1, batch, count, channels).swapaxes(0, 1).reshape(batch, -1, channels)


class Expansion:
    def __init__(self, data: Eigenvectors, manifold: Manifold, coordinates: Reals) -> None:
        self.data, self.manifold, self.coordinates = data, manifold, coordinates
        self.count = count = coordinates.shape[1]
        self.parameters = parameters_of(manifold.region, count)
        size = len(self.parameters.index)
        self.rows = responses(manifold, coordinates, data.frequencies_hz)
        rows = np.concatenate([self.rows, data.vectors], axis=1)
        # One product holds every inner product needed; its Schur complement applies P⊥.
        products = rows.conj() @ rows.mT
        self.overlaps = products[:, :count, :count]
        inverse = inverses(self.overlaps + _loading(count, rows.shape[2]))
        inside = inverse @ products[:, :count, count:]
        outside = products[:, count:, count:] - products[:, count:, :count] @ inside
        self.projected_norms = 1 / inverse.diagonal(0, 1, 2).real  # of each off the others, (B, K)
        self.amplitudes = inside[..., size:]  # (B, K, d)
        self.slopes = outside[:, :size, :size]  # Dᴴ P⊥ D
        self.mixed = outside[:, :size, size:]  # Dᴴ P⊥ U
        self.residuals = np.abs(outside.diagonal(0, 1, 2)[:, size:].real)  # (B, d)
        # The leading parameters along which sources may spread, without spanning everything.
        room = min(size, int(0.7 * (rows.shape[2] - count) / count) * count)
        has_weak = any(
            row[0] * SPREAD > min(filter(None, row), default=0) for row in data.powers.tolist()
        )
        self.spreading = room if has_weak else 0
        self.spread_variances: Reals | None = None  # of each parameter within the window, (B, P)
        if self.spreading:
            self._allow_for_spread()

    @cached_property
    def strengths(self) -> Reals:
        return np.abs(self.amplitudes) ** 2

    def _allow_for_spread(self) -> None:
        """An eigenvector far weaker than a source may lie along that source's derivatives."""
        size, powers = self.spreading, self.data.powers
        sources = self.parameters.sources[:size]
        own = np.matvec(self.strengths, powers)[:, sources] + 1e-300
        may = powers[..., None] < SPREAD * self.projected_norms[:, None, sources] * own[:, None]
        slopes = self.slopes[:, None, :size, :size] * (may[..., None] & may[..., None, :])
        mixed = self.mixed[:, :size].mT * may
        loading = identity(size) * (1e-9 * slopes.real + 1e-30)
        drifts = np.linalg.solve(slopes + loading, mixed[..., None])[..., 0]
        self._unspread = np.abs(self.residuals - np.vecdot(mixed, drifts).real)
        outside = self.rows.shape[2] - self.count
        self._unspread *= outside / (outside - may.sum(axis=2))
        self._may_spread = may.any(axis=2)
        self.spread_variances = np.zeros(self.slopes.shape[:2])
        self.spread_variances[:, :size] = np.vecmat(powers, np.abs(drifts) ** 2) / own

    def unexplained(self, residuals: Reals) -> Reals:
        """Residuals (B, d), without what the sources' angular spread explains."""
        return (
            np.where(self._may_spread, self._unspread, residuals) if self.spreading else residuals
        )


class NewtonStep:
    """The Gauss-Newton step that keeps within the limits, and leaves `held` (B, P) alone.

    `dimensions` (B, d) are those that the parameters leave to each eigenvector's residual.
    """

    def __init__(
        self, point: Expansion, weights: Reals, dimensions: Reals, held: Mask, damping: Reals | None
    ) -> None:
        self.point, self.weights, self.dimensions = point, weights, dimensions
        self.held, self.any_held = held, bool(np.count_nonzero(held))
        parameters, amplitudes = point.parameters, point.amplitudes
        (batch, size), count = held.shape, point.count
        weighted = amplitudes * (2 * weights)[:, None]
        powers = weighted.conj() @ amplitudes.mT
        # How much the cost would rise without each source, (B, K).
        self.likelihood_ratios = powers.diagonal(0, 1, 2).real * point.projected_norms / 2
        by_source = point.slopes.reshape(batch, -1, count, size // count, count)
        hessian = (by_source * powers[:, None, :, None]).real.reshape(batch, size, size)
        mixed = point.mixed.reshape(batch, size // count, count, -1)
        self.descent = descent = np.vecdot(weighted[:, None], mixed).real.reshape(batch, size)
        self.hessian = damped = hessian * _diagonal_boost(size) + parameters.prior_hessian
        inverse = _inverse_of_free(damped, held) if self.any_held else inverses(damped)
        self.covariance = inverse  # zero where held
        if damping is not None:
            damped = self.hessian * (1 + damping[:, None, None] * identity(size))
            inverse = _inverse_of_free(damped, held)

        here = point.coordinates.reshape(batch, -1).take(parameters.index, 1)
        there = here + np.matvec(inverse, descent)
        self.values = np.minimum(np.maximum(there, parameters.low), parameters.high)
        if np.count_nonzero(crossed := self.values != there):
            # A limit that the step crosses holds its parameter, and the others adapt to that.
            there = np.where(crossed, self.values, here)
            rest = descent - np.matvec(damped, there - here)
            there += np.matvec(_inverse_of_free(damped, held | crossed), rest)
            self.values = np.minimum(np.maximum(there, parameters.low), parameters.high)
        self.move = move = self.values - here
        shifts = move[..., None] * amplitudes.take(parameters.sources, 1)
        changes = np.vecdot(shifts.mT, (point.slopes @ shifts - 2 * point.mixed).mT).real
        self.residuals = np.abs(point.residuals + changes)  # predicted

    def coordinates(self) -> Reals:
        coordinates = self.point.coordinates.copy()
        coordinates.reshape(len(coordinates), -1)[:, self.point.parameters.index] = self.values
        return self.point.manifold.region.unmirrored(coordinates)


def _inverse_of_free(hessian: Reals, held: Mask) -> Reals:
    both = ~(held[..., None] | held[:, None])
    return inverses(np.where(both, hessian, identity(held.shape[1]))) * both


def inverses(matrices: NDArray[Any]) -> NDArray[Any]:
    if matrices.shape[1] == 1:
        return 1 / matrices
    if len(matrices) > 1:
        return np.linalg.inv(matrices)
    # For one small matrix, NumPy's checks take several times as long as LAPACK does.
    solve = lapack.zgesv if matrices.dtype.kind == "c" else lapack.dgesv
    return solve(matrices[0], identity(matrices.shape[1]))[2][None]


@lru_cache(maxsize=64)
def _loading(count: int, channels: int) -> Reals:
    """Keeps sources that coincide from making a singular matrix."""
    return 1e-13 * channels * np.eye(count)


@lru_cache(maxsize=64)
def _diagonal_boost(size: int) -> Reals:
    return 1 + 1e-10 * np.eye(size)
