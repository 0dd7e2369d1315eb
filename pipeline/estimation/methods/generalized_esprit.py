"""Generalized ESPRIT (Gao and Gershman, 2005), for far sources on any line.

Two subarrays pair up the elements, each pair with a displacement of its own. With Ψ(θ) the phases
that a source at θ puts across the pairs, F(θ) = U₂ - Ψ(θ) U₁ loses rank at every true θ.
"""

from collections.abc import Callable

import numpy as np

from pipeline.covariance.subspace import Subspace
from pipeline.estimation.grid.peaks import central_aliases, confirmed, line_peaks, line_spectrum
from pipeline.estimation.results import Spectrum
from pipeline.model.manifold import Manifold
from pipeline.model.types import Complexes, Indices, Reals


def locate(subspace: Subspace, count: int, manifold: Manifold) -> Reals:
    pseudospectrum = _pseudospectrum(subspace, count, manifold)
    candidates = manifold.on_line(line_peaks(pseudospectrum, manifold, 3 * count + 2))
    kept = confirmed(manifold.steering(candidates), subspace.vectors[:, :count], count)
    return central_aliases(candidates[kept], manifold)


def spectrum(subspace: Subspace, count: int, manifold: Manifold) -> Spectrum:
    return line_spectrum(_pseudospectrum(subspace, count, manifold), manifold)


def rank_loss(
    signal: Complexes, phases: Reals, first: Indices, second: Indices
) -> Callable[[Reals], Reals]:
    """-10 log₁₀ det(FᴴF) as a function of sin θ, for the element pairs (`first`, `second`)."""
    count, lower, upper = signal.shape[1], signal[first], signal[second]
    displacements = phases[second] - phases[first]
    steady = lower.conj().T @ lower + upper.conj().T @ upper
    turning = (upper.conj()[:, :, None] * lower[:, None]).reshape(len(first), -1)

    def pseudospectrum(sines: Reals) -> Reals:
        cross = np.exp(1j * sines[..., None] * displacements) @ turning
        cross = cross.reshape(*sines.shape, count, count)
        log_determinant = np.linalg.slogdet(steady - cross - cross.conj().swapaxes(-1, -2))[1]
        return -10 / np.log(10) * np.maximum(log_determinant, -700)

    return pseudospectrum


def _pseudospectrum(subspace: Subspace, count: int, manifold: Manifold) -> Callable[[Reals], Reals]:
    # Pairing element n with n // 2 links them all, so only a true response can satisfy every pair,
    # and its long displacements measure angle more finely than neighbours would.
    order = manifold.line_order
    first = order[np.arange(1, len(order)) // 2]
    return rank_loss(subspace.vectors[:, :count], manifold.line_phases, first, order[1:])
