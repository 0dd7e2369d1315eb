"""MUSIC, on any geometry: a true response a is orthogonal to the noise subspace.

The spectrum is 1 / (1 - ‖Uᴴa‖² / M) over whichever of azimuth, elevation and range the region
holds, so `music` and `music-2d` differ only in whether range is among them.
"""

import math
from functools import lru_cache

import numpy as np

from pipeline.covariance.subspace import Subspace
from pipeline.estimation.grid.lattice import (
    check_size,
    conjugate_responses,
    lattice,
    row_energy,
    rulers,
)
from pipeline.estimation.grid.peaks import as_spectrum, confirmed, highest_peaks
from pipeline.estimation.methods.esprit import central_aliases
from pipeline.estimation.results import Spectrum
from pipeline.model.manifold import Manifold
from pipeline.model.types import Complexes, Reals

_STEPS = (0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 0.7)  # RMS phase between grid points
_ENTRIES, _POINTS = 2**22, 2**16
_MAX_ITERATIONS = 30


def locate(subspace: Subspace, count: int, manifold: Manifold) -> Reals:
    signal = subspace.vectors[:, :count]
    axes, grid, responses = _grid(manifold)
    heights = row_energy(responses @ signal.astype(np.complex64))
    # A ridge that crosses the grid aslant peaks more than once, so take many spares.
    candidates = highest_peaks(heights.reshape([len(ticks) for ticks in axes]), 12 * count + 4)
    peaks = _sharpen(signal, manifold, grid[candidates])
    return central_aliases(peaks[confirmed(manifold.steering(peaks), signal, count)], manifold)


def spectrum(subspace: Subspace, count: int, manifold: Manifold) -> Spectrum:
    axes, _, responses = _grid(manifold)
    return as_spectrum(manifold, axes, heights_db(responses, subspace.vectors[:, :count]))


def heights_db(conjugates: Complexes, signal: Complexes, floor: float = 1e-6) -> Reals:
    """The spectrum for unit rows aᴴ (points, M) and the signal subspace (M, K)."""
    nulls = 1 - row_energy(conjugates @ signal.astype(conjugates.dtype))
    return -10 * np.log10(np.maximum(nulls, floor, dtype=float))


@lru_cache(maxsize=2)
def _grid(manifold: Manifold) -> tuple[list[Reals], Reals, Complexes]:
    channels, scales = len(manifold.geometry), rulers(manifold)
    for step in _STEPS:
        points = math.prod(ruler.count(step) for ruler in scales)
        if points <= min(_POINTS, _ENTRIES / channels):
            break
    check_size(points, channels)
    axes = [ruler.ticks(step) for ruler in scales]
    grid = lattice(axes)
    return axes, grid, conjugate_responses(manifold, grid)


def _sharpen(signal: Complexes, manifold: Manifold, peaks: Reals) -> Reals:
    """Gauss-Newton on the part of each response outside the signal subspace, all peaks at once."""
    region = manifold.region
    low, high = region.low[region.seen], region.high[region.seen]
    best, lowest, trust = peaks.copy(), np.full(len(peaks), np.inf), np.ones(len(peaks))
    move = np.zeros((len(peaks), len(low)))
    for _ in range(_MAX_ITERATIONS):
        rows = manifold.respond(peaks).swapaxes(0, 1)
        rows = rows - rows @ signal.conj() @ signal.T
        products = (rows.conj() @ rows.swapaxes(1, 2)).real
        nulls, descent, hessian = products[:, 0, 0], -products[:, 1:, 0], products[:, 1:, 1:]
        here = peaks[:, region.seen]
        free = ~(((here <= low) & (descent < 0)) | ((here >= high) & (descent > 0)))
        hessian = hessian * free[:, None] * free[:, :, None]
        hessian += np.eye(len(low)) * (1e-10 * hessian + 1e-100)
        newton = np.linalg.solve(hessian, (descent * free)[..., None])[..., 0]

        better = nulls < lowest
        best[better], lowest[better], move[better] = peaks[better], nulls[better], newton[better]
        trust = np.where(better, np.minimum(2 * trust, 1), trust / 4)
        if np.all(np.abs(np.sum(newton * descent, axis=1)) * trust < 1e-8 * nulls + 1e-18):
            break
        peaks = best.copy()
        peaks[:, region.seen] = np.clip(best[:, region.seen] + trust[:, None] * move, low, high)
    return best
