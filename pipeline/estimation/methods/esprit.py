"""Least-squares ESPRIT (Roy and Kailath, 1989), for far sources on a uniform line.

With U₁ and U₂ the signal subspace less its last and less its first element,

    U₁ Φ = U₂,

and the phases of Φ's eigenvalues are the steps from one element to the next, k d sin θ.
"""

import cmath

from scipy.linalg import lapack

from pipeline.covariance.subspace import Subspace
from pipeline.estimation.grid.peaks import central_aliases, from_phase_steps
from pipeline.estimation.methods.generalized_esprit import spectrum  # It has none of its own.
from pipeline.model.manifold import Manifold
from pipeline.model.types import Reals

__all__ = ["central_aliases", "locate", "spectrum"]


def locate(subspace: Subspace, count: int, manifold: Manifold) -> Reals:
    signal = subspace.vectors[:, :count].take(manifold.line_order, axis=0)
    first = signal[:-1].conj().T
    rotation, singular = lapack.zgesv(first @ signal[:-1], first @ signal[1:])[2:]
    shifts = [] if singular else lapack.zgeev(rotation, compute_vl=0, compute_vr=0)[0].tolist()
    return from_phase_steps(map(cmath.phase, shifts), manifold)
