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
from functools import cached_property, lru_cache
from operator import or_, truediv
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pipeline.estimation.grid.lattice import row_energy
from pipeline.model.manifold import Manifold
from pipeline.model.places import INVERSE_RANGE
from pipeline.model.region import Region
from pipeline.model.types import Complexes, Indices, Mask, Reals

# The most of a source's energy that its motion within a window is expected to spill.
SMEAR = 0.015

_MAX_ITERATIONS = 40
_TOLERANCE = 0.01  # what is left after the last step, squared, in units of the error bar
_INSEPARABLE = 1e-7  # the least share of a response that must lie outside the others' span


@dataclass(eq=False, slots=True)
class Expansion:
    """The cost to second order around `coordinates` (K, 3)."""

    data: Complexes
    manifold: Manifold
    coordinates: Reals
    responses: Complexes  # (K, M)
    overlaps: Complexes  # AᴴA
    outside: Complexes  # [D Y]ᴴ P⊥ [D Y]
    amplitudes: Complexes  # (K, d)
    cross_powers: Complexes  # C Cᴴ
    novelty: list[float]  # each response's energy outside the span of the others
    gains: list[float]  # how much the cost would rise without each source
    column_costs: list[float]
    cost: float
    columns: float  # how many eigenvectors share the energy, in effect
    descent: Reals
    hessian: Reals


def expand(data: Complexes, manifold: Manifold, coordinates: Reals) -> Expansion | None:
    """None if two of the sources cannot be told apart."""
    stack = manifold.respond(coordinates)
    axes, count, channels = len(stack) - 1, len(coordinates), data.shape[1]
    size = axes * count
    rows = np.concatenate([stack.reshape(-1, channels), data])
    # One product holds every inner product needed; its Schur complement applies P⊥.
    products = rows.conj() @ rows.T
    overlaps = products[:count, :count]
    inverse, singular = lapack.zgesv(overlaps, _identity(count))[2:]
    crowding = inverse.diagonal().real.tolist()
    if singular or not 0 < min(crowding) <= max(crowding) < 1 / (channels * _INSEPARABLE):
        return None
    inside = inverse @ products[:count, count:]
    outside = products[count:, count:] - products[count:, :count] @ inside

    amplitudes = inside[:, size:]
    conjugates = amplitudes.conj()
    powers = conjugates @ amplitudes.T
    twice = powers + powers
    hessian = (outside[:size, :size].reshape(axes, count, axes, count) * twice[:, None]).real
    descent = 2 * np.vecdot(amplitudes, outside[:size, size:].reshape(axes, count, -1)).real
    column_costs = outside.diagonal()[size:].real.tolist()
    energies = products.diagonal()[count + size :].real.tolist()
    return Expansion(
        data,
        manifold,
        coordinates,
        responses=stack[0],
        overlaps=overlaps,
        outside=outside,
        amplitudes=amplitudes,
        cross_powers=powers.T,
        novelty=[1 / each for each in crowding],
        gains=list(map(truediv, powers.diagonal().real.tolist(), crowding)),
        column_costs=column_costs,
        cost=max(sum(column_costs), 0.0),
        columns=(sum(energies) / (math.hypot(*energies) or 1.0)) ** 2 or 1.0,
        descent=descent.ravel(),
        hessian=hessian.reshape(size, size),
    )


_identity = lru_cache(maxsize=64)(np.eye)


class Motion(NamedTuple):
    """Motion, and bandwidth, add eigenvalues along the derivatives of a source's response."""

    variances: Reals  # of each parameter within the window
    cost: float  # what is left outside the derivatives too
    noise_limit: float  # of that cost


@dataclass(eq=False)
class Fit:
    """The minimum that an expansion predicts, with the `far` sources held at the range limit."""

    expansion: Expansion
    far: Mask
    coordinates: Reals
    cost: float
    stride: float  # the step's size, as the cost it would have if no parameter offset another
    covariance: Reals  # of the parameters, for noise alone; zero for held ranges
    inverse_ranges: list[float]  # a held source's is what freeing it alone would give
    inverse_range_variances: list[float]

    def __post_init__(self) -> None:
        columns, channels = self.expansion.data.shape
        self.manifold, outside = self.expansion.manifold, channels - len(self.far)
        self.parameters = len(self.covariance) - sum(self.far.tolist())
        # The cost's mean, and its variance, if the model is right.
        self.noise_cost = max(columns * outside - self.parameters / 2, 0.5)
        # The complex dimensions left to a misfit, which sits in the strongest eigenvectors.
        self.spare = outside - self.parameters / (2 * self.expansion.columns)

    def __len__(self) -> int:
        return len(self.far)

    @cached_property
    def motion(self) -> Motion | None:
        """None unless there are eigenvalues to spare, and little enough spilt into them."""
        expansion, size = self.expansion, len(self.covariance)
        columns, channels = expansion.data.shape
        freedom = columns * (channels - len(self) - size)
        if columns <= len(self) or freedom < columns * channels / 4:
            return None
        mixed = expansion.outside[:size, size:]
        drifts, singular = lapack.zgesv(expansion.outside[:size, :size], mixed)[2:]
        spilt = float(np.vdot(mixed, drifts).real)
        powers = expansion.cross_powers.diagonal().real
        if singular or not spilt <= SMEAR * channels * powers.max():
            return None
        variances = row_energy(drifts).reshape(-1, len(self)) / (powers + 1e-300)
        return Motion(variances.ravel(), expansion.cost - spilt, noise_limit(freedom))

    @property
    def smear(self) -> Reals | None:
        """Each parameter's variance within the window, if motion explains what noise does not."""
        motion = self.motion
        return motion.variances if motion and motion.cost <= motion.noise_limit else None


