"""From occupied bins to bands: cut where neighbours touch, trim, and pool the covariances."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pipeline.covariance.stack import CovarianceStack
from pipeline.model.types import Complexes, Indices, Mask, Reals
from pipeline.scan.occupancy import inner, threshold

# A dip this deep parts two channels. The ripple of one signal's spectrum is seldom as large.
VALLEY_DB = 10.0
# The occupied bandwidth of the Radio Regulations leaves this share of the power on either side.
_OUTSIDE = 0.005
BLUR_BINS = 4  # about the width over which a taper blurs a band's edge
_STEP_CHANCE = 1e-4  # of noise cutting a signal at any one bin; the parts are joined again later
# A change of wavefront below this share of its power is left to the estimator. It is about 6° on
# a small circle, and more than an echo or squint turns one signal within a few bins.
LEAST_STEP = 0.05


@dataclass(frozen=True, eq=False)
class Bands:
    """In rising frequency. Bins [low, high) are pooled, out of the occupied bins [start, stop)."""

    start: Indices
    stop: Indices
    low: Indices
    high: Indices
    centre: Reals  # in bins, weighted by the signal's power
    basin: Indices  # equal for bands with no deep valley between them
    run: Indices  # equal for bands with no empty bin between them

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, chosen: Mask | Indices) -> "Bands":
        return Bands(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @property
    def sizes(self) -> Indices:
        return self.high - self.low

    def sums(self, values: NDArray[Any]) -> NDArray[Any]:
        """Of each band's pooled bins, from values (F, ...)."""
        sizes = self.sizes
        firsts = np.cumsum(sizes) - sizes
        members = np.arange(sizes.sum()) + np.repeat(self.low - firsts, sizes)
        return np.add.reduceat(values[members], firsts, dtype=np.result_type(values, float))

    def means(self, values: NDArray[Any]) -> NDArray[Any]:
        return (self.sums(values).T / self.sizes).T

    @classmethod
    def fixed(cls, centres: Reals, width: float, bins: int) -> "Bands":
        """Channels of a stated width, both in bins."""
        size = min(max(1, round(width)), bins)
        low = np.clip(np.round(centres - (size - 1) / 2).astype(np.intp), 0, bins - size)
        high = low + size
        return cls(low, high, low, high, centres, np.arange(len(low)), np.arange(len(low)))


def find_bands(pairs: Complexes, powers: Reals, occupied: Mask, snapshots: Reals) -> Bands:
    """`pairs` and `powers` come from `coherences`; `snapshots[n]` are those of n adjacent bins."""
    bins = np.flatnonzero(occupied)
    if not len(bins):
        return Bands.fixed(np.empty(0), 1, len(powers))
    basins = np.searchsorted(valleys(10 * np.log10(powers)), bins, "right")
    pairs, powers = pairs[bins], powers[bins]
    # Whether each occupied bin begins a band.
    begins = np.concatenate([[True], (bins[1:] > bins[:-1] + 1) | (basins[1:] > basins[:-1])])
    begins[_wavefront_steps(pairs, begins, snapshots)] = True
    firsts, owner = np.flatnonzero(begins), np.cumsum(begins) - 1

    # What a bin shares with its band's wavefront measures the signal there, and noise averages out.
    # A bin that is plainly coherent counts in full, as a wavefront may turn across a wide band.
    weights, energies, n = powers / powers.max(), inner(pairs, pairs), float(snapshots[1])
    wavefronts = np.add.reduceat(pairs * weights[:, None], firsts)
    wavefronts /= np.sqrt(inner(wavefronts, wavefronts))[:, None] + np.finfo(float).tiny
    is_plain = n * energies > threshold(pairs.shape[1], n, _STEP_CHANCE)
    shares = weights * np.where(is_plain, np.sqrt(energies), inner(pairs, wavefronts[owner]))
    shares /= np.maximum(np.add.reduceat(shares, firsts), np.finfo(float).tiny)[owner]
    below = np.cumsum(shares) - shares
    below -= below[firsts][owner]
    inside = (below + shares > _OUTSIDE) & (below < 1 - _OUTSIDE)
    start, stop = bins[firsts], np.maximum.reduceat(bins, firsts) + 1
    low = np.minimum.reduceat(np.where(inside, bins, stop[owner] - 1), firsts)
    high = np.maximum.reduceat(np.where(inside, bins, low[owner]), firsts) + 1
    centre = np.clip(np.add.reduceat(shares * bins, firsts), low, high - 1)
    bands = Bands(start, stop, low, high, centre, basins[firsts], start - firsts)
    return bands[~_are_seams(bands, pairs, firsts, snapshots)]


