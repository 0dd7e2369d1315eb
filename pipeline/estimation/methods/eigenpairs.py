"""The whole eigendecomposition, for the methods that use more than the signal subspace."""

import numpy as np

from pipeline.covariance.subspace import Subspace
from pipeline.model.types import Complexes, Reals


def all_eigenpairs(subspace: Subspace) -> tuple[Reals, Complexes]:
    """Falling, and none below zero."""
    values, vectors = np.linalg.eigh(subspace.covariance.astype(complex), "L")
    return np.maximum(values[::-1], 0), vectors[:, ::-1]


def invertible_eigenpairs(subspace: Subspace) -> tuple[Reals, Complexes]:
    """Loaded with the noise where the sample inverse is poor.

    That is below 2M snapshots, where it loses over 3 dB (Reed, Mallett and Brennan, 1974), and
    for data without noise.
    """
    values, vectors = all_eigenpairs(subspace)
    is_poor = subspace.snapshots < 2 * len(values) or values[-1] <= 1e-6 * subspace.noise
    return values + is_poor * subspace.noise, vectors