def noise_limit(mean_cost: float) -> float:
    """The cost that noise alone exceeds in under one window in a hundred."""
    return mean_cost + 2.5 * math.sqrt(mean_cost) + 2


def step(expansion: Expansion, far: Mask, damping: float = 0.0) -> Fit:
    region, count = expansion.manifold.region, len(far)
    hessian, descent = expansion.hessian, expansion.descent
    places, low, high = _parameters(region, count)
    here = expansion.coordinates.take(places)
    held = [False] * (len(here) - count) + far.tolist()

    move, covariance = _newton(hessian, descent, held, damping)
    there = here + move
    # A limit that the step crosses holds its parameter, and the others adapt to that.
    while any(crossed := ((there < low) | (there > high)).tolist()):
        held = list(map(or_, held, crossed))
        there = np.where(held, np.minimum(np.maximum(there, low), high), here)
        there += _newton(hessian, descent - hessian @ (there - here), held, damping)[0]
        move = there - here

    slope = descent - hessian @ move
    coordinates = expansion.coordinates.copy()
    coordinates.put(places, there)
    inverse_ranges, variances = coordinates[:, INVERSE_RANGE].tolist(), [math.inf] * count
    if INVERSE_RANGE in region.seen:
        variances = covariance.diagonal()[-count:].tolist()
        for source in far.nonzero()[0].tolist():
            row = hessian[source - count]
            variances[source] = 1 / max(float(row[source - count] - row @ covariance @ row), 1e-100)
            inverse_ranges[source] += float(slope[source - count]) * variances[source]
    cost = max(expansion.cost - float(move @ (descent + slope)) / 2, 0.0)
    stride = float((move * move) @ hessian.diagonal()) / 2
    return Fit(expansion, far, coordinates, cost, stride, covariance, inverse_ranges, variances)


@lru_cache(maxsize=64)
def _parameters(region: Region, count: int) -> tuple[Indices, Reals, Reals]:
    """Each parameter's flat index into the coordinates, and its limits."""
    axes = np.repeat(region.seen, count)
    return 3 * np.resize(np.arange(count), len(axes)) + axes, region.low[axes], region.high[axes]


def _newton(
    hessian: Reals, descent: Reals, held: list[bool], damping: float
) -> tuple[Reals, Reals]:
    """The step that leaves the `held` parameters alone, and the inverse Hessian of the rest."""
    keep, pad, free = _masks(tuple(held), damping)
    reduced = hessian * keep + pad
    inverse, failed = lapack.dposv(reduced, free)[1:]
    if failed:
        inverse = free / (np.abs(reduced.diagonal()) + 1e-100)
    return inverse @ descent, inverse


@lru_cache(maxsize=256)
def _masks(held: tuple[bool, ...], damping: float) -> tuple[Reals, Reals, Reals]:
    free = 1.0 - np.array(held)
    keep = np.outer(free, free) + np.diag(free * (damping + 1e-10))
    return keep, np.diag(1 - free + 1e-100), np.diag(free)


def fit_sources(
    data: Complexes, manifold: Manifold, start: Reals, far: Mask | None = None
) -> Fit | None:
    """The local minimum nearest to `start` (K, 3). None if two of its sources coincide."""
    if far is None or INVERSE_RANGE not in manifold.region.seen:
        far = np.zeros(len(start), bool)
    else:
        start = start.copy()
        start[:, INVERSE_RANGE][far] = manifold.region.low[INVERSE_RANGE]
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
    fit.inverse_ranges = np.where(
        far, fit.inverse_ranges, fit.coordinates[:, INVERSE_RANGE]
    ).tolist()
    return fit


def _is_last_step(fit: Fit) -> bool:
    """Whether the quadratic model is good enough to be taken unchecked.

    It errs by the step's size times the bending of the manifold, which the weakest source's gain
    measures. So following a slow source costs a single evaluation a window.
    """
    gains = fit.expansion.gains
    unit = max(min(fit.cost, fit.expansion.cost) / fit.noise_cost, 1e-14 * max(gains))
    stride = max(fit.stride, fit.expansion.cost - fit.cost)
    return stride * min(1.0, (stride + 10 * unit) / (min(gains) + 1e-300)) <= _TOLERANCE * unit
