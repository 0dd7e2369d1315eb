"""Sounds in a room, placed from their onsets.

Over a whole window an echo is as strong as a talker. At an onset it has yet to arrive, and talkers
seldom start together. So each segment with an onset is given to the one place that explains it
best, across all its bins, and places are added for as long as they win enough segments.

The likelihood of a snapshot's direction x is that of a wave in diffuse noise (the complex angular
central Gaussian; Ito, Araki and Nakatani 2016), with a the whitened response of unit norm:

    ln(1 - γ) - M ln(1 - γ |aᴴ x|²)
"""

import math

import numpy as np

from pipeline.conditioning.filter_bank import FilterBank
from pipeline.estimation.results import Measurement
from pipeline.estimation.wideband.cells import Cells, radian_m
from pipeline.estimation.wideband.measurements import Occupancy, measurement
from pipeline.estimation.wideband.model_order import MOST_SOURCES
from pipeline.estimation.wideband.onsets import Onsets
from pipeline.estimation.wideband.sources import respond
from pipeline.estimation.wideband.steps import bounded_step, displaced, inverse
from pipeline.model.manifold import Manifold
from pipeline.model.types import Reals

_DIRECT_SHARE = 0.9  # γ
_CELL_RAD, _MOST_ENTRIES = 0.7, 2**23
_MOST_STEPS, _SETTLED = 6, 1.0
# An onset often leans a little toward an echo, so it counts for a further place only by what it
# scores there beyond a multiple of its best score so far. The further place must gather this much,
# and a share of all the evidence. The three were chosen on simulated rooms.
_INCUMBENCY, _LEAST_GAIN, _LEAST_SHARE = 2.0, 8.0, 0.02


class Talkers:
    def __init__(
        self, manifold: Manifold, grid: Reals, frequencies_hz: Reals, array_error: float
    ) -> None:
        """The manifold's response is whitened, like the onsets."""
        self._manifold, self._grid, self._frequencies_hz = manifold, grid, frequencies_hz
        self._array_error = array_error
        places = manifold.region.places(grid)
        rows = manifold.response.steering(places, frequencies_hz[:, None], single=True)
        self._columns = (rows / np.linalg.norm(rows, axis=2, keepdims=True)).conj().mT.copy()

    @staticmethod
    def grid_for(manifold: Manifold, frequencies_hz: Reals) -> Reals | None:
        """None if the array is too large for one."""
        radius_m = _CELL_RAD * radian_m(manifold, frequencies_hz[-1])
        most = _MOST_ENTRIES // (len(frequencies_hz) * len(manifold.response))
        cells = Cells.of(manifold).refined(manifold, radius_m, most)
        return None if cells is None else cells.centres

    def locate(self, onsets: Onsets, bank: FilterBank, least: int) -> list[Measurement]:
        """The significant ones, and as many more as make `least`; the best supported first."""
        scores = self._scores(onsets)
        points, margins = _chosen(scores, least)
        if not points:
            return []
        owners = np.where(scores[:, points].max(axis=1) > 0, scores[:, points].argmax(axis=1), -1)
        kept = [k for k in np.argsort(margins)[::-1] if np.any(owners == k)]
        weights = onsets.weights[:, None] * (owners == np.array(kept)[:, None])
        coordinates, gradients, curvatures, totals = self._fitted(
            onsets, weights, self._grid[points][kept]
        )
        # A sandwich estimate, since the bins of a segment are not independent (White 1982).
        plain = inverse(curvatures)
        by_segment, by_bin = gradients.sum(axis=0), gradients.sum(axis=2)
        scatters = plain + plain @ (by_segment.mT @ by_segment) @ plain
        # Early echoes pull each bin its own way, and do so again in every window.
        lasting = plain @ np.einsum("fks,fkt->kst", by_bin, by_bin) @ plain
        phase_variance = self._array_error**2 / 2  # half of a complex error lies in its phase
        lasting += plain * totals[:, None, None] * phase_variance / len(self._manifold.response)
        segments = weights.any(axis=0).sum(axis=1)
        powers = np.sum(weights * onsets.energies[:, None], axis=2) / segments
        bands = (Occupancy.of(bank, self._frequencies_hz, own, onsets.floors) for own in powers.T)
        parts = zip(coordinates, scatters, lasting, bands, np.take(margins, kept), strict=True)
        return [measurement(self._manifold.region, *each) for each in parts]

    def _scores(self, onsets: Onsets) -> Reals:
        """Each segment's log-likelihood ratio at each grid point, (T, P)."""
        scores = np.zeros((len(onsets), len(self._grid)), np.float32)
        for columns, directions, weights in zip(
            self._columns, onsets.directions, onsets.weights, strict=True
        ):
            if len(new := np.flatnonzero(weights)):
                misses = 1 - _DIRECT_SHARE * np.abs(directions[new] @ columns) ** 2
                scores[new] -= weights[new, None] * np.log(misses)
        prior = math.log(1 - _DIRECT_SHARE) * onsets.weights.sum(axis=0)
        return len(self._manifold.response) * scores + prior[:, None]

    def _fitted(
        self, onsets: Onsets, weights: Reals, coordinates: Reals
    ) -> tuple[Reals, Reals, Reals, Reals]:
        """Iteratively reweighted Gauss-Newton, with each talker's own weights (F, K, T).

        It gives the places, each snapshot's gradient (F, K, T, seen), their sums' curvatures,
        and the total weight in each curvature.
        """
        manifold, region = self._manifold, self._manifold.region
        for _ in range(_MOST_STEPS):
            rows = respond(manifold, coordinates, self._frequencies_hz[:, None])
            columns = np.moveaxis(rows / np.linalg.norm(rows[0], axis=2, keepdims=True), 0, 3)
            response, slopes = columns[..., :1], columns[..., 1:]
            slopes -= response * np.sum(response.conj() * slopes, axis=2, keepdims=True)
            matches = onsets.directions[:, None] @ columns.conj().astype(np.complex64)
            closeness = np.abs(matches[..., 0]) ** 2
            pulls = 2 * rows.shape[3] * _DIRECT_SHARE * weights / (1 - _DIRECT_SHARE * closeness)
            gradients = pulls[..., None] * (matches[..., :1].conj() * matches[..., 1:]).real
            strengths = np.sum(pulls * closeness, axis=2)
            curvatures = np.einsum("fk,fkst->kst", strengths, (slopes.conj().mT @ slopes).real)
            totals = gradients.sum(axis=0).sum(axis=1)
            steps = bounded_step(region, coordinates[:, region.seen], totals, curvatures)
            coordinates = displaced(manifold, coordinates, steps)
            if np.vecdot(steps, totals).max() < _SETTLED:
                break
        return coordinates, gradients, curvatures, strengths.sum(axis=0)


def _chosen(scores: Reals, least: int) -> tuple[list[int], list[float]]:
    """Greedy facility location with exchanges: grid points, and how far each passes the bar."""
    points: list[int] = []

    def gains(others: list[int]) -> Reals:
        best = scores[:, others].max(axis=1, initial=0)
        return np.maximum(scores - _INCUMBENCY * best[:, None], 0).sum(axis=0)

    bar = _LEAST_GAIN + _LEAST_SHARE * float(scores.max(axis=1, initial=0).sum())
    while len(points) < max(MOST_SOURCES, least):
        offered = gains(points)
        if offered.max() <= (0 if len(points) < least else bar):
            break
        points.append(int(offered.argmax()))
        for _ in points:  # each in turn moves to the best place, given the rest
            points = [*points[1:], int(gains(points[1:]).argmax())]
    return points, [float(gains([q for q in points if q != p])[p]) - bar for p in points]
