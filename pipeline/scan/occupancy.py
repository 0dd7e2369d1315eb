"""Which bins hold a signal, judged by the coherence between channels.

Receiver noise is independent from channel to channel whatever its level and colour, so the test
needs no noise floor. Its statistic is Σ|γ|² over the pairs of channels, the Frobenius-norm test of
Leshem and van der Veen (IEEE Signal Processing Letters 8, 2001).
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import gammainccinv

from pipeline.model.types import Complexes, Indices, Mask, Reals

FALSE_ALARM = 1e-5  # the chance that noise alone gives a band, in one window
FEWEST_SNAPSHOTS = 4  # in fewer, noise is as coherent as a signal
# Rounding, and a taper's far sidelobes, are coherent too. Noise is taken to be no lower than this
# share of the strongest bin, which is about the spurious-free range of a 12-bit converter.
DYNAMIC_RANGE = 1e-7

_POOLING = 4  # bins, or cells, in a cell of the next scale
_GROWTH_CHANCE = 1e-3  # of noise extending a band that has been found
# Spread over a cell of the next scale, the statistic changes by a factor of at most `_POOLING`.
CLEAR = _POOLING


@lru_cache(maxsize=8)
def _pairs(channels: int) -> tuple[Indices, Indices, Indices]:
    rows, columns = np.tril_indices(channels, -1)
    return rows, columns, rows * channels + columns


def coherences(matrices: Complexes) -> tuple[Complexes, Reals]:
    """Each bin's coherences γ (F, pairs), and its mean power (F,)."""
    bins, channels, _ = matrices.shape
    rows, columns, lower = _pairs(channels)
    powers = np.einsum("fmm->fm", matrices).real
    floor = DYNAMIC_RANGE * float(powers.max()) + np.finfo(np.float32).tiny
    powers = np.maximum(powers, 0) + floor
    scales = powers**-0.5
    pairs = matrices.reshape(bins, -1).take(lower, axis=1)
    pairs *= scales.take(rows, axis=1) * scales.take(columns, axis=1)
    return pairs, powers @ np.full(channels, 1 / channels)


def inner(first: Complexes, second: Complexes) -> Reals:
    """Re Σ conj(first) second, along the last axis."""
    return np.vecdot(first, second).real


@lru_cache(maxsize=256)
def threshold(pairs: int, snapshots: float, chance: float) -> float:
    """What N Σ|γ|² of noise exceeds with this chance: a Gamma law with its first three moments.

    Each |γ|² is Beta(1, N - 1). They are independent two by two, and each triangle of channels
    adds to the skew, which matters when there are about as many channels as snapshots.
    """
    n, channels = snapshots, (1 + math.sqrt(1 + 8 * pairs)) / 2
    each = (n - 1) / (n + 1)
    variance = pairs * each
    third = 2 * variance * ((n - 2) / (n + 2) + (channels - 2) / (n + 1))
    scale = third / (2 * variance)
    shape = variance / scale**2
    return pairs + scale * (float(gammainccinv(shape, chance)) - shape)


def occupied(pairs: Complexes, snapshots: Reals, false_alarm: float = FALSE_ALARM) -> Mask:
    """The bins that hold a signal. `snapshots[n]` are the independent ones in n adjacent bins.

    Bins are tested alone, then in cells of 4, 16, and so on, for signals that are wide and faint.
    A cell that is clearly occupied takes no further part, so it does not spread into wider ones.
    """
    bins, count = pairs.shape
    found = np.zeros(bins, bool)
    if snapshots[1] < FEWEST_SNAPSHOTS:
        return found
    scales = max(1, math.ceil(math.log(bins, _POOLING)))
    sums, sizes = pairs, np.ones(bins, np.intp)
    for width in (_POOLING**scale for scale in range(scales)):
        statistic = inner(sums, sums) * snapshots[sizes] / np.maximum(sizes, 1) ** 2
        n = float(snapshots[width])
        limit = threshold(count, n, false_alarm / scales / len(sums))
        if statistic.max() > limit:
            growth = min(threshold(count, n, _GROWTH_CHANCE), limit)
            found |= _runs_holding(statistic > growth, statistic > limit).repeat(width)[:bins]
            faint = ~_widened(statistic > count + CLEAR * (limit - count))
            sums, sizes = sums * faint[:, None], sizes * faint
        starts = np.arange(0, len(sums), _POOLING)
        sums, sizes = np.add.reduceat(sums, starts), np.add.reduceat(sizes, starts)
    return found


def _runs_holding(wide: Mask, seeds: Mask) -> Mask:
    """Hysteresis: the runs of `wide` that hold one of the `seeds`."""
    runs = np.cumsum(~wide)
    return wide & np.bincount(runs[seeds], minlength=runs[-1] + 1).astype(bool)[runs]


def _widened(mask: Mask) -> Mask:
    return np.convolve(mask, np.ones(3, bool))[1:-1]
