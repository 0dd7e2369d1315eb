"""The subspace fit's cost to second order, and the Gauss-Newton step on it, for B fits at once.

The cost is Σ W r: each eigenvector's energy r = ‖P⊥ u‖² outside the span of the responses A, times
its weight W. The amplitudes C = A⁺U are eliminated by variable projection (Golub and Pereyra,
1973), with Kaufman's Jacobian. With D the derivatives of the responses,

    descent = 2 Re diag(Dᴴ P⊥ U W Cᴴ)        Hessian = 2 Re[(Dᴴ P⊥ D) ∘ (C W Cᴴ)ᵀ].

The P parameters are ordered by coordinate, then by source.
"""

import math
from functools import lru_cache

import numpy as np

from pipeline.estimation.evidence import Eigenvectors
from pipeline.estimation.small_matrices import identity, solve
from pipeline.model.manifold import Manifold
from pipeline.model.places import INVERSE_RANGE
from pipeline.model.region import Region
from pipeline.model.types import Complexes, Reals

Held = tuple[bool, ...]  # for each parameter, whether a step must leave it alone

# Prior odds that a source is off the horizon: above it, and below an array that looks down on its
# sources. Then that it is near: without a far limit on range, and with one.
_RAISED, _LOWERED, _NEAR, _NEAR_IF_LIMITED = 1 / 9, 100, 1 / 5, 10
_BEYOND_NEAR_LIMIT = 50  # times nearer: a fit may go there, so as to recognise such a source


@lru_cache(maxsize=128)
class Parameters:
    """The layout and the prior of the P parameters of `count` sources."""

    def __init__(self, region: Region, count: int, channels: int) -> None:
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
        self.precision = math.tau / np.ptp(region.box, axis=1)[axes] ** 2
        self.listed = np.c_[self.usual, self.low, self.precision, self.log_odds].tolist()
        self.loading = 1e-13 * channels * identity(count, dtype=complex)  # as sources may coincide
        self._masks = lru_cache(maxsize=256)(self._masks_for)

    def restricted(self, hessians: Reals, held: list[Held], damping: list[float]) -> list[Reals]:
        """Systems whose solutions are the inverse Hessians, with the prior, of what is free."""
        masks = np.array(list(map(self._masks, held, damping)))
        return [hessians * masks[:, 0] + masks[:, 1], masks[:, 2]]

    def _masks_for(self, held: Held, damping: float) -> Reals:
        free = 1.0 - np.array(held)
        kept = np.outer(free, free) + np.diag(free * (damping + 1e-10))
        return np.array([kept, np.diag(self.precision * (1 + free * damping)), np.diag(free)])


def responses(manifold: Manifold, coordinates: Reals, data: Eigenvectors) -> Complexes:
    """For coordinates (B, K, 3), the responses and then their derivatives, (B, K + P, M)."""
    batch, count, _ = coordinates.shape
    if batch == 1:
        rows = manifold.respond(coordinates[0], data.slices[0].frequency_hz)
        return rows.reshape(1, -1, rows.shape[2])
    frequencies_hz = np.repeat([each.frequency_hz for each in data.slices], count)
    rows = manifold.respond(coordinates.reshape(-1, 3), frequencies_hz)
    channels = rows.shape[2]
    return rows.reshape(-1, batch, count, channels).swapaxes(0, 1).reshape(batch, -1, channels)


class Expansion:
    def __init__(self, data: Eigenvectors, manifold: Manifold, coordinates: Reals) -> None:
        self.data, self.manifold, self.coordinates = data, manifold, coordinates
        self.rows = responses(manifold, coordinates, data)
        self.count = count = coordinates.shape[1]
        self.channels = self.rows.shape[2]
        self.parameters = parameters = Parameters(manifold.region, count, self.channels)
        size = len(parameters.listed)
        rows = np.concatenate([self.rows, data.vectors], axis=1)
        # One product holds every inner product needed; its Schur complement applies P⊥.
        products = rows.conj() @ rows.mT
        self.overlaps = products[:, :count, :count]
        inverse = solve(self.overlaps + parameters.loading, identity(count, dtype=complex)[None])
        inside = inverse @ products[:, :count, count:]
        outside = products[:, count:, count:] - products[:, count:, :count] @ inside
        self.energies = self.overlaps.diagonal(0, 1, 2).real  # of the responses, (B, K)
        self.projected_norms = 1 / inverse.diagonal(0, 1, 2).real  # of each off the others
        self.amplitudes = inside[..., size:]  # (B, K, d)
        self.slopes = outside[:, :size, :size]  # Dᴴ P⊥ D
        self.mixed = outside[:, :size, size:]  # Dᴴ P⊥ U
        self.residuals = abs(outside.diagonal(0, 1, 2)[:, size:])  # (B, d)


class NewtonStep:
    """The Gauss-Newton step that keeps within the limits, and leaves what is `held` alone."""

    def __init__(
        self, point: Expansion, weights: Reals, held: list[Held], damping: list[float]
    ) -> None:
        self.point, self.weights, self.held = point, weights, held
        parameters, batch = point.parameters, len(held)
        self._amplitudes = amplitudes = point.amplitudes.take(parameters.sources, 1)
        weighted = amplitudes * (weights + weights)[:, None]
        powers = weighted.conj() @ amplitudes.mT
        # Twice what the cost would rise by without each source, (B, K).
        self.deviances = powers.diagonal(0, 1, 2).real[:, : point.count] * point.projected_norms
        self.hessian = hessian = (point.slopes * powers).real
        descent = np.vecdot(weighted, point.mixed).real
        self.system = parameters.restricted(hessian, held, [0.0] * batch)
        self.covariance = inverse = solve(*self.system)
        if any(damping):
            inverse = solve(*parameters.restricted(hessian, held, damping))

        here = point.coordinates.reshape(batch, -1).take(parameters.index, 1)
        move = np.matvec(inverse, descent)
        there = here + move
        if np.count_nonzero(crossed := (there < parameters.low) | (there > parameters.high)):
            # A limit that the step crosses holds its parameter, and the others adapt to that.
            there = np.where(crossed, there.clip(parameters.low, parameters.high), here)
            stopped = list(map(tuple, (crossed | held).tolist()))
            inverse = solve(*parameters.restricted(hessian, stopped, damping))
            there += np.matvec(inverse, descent - np.matvec(hessian, there - here))
            there = there.clip(parameters.low, parameters.high)
            move = there - here
        self.move, slope = move, descent - np.matvec(hessian, move)
        self.double_gains = np.vecdot(move, descent + slope)  # twice the fall in cost
        coordinates = point.coordinates.copy()
        coordinates.reshape(batch, -1)[:, parameters.index] = there
        self.coordinates = point.manifold.region.unmirrored(coordinates)

        # What each parameter is, or if it is held, would be if it alone were freed (Rao's score).
        self.estimates = there
        if any(map(any, held)):
            curvatures = hessian.diagonal(0, 1, 2) - np.vecdot(hessian @ self.covariance, hessian)
            freed = np.array(held) / (abs(curvatures) + parameters.precision)
            self.covariance = self.covariance + freed[:, None] * identity(len(parameters.listed))
            self.estimates = there + freed * slope
        self.variances = abs(self.covariance.diagonal(0, 1, 2))

    def residuals(self) -> Reals:
        """Those (B, d) predicted at the step's end."""
        point, shifts = self.point, self.move[..., None] * self._amplitudes
        changes = np.vecdot(shifts.mT, (point.slopes @ shifts - 2 * point.mixed).mT).real
        return abs(point.residuals + changes)
