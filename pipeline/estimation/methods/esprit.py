"""Least-squares ESPRIT (Roy and Kailath, 1989), for far sources on a uniform line.

With U₁ and U₂ the signal subspace less its last and less its first element,

    U₁ Φ = U₂,

and the phases of Φ's eigenvalues are the steps from one element to the next, k d sin θ.
"""

from functools import cache

import numpy as np

from pipeline.covariance.subspace import Subspace
from pipeline.estimation.grid.peaks import from_shifts
from pipeline.estimation.methods.generalized_esprit import spectrum  # It has none of its own.
from pipeline.estimation.small_matrices import eigenvalues, solve
from pipeline.model.manifold import Manifold
from pipeline.model.types import Complexes, Reals

__all__ = ["locate", "locate_stack", "spectrum"]


def locate(subspace: Subspace, count: int, manifold: Manifold) -> Reals:
    signals = subspace.vectors[None, :, :count]
    return locate_stack(signals, manifold, [manifold.frequency_hz])[0]


def locate_stack(
    signals: Complexes, manifold: Manifold, frequencies_hz: list[float]
) -> list[Reals]:
    """From F signal subspaces (F, M, K), the coordinates (K or fewer, 3) within the limits."""
    signals = signals.take(manifold.line_order, axis=1)
    first = signals[:, :-1]
    adjoint = first.conj().mT
    shifts = eigenvalues(
        solve(adjoint @ first + _ridge(signals.shape[2]), adjoint @ signals[:, 1:])
    )
    return from_shifts(shifts.tolist(), manifold, frequencies_hz)


@cache
def _ridge(count: int) -> Complexes:
    """For a subspace that holds the last element alone."""
    return np.diag(np.full(count, 1e-15, complex))
