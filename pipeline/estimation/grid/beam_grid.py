"""Where a fit should start: the grid points that would explain the most.

Only as many central elements are scanned as a small grid can cover. The eigenvectors have already
gained the window's length in SNR, so those suffice to find a source, and fits over ever more
elements then sharpen it. That bounds memory at any array size, and spares planar arrays a
three-dimensional grid: they scan direction at no more than three focal distances.
"""

import math
from functools import cached_property

import numpy as np

from pipeline.estimation.grid.lattice import (
    Ruler,
    check_size,
    conjugate_responses,
    lattice,
    rulers,
)
from pipeline.estimation.wsf.fit import nearest_responses
from pipeline.estimation.wsf.sparse_start import sparse_points
from pipeline.model.manifold import Manifold
from pipeline.model.places import (
    AZIMUTH,
    ELEVATION,
    INVERSE_RANGE,
    about_origin,
    directions,
    places_of,
)
from pipeline.model.types import Complexes, Mask, Reals

_STEPS = (0.25, 0.4, 0.7)  # RMS phase between grid points; the coarsest loses 0.5 dB an axis
_FINE_ENTRIES, _MAX_ENTRIES = 2**16, 2**21
_FEWEST_ELEMENTS = 24
_FOCAL_STEP, _MOST_FOCUSES = 1.4, 3
_GROWTH = 1.4
_LEAST_PROJECTED_NORM = 0.02  # nearer the known sources' span, a remainder is mostly grid error
_UNUSUAL = 0.97  # a raised or near point must beat a level, far one by the grid's own loss
_SAME_BEAM = 0.5  # the squared correlation at the edge of a half-power beam
_HIGH_LOBE = 0.7
_HORIZON_POINTS, _HORIZON_LOSS, _NEARLY_AS_DEEP = 720, 1e-3, 4


