"""Σ x xᴴ over snapshots, by the fastest BLAS call for each array size.

Covariances in this package are Fortran-ordered, and only their lower triangle is read: at
hundreds of antennas, filling in the other half costs a quarter of a hop's multiplication.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas

from pipeline.limits import usual_snapshots
from pipeline.model.types import Complexes

# Sums as the kernel leaves them: complex (M, M), or the real products (2M, 2M) of I and Q.
Sums = NDArray[Any]

# OpenBLAS multiplies without packing its operands below this many multiply-adds, which more than
# repays the redundant half of a general product on small arrays.
_UNPACKED_PRODUCT = 1_000_000
_LONGEST_SUM = 8192  # that kernel adds terms one by one, so its rounding grows with their number
_GENERAL_UP_TO, _REAL_UP_TO = 16, 96
_FOLD = 32
_ONES = np.ones(usual_snapshots(1) // _FOLD, np.float32)


def accumulate(samples: Complexes, before: Sums | None) -> Sums:
    """`before` plus the products of C-contiguous complex64 `samples`. Neither is changed."""
    channels = samples.shape[1]
    if channels > _REAL_UP_TO:
        return blas.cherk(1.0, samples.T, before is not None, before, lower=1)
    parts = samples.view(np.float32)
    if channels > _GENERAL_UP_TO:
        with np.errstate(invalid="ignore", over="ignore"):
            fresh = (parts.T @ parts).T  # NumPy recognises this as a symmetric update
            return fresh if before is None else np.add(fresh, before, out=fresh)
    piece, sums = min(_UNPACKED_PRODUCT // (4 * channels * channels), _LONGEST_SUM), before
    columns = parts.T
    for start in range(0, len(parts), piece):
        part = columns[:, start : start + piece]
        sums = blas.sgemm(1.0, part, part, sums is not None, sums, 0, 1, start > 0)
    assert sums is not None
    return sums


def channel_sums(samples: Complexes) -> Complexes:
    """Σ x, by way of wide rows: summing down a few narrow columns is several times slower."""
    channels, whole = samples.shape[1], len(samples) // _FOLD * _FOLD
    wide = samples[:whole].reshape(-1, _FOLD * channels).view(np.float32)
    folded = (_ONES[: len(wide)] @ wide).view(np.complex64).reshape(_FOLD, channels)
    return np.concatenate([folded, samples[whole:]]).sum(axis=0)


def total_power(sums: Sums) -> float:
    return sum(sums.diagonal().real.tolist())


def as_complex(sums: Sums) -> Complexes:
    if sums.dtype == np.complex64:
        return sums
    pairs = sums.T.view(np.complex64)
    return (pairs[::2] - 1j * pairs[1::2]).T


def hermitian(lower: Complexes) -> Complexes:
    """The whole matrix, from its lower triangle."""
    return np.tril(lower) + np.tril(lower, -1).conj().T
