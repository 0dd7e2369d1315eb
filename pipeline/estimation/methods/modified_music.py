"""Modified MUSIC (He, Swamy and Ahmad, 2012), for uncorrelated near sources on a uniform line.

Under the Fresnel approximation the covariance's anti-diagonal is Σₖ pₖ exp(2j k y sin θₖ): one
snapshot of far sources at twice the phase. Its overlapping pieces give MUSIC a covariance.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pipeline.covariance.gram import hermitian
from pipeline.covariance.subspace import Subspace
from pipeline.estimation.grid.null_spectrum import NullSpectrum
from pipeline.estimation.grid.peaks import line_spectrum
from pipeline.estimation.methods.decoupled import locate_by_angle
from pipeline.estimation.results import Spectrum
from pipeline.model.manifold import Manifold
from pipeline.model.types import Reals

_PIECES_PER_ELEMENT = 0.4


def locate(subspace: Subspace, count: int, manifold: Manifold) -> Reals:
    pseudospectrum = _pseudospectrum(subspace, count, manifold)
    return locate_by_angle(pseudospectrum, count, subspace.vectors[:, :count], manifold)


def spectrum(subspace: Subspace, count: int, manifold: Manifold) -> Spectrum:
    return line_spectrum(_pseudospectrum(subspace, count, manifold), manifold)


def _pseudospectrum(subspace: Subspace, count: int, manifold: Manifold) -> Callable[[Reals], Reals]:
    order = manifold.line_order
    opposite = hermitian(subspace.covariance)[order, order[::-1]].astype(complex)
    opposite[order == order[::-1]] -= subspace.noise  # only a centre element meets its own noise
    pieces = max(round(_PIECES_PER_ELEMENT * len(order)), count + 1)
    length = len(order) + 1 - pieces
    signal = np.linalg.svd(sliding_window_view(opposite, length).T)[0][:, :count]
    phases = 2 * manifold.line_phases[order[:length]]

    def pseudospectrum(sines: Reals) -> Reals:
        conjugates = np.exp(-1j * sines.reshape(-1, 1) * phases) / np.sqrt(length)
        return NullSpectrum(signal).inverse_db(conjugates, floor=1e-16).reshape(sines.shape)

    return pseudospectrum
