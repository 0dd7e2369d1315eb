"""Where one more source would explain the most.

Only as many central elements are scanned as a small grid can cover. The eigenvectors have already
gained the window's length in SNR, so those suffice to find a source, and fits over ever more
elements then sharpen it. That bounds memory at any array size, and spares planar arrays a
three-dimensional grid: they scan direction at no more than three focal distances.
"""

import math

import numpy as np
from scipy.linalg import lapack

from pipeline.estimation.grid.lattice import (
    Ruler,
    check_size,
    conjugate_responses,
    lattice,
    rulers,
)
from pipeline.estimation.wsf.fit import fit_sources
from pipeline.estimation.wsf.sparse_start import sparse_points
from pipeline.model.manifold import Manifold
from pipeline.model.places import ELEVATION, INVERSE_RANGE, about_origin, directions
from pipeline.model.types import Complexes, Reals

_STEPS = (0.25, 0.4, 0.7)  # RMS phase between grid points; the coarsest loses 0.5 dB an axis
_FINE_ENTRIES, _MAX_ENTRIES = 2**16, 2**21
_FEWEST_ELEMENTS = 24
_FOCAL_STEP, _MOST_FOCUSES = 1.4, 3
_GROWTH = 1.4
# Closer to the span of the known sources than this, a response's remainder is mostly rounding.
_LEAST_NOVELTY = 0.02


class BeamGrid:
    def __init__(self, manifold: Manifold) -> None:
        self._manifold = manifold
        offsets = manifold.geometry.offsets_m
        seed = offsets[np.linalg.norm(offsets, axis=1).argmin()]  # on a ring, the core is an arc
        central = np.argsort(np.linalg.norm(offsets - seed, axis=1), kind="stable")
        self._stages, local = [np.arange(len(central))], manifold.centred
        while True:
            core = self._stages[0]
            scales = rulers(local)
            steps = _steps(scales, local)
            counts = list(map(Ruler.count, scales, steps))
            points = math.prod(counts)
            solid = ELEVATION in manifold.region.seen and counts[INVERSE_RANGE] > _MOST_FOCUSES
            fewer = int(len(core) / _GROWTH)
            if fewer < _FEWEST_ELEMENTS or (points * len(core) <= _MAX_ENTRIES and not solid):
                break
            self._stages.insert(0, central[:fewer])
            local = manifold.about_centre_of(central[:fewer])
        self.elements = len(core)  # those scanned
        check_size(points, len(core))
        places = local.region.places(lattice(list(map(Ruler.ticks, scales, steps))))
        facing = directions(places) @ manifold.region.facing
        centre_m = manifold.geometry.positions_m[core].mean(axis=0)
        places = about_origin(places[facing >= min(0.0, facing.max())], centre_m)
        self.grid = manifold.region.coordinates(places)
        self.responses = conjugate_responses(manifold.subarray(core), self.grid)

    def gains(self, data: Complexes, known: Complexes) -> Reals:
        """For each grid point, the energy of `data` (d, M) it explains beyond `known` (K, M)."""
        core = self._stages[0]
        basis, residual = _remainder(data[:, core], known[:, core])
        scale = np.abs(residual).max() + 1e-300
        columns = np.concatenate([residual.T / scale, basis], axis=1, dtype=np.complex64)
        squares = np.square((self.responses @ columns).view(np.float32))
        parts = np.repeat(np.eye(2, dtype=np.float32), [2 * len(data), 2 * len(known)], axis=0)
        explained, familiar = (squares @ parts).T.astype(float)
        return explained / np.maximum(1 - familiar, _LEAST_NOVELTY) * scale**2

    def best(self, data: Complexes, known: Complexes) -> Reals:
        """The coordinates (1, 3) of the most promising addition."""
        candidate = self.grid[[np.argmax(self.gains(data, known))]]
        return self._sharpen(_remainder(data, known)[1], candidate)

    def within(self, signal: Complexes) -> Reals:
        """One source for each row of `signal` (K, M), from the grid points most within its span.

        Pivoting takes the best point, projects it out, and repeats: recursive MUSIC, in one scan.
        """
        basis = np.linalg.qr(signal[:, self._stages[0]].T)[0].astype(np.complex64)
        pivots = lapack.cgeqp3((self.responses @ basis).T, overwrite_a=1)[1] - 1
        return self._sharpen(signal, self.grid[pivots[: len(signal)]])

    def together(self, data: Complexes, most: int, nearness: float) -> Reals:
        """Up to `most` sources that explain the data jointly, from this share of the ranges."""
        inverse_ranges = self.grid[:, INVERSE_RANGE]
        allowed = inverse_ranges <= inverse_ranges.min() + nearness * np.ptp(inverse_ranges) + 1e-12
        points = sparse_points(self.responses[allowed], data[:, self._stages[0]], most)
        return self._sharpen(data, self.grid[allowed][points])

    def _sharpen(self, data: Complexes, start: Reals) -> Reals:
        for elements in self._stages[:-1]:
            fit = fit_sources(data[:, elements], self._manifold.subarray(elements), start)
            start = fit.coordinates if fit else start
        return start


def _remainder(data: Complexes, known: Complexes) -> tuple[Complexes, Complexes]:
    basis = np.linalg.qr(known.T)[0]
    return basis, data - data @ basis.conj() @ basis.T


def _steps(scales: list[Ruler], manifold: Manifold) -> tuple[float, float, float]:
    """The finest that keeps the grid small, or else the coarsest."""
    for step in _STEPS:
        steps = step, step, _FOCAL_STEP if ELEVATION in manifold.region.seen else step
        if math.prod(map(Ruler.count, scales, steps)) * len(manifold.geometry) <= _FINE_ENTRIES:
            break
    return steps
