"""The search that MUSIC, Capon and their kin share: the minima of ‖W a‖² / ‖a‖² over a region."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pipeline.estimation.grid.lattice import (
    check_size,
    conjugate_responses,
    lattice,
    row_energy,
    rulers,
)
from pipeline.estimation.grid.peaks import as_spectrum, central_aliases, confirmed, highest_peaks
from pipeline.estimation.results import Spectrum
from pipeline.model.manifold import Manifold
from pipeline.model.types import Complexes, Indices, Reals

_STEPS = (0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 0.7)  # RMS phase between grid points, rad
_ENTRIES, _POINTS = 2**22, 2**16
_MAX_ITERATIONS = 30
_SINGLE_PRECISION = 1e-6


@dataclass(frozen=True, eq=False)
class Grid:
    axes: list[Reals]  # the ticks of each coordinate
    coordinates: Reals  # (points, 3)
    conjugates: Complexes  # unit rows aᴴ, (points, M)

    def peaks(self, heights: Reals, count: int) -> Indices:
        """Candidates for `count` sources. A ridge that crosses the grid aslant peaks repeatedly."""
        return highest_peaks(heights.reshape([len(ticks) for ticks in self.axes]), 12 * count + 4)


@lru_cache(maxsize=2)
def grid_of(manifold: Manifold, most_points: int = _POINTS) -> Grid:
    """The finest that has no more points than that, or else the coarsest."""
    channels, scales = len(manifold.response), rulers(manifold)
    for step in _STEPS:
        points = math.prod(ruler.count(step) for ruler in scales)
        if points <= min(most_points, _ENTRIES / channels):
            break
    check_size(points, channels)
    axes = [ruler.ticks(step) for ruler in scales]
    coordinates = lattice(axes)
    return Grid(axes, coordinates, conjugate_responses(manifold, coordinates))


@dataclass(frozen=True, eq=False)
class NullSpectrum:
    """W scales each of the orthonormal `vectors` (M, r) by a weight in [0, 1], and nothing else."""

    vectors: Complexes
    weights: Reals | float = 0.0

    def depths(self, conjugates: Complexes) -> Reals:
        """‖W a‖² for unit rows aᴴ."""
        removed = self.vectors * np.sqrt(1 - np.square(self.weights))
        return 1 - row_energy(conjugates @ removed.astype(conjugates.dtype))

    def inverse_db(self, conjugates: Complexes, floor: float = _SINGLE_PRECISION) -> Reals:
        return -10 * np.log10(np.maximum(self.depths(conjugates), floor, dtype=float))

    def spectrum(self, manifold: Manifold) -> Spectrum:
        """1 / ‖W a‖²."""
        grid = grid_of(manifold)
        return as_spectrum(manifold, grid.axes, self.inverse_db(grid.conjugates))

    def sources(self, signal: Complexes, manifold: Manifold) -> Reals:
        """The minima that the signal subspace (M, K) confirms, K or fewer."""
        grid, count = grid_of(manifold), signal.shape[1]
        candidates = grid.coordinates[grid.peaks(-self.depths(grid.conjugates), count)]
        minima = self.sharpened(candidates, manifold)
        kept = confirmed(manifold.steering(minima), signal, count)
        return central_aliases(minima[kept], manifold)

    def sharpened(
        self, starts: Reals, manifold: Manifold, whitener: Complexes | None = None
    ) -> Reals:
        """The minimum nearest each start, by damped Gauss-Newton. `whitener` (M, M) acts on a."""
        region = manifold.region
        low, high = region.low[region.seen], region.high[region.seen]
        best, trial = starts.copy(), starts
        lowest, trust = np.full(len(starts), np.inf), np.ones(len(starts))
        move = np.zeros((len(starts), len(low)))
        for _ in range(_MAX_ITERATIONS):
            rows = manifold.respond(trial).swapaxes(0, 1)
            products = self._products(rows if whitener is None else rows @ whitener.T)
            depths, descent, hessian = products[:, 0, 0], -products[:, 1:, 0], products[:, 1:, 1:]
            here = trial[:, region.seen]
            free = ~(((here <= low) & (descent < 0)) | ((here >= high) & (descent > 0)))
            hessian = hessian * free[:, None] * free[:, :, None]
            hessian += np.eye(len(low)) * (1e-10 * hessian + 1e-100)
            newton = np.linalg.solve(hessian, (descent * free)[..., None])[..., 0]

            better = depths < lowest
            best[better], move[better] = trial[better], newton[better]
            lowest[better] = depths[better]
            trust = np.where(better, np.minimum(2 * trust, 1), trust / 4)
            if np.all(np.abs(np.sum(newton * descent, axis=1)) * trust < 1e-8 * depths + 1e-18):
                break
            trial = best.copy()
            trial[:, region.seen] = np.clip(best[:, region.seen] + trust[:, None] * move, low, high)
        return best

    def _products(self, rows: Complexes) -> Reals:
        """The real inner products of W a / ‖a‖ and its slopes, from those of a, (P, 1 + n, M)."""
        rows = rows / np.sqrt(row_energy(rows[:, 0]))[:, None, None]
        rows[:, 1:] -= np.vecdot(rows[:, :1], rows[:, 1:]).real[..., None] * rows[:, :1]
        rows -= (rows @ self.vectors.conj() * (1 - self.weights)) @ self.vectors.T
        return (rows.conj() @ rows.swapaxes(1, 2)).real
