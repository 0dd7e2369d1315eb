"""Capon's minimum-variance beamformer (1969): the least power of any beam that passes a unchanged.

    P(a) = ‖a‖² / aᴴ R⁻¹ a

With fewer than 2M snapshots R⁻¹ is erratic, and with fewer than M it does not exist, so R is then
loaded with the noise power.
"""

import numpy as np

from pipeline.covariance.subspace import Subspace
from pipeline.estimation.grid.null_spectrum import NullSpectrum
from pipeline.estimation.methods.eigenpairs import invertible_eigenpairs
from pipeline.estimation.results import Spectrum
from pipeline.model.manifold import Manifold
from pipeline.model.types import Reals


def locate(subspace: Subspace, count: int, manifold: Manifold) -> Reals:
    return _whitened(subspace).sources(subspace.vectors[:, :count], manifold)


def spectrum(subspace: Subspace, count: int, manifold: Manifold) -> Spectrum:
    return _whitened(subspace).spectrum(manifold)


def _whitened(subspace: Subspace) -> NullSpectrum:
    values, vectors = invertible_eigenpairs(subspace)
    return NullSpectrum(vectors, np.sqrt(values[-1] / values))