def _are_seams(bands: Bands, pairs: Complexes, firsts: Indices, snapshots: Reals) -> Mask:
    """Slivers that hold only the spill of the two bands they part. Their fits are the costliest.

    Band k has the occupied bins' `pairs` from `firsts[k]` on.
    """
    sizes, touches = bands.stop - bands.start, np.diff(bands.run, prepend=-1, append=-1) == 0
    seams = (sizes < BLUR_BINS) & touches[:-1] & touches[1:]
    if len(at := np.flatnonzero(seams)):
        means = np.add.reduceat(pairs, firsts).view(pairs.real.dtype) / sizes[:, None]
        sides = np.linalg.qr(np.stack([means[at - 1], means[at + 1]], axis=2))[0]
        left = means[at] - np.matvec(sides, np.vecmat(means[at], sides))
        limit = threshold(pairs.shape[1], float(snapshots[1]), _STEP_CHANCE)
        seams[at] = np.vecdot(left, left) * snapshots[sizes[at]] < limit
        seams[at] &= np.minimum(sizes[at - 1], sizes[at + 1]) >= BLUR_BINS
    return seams


def valleys(levels_db: Reals) -> list[int]:
    """The minima with a prominence of `VALLEY_DB`.

    `scipy.signal.find_peaks` gives the same, but loading it would stall a live stream for longer
    than its queue lasts.
    """
    rises = np.diff(levels_db) > 0
    turns = np.flatnonzero(np.concatenate([[True], rises[1:] != rises[:-1], [True]]))
    found, peak, lowest, floor = [], -np.inf, None, np.inf
    for at, level in zip(turns.tolist(), levels_db[turns].tolist(), strict=True):
        if lowest is not None and level >= floor + VALLEY_DB:
            found.append(lowest)
            peak, lowest, floor = level, None, np.inf
        elif level < floor and level <= peak - VALLEY_DB:
            lowest, floor = at, level
        elif level > peak:
            peak = level
    return found


def _wavefront_steps(pairs: Complexes, begins: Mask, snapshots: Reals) -> Indices:
    """Where the coherences just below and just above a bin's lower edge are not in proportion.

    Unlike the leading eigenvector, they stay steady across a channel that two equal sources share.
    """
    at, owner = np.arange(len(pairs)), np.cumsum(begins) - 1
    edges = np.append(np.flatnonzero(begins), len(pairs))
    sizes = np.minimum([at - edges[owner], edges[owner + 1] - at], BLUR_BINS)
    totals = np.concatenate([0 * pairs[:1], np.cumsum(pairs, axis=0)])
    sides = np.array([totals[at] - totals[at - sizes[0]], totals[at + sizes[1]] - totals[at]])
    energies = inner(sides, sides) + np.finfo(np.float32).tiny
    turned = 1 - np.maximum(inner(sides[0], sides[1]), 0) ** 2 / energies[0] / energies[1]
    by_chance = np.sum(sizes**2 / snapshots[sizes] / energies, axis=0)
    limit = threshold(pairs.shape[1], float(snapshots[BLUR_BINS]), _STEP_CHANCE)
    is_step = (sizes.min(axis=0) > 1) & (turned > LEAST_STEP + limit * by_chance)
    reach = BLUR_BINS // 2
    nearby = sliding_window_view(np.pad(turned * is_step, reach), 2 * reach + 1)
    return np.flatnonzero(is_step & (nearby.argmax(axis=1) == reach))


def pooled(bins: CovarianceStack, bands: Bands, snapshots_per_bin: float) -> CovarianceStack:
    """One slice for each band: the mean of its bins, at the band's own frequency."""
    assert bins.bandwidths_hz is not None
    resolution_hz = float(bins.bandwidths_hz[0])
    return CovarianceStack(
        bands.means(bins.matrices),
        bins.frequencies_hz[0] + bands.centre * resolution_hz,
        np.maximum(bands.sizes * snapshots_per_bin, 1.0),
        bands.sizes * resolution_hz,
    )
