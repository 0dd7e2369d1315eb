"""Weighted subspace fitting on the exact model, by damped Gauss-Newton.

The data Y (d, M) are the weighted signal eigenvectors. The cost ‖P⊥ Y‖², the part of them outside
the span of the steering vectors A, is their negative log-likelihood, so its minimum attains the
Cramér-Rao bound and its Hessian gives the error bars. With the amplitudes C = A⁺Y and the
derivatives D of the steering vectors,

    descent = 2 Re diag(Dᴴ P⊥ Y Cᴴ)        Hessian = 2 Re[(Dᴴ P⊥ D) ∘ (C Cᴴ)ᵀ].

Parameters are ordered by coordinate, then by source, so ranges come last.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from pipeline.estimation.lattice import row_energy
from pipeline.model.manifold import Manifold
from pipeline.model.steering import INVERSE_RANGE
from pipeline.model.types import Complexes, Mask, Reals

_MAX_ITERATIONS = 40
_TOLERANCE = 0.01  # what is left after the last step, squared, in units of the error bar
_INSEPARABLE = 1e-7  # the least share of a response that must lie outside the others' span


@dataclass(eq=False)
class Expansion:
    """The cost to second order around `coordinates` (K, 3)."""

    data: Complexes
    manifold: Manifold
    coordinates: Reals
    responses: Complexes  # (K, M)
    overlaps: Complexes  # AᴴA
    novelty: Reals  # each response's energy outside the span of the others
    amplitudes: Complexes  # (K, d)
    cross_powers: Complexes  # C Cᴴ
    column_costs: Reals
    cost: float
    descent: Reals
    hessian: Reals

    @cached_property
    def gains(self) -> Reals:
        """How much the cost would rise without each source."""
        return self.cross_powers.diagonal().real * self.novelty


def expand(data: Complexes, manifold: Manifold, coordinates: Reals) -> Expansion | None:
    """None if two of the sources cannot be told apart."""
    stack = manifold.respond(coordinates)
    axes, count, channels = len(stack) - 1, len(coordinates), data.shape[1]
    rows = np.concatenate([stack.reshape(-1, channels), data])
    # One product holds every inner product needed; its Schur complement applies P⊥.
    products = rows.conj() @ rows.T
    overlaps, mixed = products[:count, :count], products[:count, count:]
    factors, pivots, singular = lapack.zgetrf(overlaps)
    inverse = lapack.zgetri(factors, pivots)[0]
    crowding = inverse.diagonal().real
    if singular or not all(0 < each * channels * _INSEPARABLE < 1 for each in crowding.tolist()):
        return None
    inside = inverse @ mixed
    outside = products[count:, count:] - mixed.conj().T @ inside

    size = axes * count
    amplitudes = inside[:, size:]
    conjugates = amplitudes.conj()
    powers = conjugates @ amplitudes.T
    curvature = outside[:size, :size].reshape(axes, count, axes, count) * powers[:, None]
    pull = (outside[:size, size:].reshape(axes, count, -1) * conjugates).sum(axis=2)
    column_costs = outside.diagonal()[size:].real
    return Expansion(
        data,
        manifold,
        coordinates,
        responses=stack[0],
        overlaps=overlaps,
        novelty=1 / crowding,
        amplitudes=amplitudes,
        cross_powers=powers.T,
        column_costs=column_costs,
        cost=max(sum(column_costs.tolist()), 0.0),
        descent=2 * pull.real.ravel(),
        hessian=2 * curvature.real.reshape(size, size),
    )


@dataclass(eq=False)
class Fit:
    """The minimum that an expansion predicts, with the `far` sources held at the range limit."""

    expansion: Expansion
    far: Mask
    coordinates: Reals
    cost: float
    stride: float  # the step's size, as the cost it would have if no parameter offset another
    covariance: Reals  # of the parameters, for noise alone; zero for held ranges
    inverse_ranges: Reals  # a held source's is what freeing it alone would give
    inverse_range_variances: Reals

    def __len__(self) -> int:
        return len(self.coordinates)

    @property
    def manifold(self) -> Manifold:
        return self.expansion.manifold

    @cached_property
    def parameters(self) -> int:
        return len(self.covariance) - int(np.count_nonzero(self.far))

    @cached_property
    def noise_cost(self) -> float:
        """The cost's mean, and its variance, if the model is right."""
        columns, channels = self.expansion.data.shape
        return max(columns * (channels - len(self)) - self.parameters / 2, 0.5)

    @cached_property
    def spare(self) -> float:
        """The complex dimensions left to a misfit, which sits in the strongest eigenvectors."""
        energies = row_energy(self.expansion.data)
        columns = float(energies.sum() ** 2 / (energies @ energies))
        return len(self.manifold.geometry) - len(self) - self.parameters / (2 * columns)


