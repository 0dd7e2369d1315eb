"""MUSIC (Schmidt, 1986): a true response is orthogonal to the noise subspace.

    P(a) = ‖a‖² / ‖(I - U Uᴴ) a‖²,    with U (M, K) the signal subspace.

It is searched over whichever of azimuth, elevation and range the region holds, so `music` and
`music-2d` differ only in whether range is among them.
"""

from pipeline.covariance.subspace import Subspace
from pipeline.estimation.grid.null_spectrum import NullSpectrum
from pipeline.estimation.results import Spectrum
from pipeline.model.manifold import Manifold
from pipeline.model.types import Reals


def locate(subspace: Subspace, count: int, manifold: Manifold) -> Reals:
    signal = subspace.vectors[:, :count]
    return NullSpectrum(signal).sources(signal, manifold)


def spectrum(subspace: Subspace, count: int, manifold: Manifold) -> Spectrum:
    return NullSpectrum(subspace.vectors[:, :count]).spectrum(manifold)
