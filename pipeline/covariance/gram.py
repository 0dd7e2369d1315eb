"""Σ x xᴴ over snapshots, by the fastest BLAS call for each array size.

Covariances in this package are Fortran-ordered, and only their lower triangle is read: at
hundreds of antennas, filling in the other half costs a quarter of a hop's multiplication.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas
from threadpoolctl import threadpool_info

from pipeline.limits import usual_snapshots
from pipeline.model.types import Complexes

# Sums as the kernel leaves them: complex (M, M), or the real products (2M, 2M) of I and Q.
Sums = NDArray[Any]
# Adds the products of C-contiguous complex64 samples to the sums so far, perhaps in place. It gives
# None, and changes nothing, if the products are not finite or may exceed the last argument.
Kernel = Callable[[Complexes, Sums | None, float], Sums | None]

# With AVX-512, OpenBLAS multiplies without packing its operands below this many multiply-adds,
# which more than repays the redundant half of a general product on small arrays.
_UNPACKED_PRODUCT = 1_000_000
_UNPACKING_ARCHITECTURES = ("SkylakeX", "Cooperlake", "SapphireRapids")
_LONGEST_SUM = 8192  # that kernel adds terms one by one, so its rounding grows with their number
_GENERAL_UP_TO = 16
_FEWEST_REAL = 4096  # samples, whose product takes as long as the calls that make it complex
_FOLD = 32
_ONES = np.ones(usual_snapshots(1) // _FOLD, np.float32)


def kernel_for(channels: int, snapshots: int) -> Kernel:
    """The quickest way to sum products of this many snapshots at a time."""
    # Real sums are the quicker to make, but must be made complex, which only a long product repays.
    if snapshots < max(8 * channels, _FEWEST_REAL / channels):
        return _hermitian
    if channels <= _GENERAL_UP_TO and _multiplies_unpacked():
        return partial(_general, min(_UNPACKED_PRODUCT // (4 * channels**2), _LONGEST_SUM))
    return _symmetric


@cache
def _multiplies_unpacked() -> bool:
    return any(pool.get("architecture") in _UNPACKING_ARCHITECTURES for pool in threadpool_info())


def _general(piece: int, samples: Complexes, before: Sums | None, most: float) -> Sums | None:
    columns, sums = samples.view(np.float32).T, before
    for start in range(0, len(samples), piece):
        part = columns[:, start : start + piece]
        sums = blas.sgemm(1.0, part, part, sums is not None, sums, 0, 1, start > 0)
    # Any bad sample spoils these few sums, so the samples need no pass of their own.
    return sums if blas.sasum(sums) < most else None


def _symmetric(samples: Complexes, before: Sums | None, most: float) -> Sums | None:
    parts = samples.view(np.float32)
    with np.errstate(invalid="ignore", over="ignore"):
        fresh = parts.T.dot(parts).T  # NumPy recognises this as a symmetric update
    if not sum(fresh.diagonal().tolist()) < most:
        return None
    return fresh if before is None else np.add(before, fresh, out=before)


def _hermitian(samples: Complexes, before: Sums | None, most: float) -> Sums | None:
    if not _energy(samples) < most:
        return None
    return blas.cherk(1.0, samples.T, before is not None, before, lower=1, overwrite_c=1)


def _energy(samples: Complexes) -> float:
    """Reading in order also fills the cache, which saves the product more than this costs."""
    parts = samples.view(np.float32).ravel()
    return blas.sdot(parts, parts)


def channel_sums(samples: Complexes) -> Complexes:
    """Σ x, by way of wide rows: summing down a few narrow columns is several times slower."""
    channels, whole = samples.shape[1], len(samples) // _FOLD * _FOLD
    wide = samples[:whole].reshape(-1, _FOLD * channels).view(np.float32)
    folded = (_ONES[: len(wide)] @ wide).view(np.complex64).reshape(_FOLD, channels)
    return np.concatenate([folded, samples[whole:]]).sum(axis=0)


def as_complex(sums: Sums) -> Complexes:
    if sums.dtype == np.complex64:
        return sums
    pairs = sums.T.view(np.complex64)
    return (pairs[::2] - 1j * pairs[1::2]).T


def hermitian(lower: Complexes) -> Complexes:
    """The whole matrix, from its lower triangle."""
    return np.tril(lower) + np.tril(lower, -1).conj().T
