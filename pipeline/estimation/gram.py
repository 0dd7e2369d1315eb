"""Σ x xᴴ over snapshots, by the fastest BLAS call for each array size.

Covariances in this package are Fortran-ordered, and only their lower triangle is read: at
hundreds of antennas, filling in the other half costs a quarter of a hop's multiplication.
"""

import numpy as np
from scipy.linalg import blas

from pipeline.model.types import Complexes

# OpenBLAS multiplies without packing its operands below this many multiply-adds, which more than
# repays the redundant half of a general product on small arrays.
_UNPACKED_PRODUCT = 1_000_000
_LONGEST_SUM = 4096  # that kernel adds terms one by one, so its rounding grows with their number
_GENERAL_UP_TO, _REAL_UP_TO = 16, 96


def gram(samples: Complexes) -> Complexes:
    """`samples` is C-contiguous complex64, (snapshots, channels); it is not copied."""
    channels = samples.shape[1]
    if channels > _REAL_UP_TO:
        return blas.cherk(1.0, samples.T, lower=1)
    parts = samples.view(np.float32)
    if channels > _GENERAL_UP_TO:
        products = parts.T @ parts  # NumPy recognises this as a symmetric update
    else:
        piece = min(_UNPACKED_PRODUCT // parts.shape[1] ** 2, _LONGEST_SUM)
        products = np.zeros((2 * channels, 2 * channels), np.float32)
        for start in range(0, len(parts), piece):
            columns = parts[start : start + piece].T
            blas.sgemm(1.0, columns, columns, 1.0, products.T, 0, 1, 1)
    pairs = products.view(np.complex64)
    return (pairs[::2] - 1j * pairs[1::2]).T


def hermitian(lower: Complexes) -> Complexes:
    """The whole matrix, from its lower triangle."""
    return np.tril(lower) + np.tril(lower, -1).conj().T
