"""Generalized ESPRIT for near sources on a symmetric line (Zhi and Chia, 2007).

Under the Fresnel approximation, mirrored elements see the same curvature, so the phase between
them depends on angle alone.
"""

from collections.abc import Callable

from pipeline.covariance.subspace import Subspace
from pipeline.estimation.grid.peaks import line_spectrum
from pipeline.estimation.methods.decoupled import locate_by_angle
from pipeline.estimation.methods.generalized_esprit import rank_loss
from pipeline.estimation.results import Spectrum
from pipeline.model.manifold import Manifold
from pipeline.model.types import Reals


def locate(subspace: Subspace, count: int, manifold: Manifold) -> Reals:
    # Any two sources of equal curvature add a ghost halfway between them.
    peaks = count * (count + 1) // 2
    pseudospectrum = _pseudospectrum(subspace, count, manifold)
    return locate_by_angle(pseudospectrum, peaks, subspace.vectors[:, :count], manifold)


def spectrum(subspace: Subspace, count: int, manifold: Manifold) -> Spectrum:
    return line_spectrum(_pseudospectrum(subspace, count, manifold), manifold)


def _pseudospectrum(subspace: Subspace, count: int, manifold: Manifold) -> Callable[[Reals], Reals]:
    # The pairs past the centre would only repeat these rows of F.
    order, pairs = manifold.line_order, len(manifold.geometry) // 2
    signal = subspace.vectors[:, :count]
    return rank_loss(signal, manifold.line_phases, order[:pairs], order[::-1][:pairs])
