"""Least-squares ESPRIT (Roy and Kailath, 1989), for far sources on a uniform line.

With U₁ and U₂ the signal subspace less its last and less its first element,

    U₁ Φ = U₂,

and the phases of Φ's eigenvalues are the steps from one element to the next, k d sin θ.
"""

import numpy as np

from pipeline.covariance.subspace import Subspace
from pipeline.estimation.grid.peaks import found_only, from_phase_steps
from pipeline.estimation.methods.generalized_esprit import spectrum  # It has none of its own.
from pipeline.model.manifold import Manifold
from pipeline.model.types import Complexes, Reals

__all__ = ["locate", "locate_stack", "spectrum"]


def locate(subspace: Subspace, count: int, manifold: Manifold) -> Reals:
    return found_only(locate_stack(subspace.vectors[:, :count], manifold, manifold.frequency_hz))


def locate_stack(signals: Complexes, manifold: Manifold, frequencies_hz: Reals | float) -> Reals:
    """Coordinates (..., K, 3) from signal subspaces (..., M, K); NaN outside the limits."""
    signals = signals.take(manifold.line_order, axis=-2)
    first, second = signals[..., :-1, :], signals[..., 1:, :]
    adjoint = first.conj().mT
    ridge = 1e-15 * np.eye(signals.shape[-1])  # for a subspace that holds the last element alone
    rotation = np.linalg.solve(adjoint @ first + ridge, adjoint @ second)
    return from_phase_steps(np.angle(np.linalg.eigvals(rotation)), manifold, frequencies_hz)