class BeamGrid:
    def __init__(self, manifold: Manifold) -> None:
        self._manifold, region = manifold, manifold.region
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
            solid = ELEVATION in region.seen and counts[INVERSE_RANGE] > _MOST_FOCUSES
            fewer = int(len(core) / _GROWTH)
            if fewer < _FEWEST_ELEMENTS or (points * len(core) <= _MAX_ENTRIES and not solid):
                break
            self._stages.insert(0, central[:fewer])
            local = manifold.about_centre_of(central[:fewer])
        check_size(points, len(core))
        ticks = list(map(Ruler.ticks, scales, steps))
        if math.isfinite(horizon := local.region.usual[ELEVATION]):
            ticks[ELEVATION][np.abs(ticks[ELEVATION] - horizon).argmin()] = horizon
        places = local.region.places(lattice(ticks))
        is_level = np.abs(places[:, ELEVATION] - _elevation_of(local, horizon)) < 1e-9
        facing = directions(places) @ region.facing
        kept = is_level | (facing >= min(0.0, facing.max()))
        self._core = manifold.subarray(core)
        self.points = region.coordinates(about_origin(places[kept], self._core.geometry.centre_m))
        self.is_level = is_level[kept]
        self.points[self.is_level, ELEVATION] = region.usual[ELEVATION]
        self._responses = conjugate_responses(self._core, self.points)
        unusual = np.isfinite(region.usual) & (self.points != region.clip(region.usual))
        self._preference = (_UNUSUAL ** unusual.sum(axis=1)).astype(np.float32)

    def additions(self, weighted: Complexes, known: Complexes, allowed: Mask | None) -> Reals:
        """The points (B, 3) that explain the most of rows (B, d, M) beyond `known` (B, K, M)."""
        core, (batch, width, _) = self._stages[0], weighted.shape
        basis = np.linalg.qr(known[..., core].mT)[0].mT
        rest = weighted[..., core] - weighted[..., core] @ basis.conj().mT @ basis
        rest /= np.abs(rest).max(axis=(1, 2), keepdims=True) + 1e-300
        squares = self._squares(np.concatenate([rest, basis], axis=1))
        projected_norms = np.maximum(1 - squares[:, width:].sum(axis=1), _LEAST_PROJECTED_NORM)
        gains = squares[:, :width].sum(axis=1) / projected_norms * self._preference
        best = (gains if allowed is None else gains * allowed).argmax(axis=1)
        points = self.points[best]
        for row in range(batch if len(self._stages) > 1 else 0):
            own = _remainder(weighted[row], known[row])
            mixture = (own[:, core] @ self._responses[best[row]]).conj() @ own
            points[row] = self._sharpen(mixture[None], points[row, None])
        return points

    def music_peaks(self, vectors: Complexes, count: int) -> list[Reals]:
        """For signal eigenvectors (B, count, M), up to `count` peaks each, a beam apart."""
        basis = vectors
        if len(self._stages) > 1:
            basis = np.linalg.qr(vectors[..., self._stages[0]].mT)[0].mT
        matches = self._squares(basis).sum(axis=1) * self._preference ** (1 / count**2)
        peaks, heights = [], []
        for _ in range(count):
            peaks.append(matches.argmax(axis=1))
            heights.append(matches.max(axis=1))
            matches *= self._squares(self._responses[peaks[-1], None].conj())[:, 0] < _SAME_BEAM
        is_high = np.transpose(heights) >= _HIGH_LOBE * heights[0][:, None]
        found = zip(vectors, self.points[np.transpose(peaks)], is_high, strict=True)
        return [self._sharpen(rows, points[high]) for rows, points, high in found]

    def horizon_peaks(self, vectors: Complexes, powers: Reals) -> Reals:
        """Level sources, one for each signal eigenvector (d, M), when few dimensions are left.

        MUSIC then has false nulls as deep as the true ones: on a circle of an even number of
        elements, always. Those are kept whose signals, if independent, best add up to the data.
        """
        points, responses = self._horizon
        matches = np.abs(responses @ vectors.T) ** 2
        nulls = 1 - matches.sum(axis=1)
        peaks = np.flatnonzero((nulls <= np.roll(nulls, 1)) & (nulls <= np.roll(nulls, -1)))
        deepest = np.sort(nulls[peaks])[: len(vectors)]
        peaks = peaks[nulls[peaks] < _NEARLY_AS_DEEP * deepest[-1] + _HORIZON_LOSS]
        overlaps = np.abs(responses[peaks] @ responses[peaks].conj().T) ** 2
        own_powers = np.linalg.lstsq(overlaps, matches[peaks] @ powers, 1e-6)[0]
        return points[peaks[np.argsort(-own_powers)[: len(vectors)]]]

    def sparse_start(self, weighted: Complexes, most: int, nearness: float) -> Reals:
        """Up to `most` sources that explain rows (d, M) jointly, from this share of the ranges."""
        inverse_ranges = self.points[:, INVERSE_RANGE]
        allowed = inverse_ranges <= inverse_ranges.min() + nearness * np.ptp(inverse_ranges) + 1e-12
        if nearness < 1 and self.is_level.any():
            allowed &= self.is_level
        points = sparse_points(self._responses[allowed], weighted[:, self._stages[0]], most)
        return self._sharpen(weighted, self.points[allowed][points])

    def near_start(self, vector: Complexes) -> Reals:
        """The point (1, 3) within the nearest range, or inside the array, most like a vector."""
        points, responses = self._near_zone
        return points[[np.abs(responses @ vector.astype(np.complex64)).argmax()]]

    def other_lobe(self, source: Reals, preference: Reals | Mask | float = 1.0) -> Reals | None:
        """A distant point (1, 3) whose response is much like that of `source` (1, 3)."""
        vector = self._manifold.steering(source)
        part = vector[:, self._stages[0]]
        matches = self._squares(part[None] / np.linalg.norm(part))[0, 0]
        matches *= np.linalg.norm(self._bearings - self._bearings_of(source), axis=1) > 1
        scores = (matches > _HIGH_LOBE) * matches * preference
        return self._sharpen(vector, self.points[[scores.argmax()]]) if scores.any() else None

    def are_apart(self, pair: Reals) -> bool:
        """Whether two sources (2, 3) lie in different lobes."""
        return bool(np.sum(np.diff(self._bearings_of(pair), axis=0) ** 2) > 0.5)

    def _squares(self, rows: Complexes) -> Reals:
        """|aᴴ y|² (B, d, points) for the core's rows y (B, d, M)."""
        products = rows.reshape(-1, rows.shape[2]).astype(np.complex64) @ self._responses.T
        return (np.square(products.real) + np.square(products.imag)).reshape(*rows.shape[:2], -1)

    def _sharpen(self, rows: Complexes, start: Reals) -> Reals:
        for elements, manifold in zip(self._stages, self._inner_manifolds, strict=False):
            start = nearest_responses(rows[:, elements], manifold, start).coordinates
        return start

    @cached_property
    def _inner_manifolds(self) -> list[Manifold]:
        return [self._manifold.subarray(elements) for elements in self._stages[:-1]]

    @cached_property
    def _bearings(self) -> Reals:
        return self._bearings_of(self.points)

    def _bearings_of(self, coordinates: Reals) -> Reals:
        """The part of each direction that the core senses, in units of about half its beam."""
        geometry = self._core.geometry
        axes = geometry.axes[: self._manifold.geometry.dimensions]
        toward = directions(self._manifold.region.places(coordinates))
        return toward @ axes.T * (geometry.wavenumber * geometry.spreads_m[0])

    @cached_property
    def _horizon(self) -> tuple[Reals, Complexes]:
        region = self._manifold.region
        points = np.tile(np.nan_to_num(region.usual), (_HORIZON_POINTS, 1))
        low, high = region.box[AZIMUTH]
        points[:, AZIMUTH] = np.linspace(low, high, _HORIZON_POINTS, endpoint=False)
        return points, conjugate_responses(self._manifold, points)

    @cached_property
    def _near_zone(self) -> tuple[Reals, Complexes]:
        """A cubic lattice, as there the response depends on position rather than on direction."""
        region, geometry = self._manifold.region, self._manifold.geometry
        radius_m, axes = 1 / region.box[INVERSE_RANGE, 1], 2 + (ELEVATION in region.seen)
        most = (_MAX_ENTRIES / len(geometry)) ** (1 / axes)
        side = 2 * int(min(8 * radius_m / geometry.wavelength_m, most / 2) + 1)
        ticks = np.linspace(-radius_m, radius_m, side)
        heights = ticks - ticks[side // 2] if axes == 3 else np.zeros(1)
        positions_m = lattice([ticks, ticks, heights])
        inside = (np.linalg.norm(positions_m, axis=1) < radius_m) & (
            positions_m @ region.facing >= 0
        )
        places = places_of(positions_m[inside])
        points = region.coordinates(places)
        points[:, INVERSE_RANGE] = places[:, INVERSE_RANGE]
        return points, conjugate_responses(self._manifold, points)


def _elevation_of(manifold: Manifold, coordinate: float) -> float:
    return float(manifold.region.places(np.array([[0.0, coordinate, 0.0]]))[0, ELEVATION])


def _remainder(rows: Complexes, known: Complexes) -> Complexes:
    basis = np.linalg.qr(known.T)[0]
    return rows - rows @ basis.conj() @ basis.T


def _steps(scales: list[Ruler], manifold: Manifold) -> tuple[float, float, float]:
    """The finest that keeps the grid small, or else the coarsest."""
    for step in _STEPS:
        steps = step, step, _FOCAL_STEP if ELEVATION in manifold.region.seen else step
        if math.prod(map(Ruler.count, scales, steps)) * len(manifold.geometry) <= _FINE_ENTRIES:
            break
    return steps
