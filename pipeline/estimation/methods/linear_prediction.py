"""Linear prediction (Johnson, 1982): the filter that predicts one element from the rest has a null
toward each source.

    P(a) = ‖a‖² / |eᴴ R⁻¹ a|²,    with e picking the predicted element.

That is an end of a line, or else the element farthest from the centre. R is loaded as for Capon.
"""

import numpy as np
from scipy.linalg import null_space

from pipeline.covariance.subspace import Subspace
from pipeline.estimation.grid.null_spectrum import NullSpectrum
from pipeline.estimation.methods.eigenpairs import invertible_eigenpairs
from pipeline.estimation.results import Spectrum
from pipeline.model.manifold import Manifold
from pipeline.model.types import Reals


def locate(subspace: Subspace, count: int, manifold: Manifold) -> Reals:
    return _error_filter(subspace, manifold).sources(subspace.vectors[:, :count], manifold)


def spectrum(subspace: Subspace, count: int, manifold: Manifold) -> Spectrum:
    return _error_filter(subspace, manifold).spectrum(manifold)


def _error_filter(subspace: Subspace, manifold: Manifold) -> NullSpectrum:
    values, vectors = invertible_eigenpairs(subspace)
    reach = np.linalg.norm(manifold.geometry.offsets_m, axis=1)
    predicted = np.isclose(reach, reach.max()).argmax()  # the first of equals
    inverse_row = vectors[predicted] / values @ vectors.conj().T
    return NullSpectrum(null_space(inverse_row[None]))
