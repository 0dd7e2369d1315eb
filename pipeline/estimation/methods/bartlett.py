"""Bartlett's beamformer (1948), or delay and sum: the power that a steered beam receives.

P(a) = aᴴ R a / ‖a‖²
"""

import numpy as np

from pipeline.covariance.subspace import Subspace
from pipeline.estimation.grid.null_spectrum import NullSpectrum, grid_of
from pipeline.estimation.grid.peaks import as_spectrum
from pipeline.estimation.methods.eigenpairs import all_eigenpairs
from pipeline.estimation.results import Spectrum
from pipeline.model.manifold import Manifold
from pipeline.model.types import Reals


def locate(subspace: Subspace, count: int, manifold: Manifold) -> Reals:
    return _shortfall(subspace).sources(subspace.vectors[:, :count], manifold)


def spectrum(subspace: Subspace, count: int, manifold: Manifold) -> Spectrum:
    grid = grid_of(manifold)
    power = np.maximum(1 - _shortfall(subspace).depths(grid.conjugates), 1e-6, dtype=float)
    return as_spectrum(manifold, grid.axes, 10 * np.log10(power))


def _shortfall(subspace: Subspace) -> NullSpectrum:
    """1 - P / λ₁, whose minima are the beam's peaks."""
    values, vectors = all_eigenpairs(subspace)
    return NullSpectrum(vectors, np.sqrt(1 - values / values[0]))