def step(expansion: Expansion, far: Mask, damping: float = 0.0) -> Fit:
    region, count = expansion.manifold.region, len(far)
    seen, hessian, descent = region.seen, expansion.hessian, expansion.descent
    here = expansion.coordinates.T[seen].ravel()
    low, high = region.low[seen].repeat(count), region.high[seen].repeat(count)
    held = np.zeros(len(here), bool)
    if INVERSE_RANGE in seen:
        held[-count:] = far

    there = np.where(held, low, here)
    there, covariance = _newton(hessian, descent, here, there, held, damping)
    # A limit that the step crosses holds its parameter, and the others adapt to that.
    while (crossed := (there < low) | (there > high)).any():
        held = held | crossed
        there = np.where(held, np.minimum(np.maximum(there, low), high), here)
        there = _newton(hessian, descent, here, there, held, damping)[0]

    move = there - here
    slope = descent - hessian @ move
    coordinates = expansion.coordinates.copy()
    coordinates.T[seen] = there.reshape(-1, count)
    inverse_ranges, variances = coordinates[:, INVERSE_RANGE], np.full(count, math.inf)
    if INVERSE_RANGE in seen:
        variances = covariance.diagonal()[-count:]
        if far.any():
            rows = hessian[-count:]
            left = (rows - rows @ covariance @ hessian).diagonal(len(here) - count)
            variances = np.where(far, 1 / np.maximum(left, 1e-100), variances)
            inverse_ranges = inverse_ranges + far * slope[-count:] * variances
    cost = max(expansion.cost - float(move @ (descent + slope)) / 2, 0.0)
    stride = float((move * move) @ hessian.diagonal()) / 2
    return Fit(expansion, far, coordinates, cost, stride, covariance, inverse_ranges, variances)


def _newton(
    hessian: Reals, descent: Reals, here: Reals, there: Reals, held: Mask, damping: float
) -> tuple[Reals, Reals]:
    """The minimum with the `held` parameters at `there`, and the inverse Hessian of the rest."""
    free = ~held
    both = free[:, None] & free
    reduced = hessian * both
    diagonal = reduced.ravel()[:: len(held) + 1]
    diagonal *= 1 + damping + 1e-10
    diagonal += held + 1e-100
    inverse, failed = lapack.dposv(reduced, np.diag(free.astype(float)))[1:]
    if failed:
        inverse = np.diag(free / np.abs(diagonal))
    return there + inverse @ (descent - hessian @ (there - here)), inverse


def fit_sources(
    data: Complexes, manifold: Manifold, start: Reals, far: Mask | None = None
) -> Fit | None:
    """The local minimum nearest to `start` (K, 3). None if two of its sources coincide."""
    if far is None or INVERSE_RANGE not in manifold.region.seen:
        far = np.zeros(len(start), bool)
    else:
        start = start.copy()
        start[far, INVERSE_RANGE] = manifold.region.low[INVERSE_RANGE]
    expansion = expand(data, manifold, start)
    if expansion is None:
        return None
    damping = 0.0
    for _ in range(_MAX_ITERATIONS):
        fit = step(expansion, far, damping)
        if not damping and _is_last_step(fit):
            return fit
        if abs(expansion.cost - fit.cost) < _TOLERANCE * expansion.cost / fit.noise_cost:
            break
        trial = expand(data, manifold, fit.coordinates)
        if trial and trial.cost < expansion.cost:
            expansion, damping = trial, damping / 10 if damping > 1e-3 else 0.0
        else:
            damping = max(10 * damping, 1e-2)
    return at_rest(expansion, far)


def at_rest(expansion: Expansion, far: Mask) -> Fit:
    """The error bars at the expansion's own point, without a step."""
    fit = step(expansion, far)
    fit.coordinates, fit.cost = expansion.coordinates, expansion.cost
    fit.inverse_ranges = np.where(far, fit.inverse_ranges, fit.coordinates[:, INVERSE_RANGE])
    return fit


def _is_last_step(fit: Fit) -> bool:
    """Whether the quadratic model is good enough to be taken unchecked.

    It errs by the step's size times the bending of the manifold, which the weakest source's gain
    measures. So following a slow source costs a single evaluation a window.
    """
    gains = fit.expansion.gains.tolist()
    unit = max(min(fit.cost, fit.expansion.cost) / fit.noise_cost, 1e-14 * max(gains))
    stride = max(fit.stride, fit.expansion.cost - fit.cost)
    return stride * min(1.0, (stride + 10 * unit) / (min(gains) + 1e-300)) <= _TOLERANCE * unit
