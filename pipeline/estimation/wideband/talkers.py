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

from pipeline.covariance.sliding_bins import BinnedWindow
from pipeline.estimation.results import Measurement
from pipeline.estimation.wideband.cells import Cells
from pipeline.estimation.wideband.measurements import Occupancy, measurement
from pipeline.estimation.wideband.model_order import MOST_SOURCES
from pipeline.estimation.wideband.onsets import Onsets
from pipeline.estimation.wideband.scoring import bounded_step, inverse
from pipeline.estimation.wideband.sources import Sources
from pipeline.model.manifold import Manifold
from pipeline.model.types import Complexes, Indices, Reals

_DIRECT_SHARE = 0.9  # γ
_CELL_RAD, _MOST_ENTRIES = 0.7, 2**23
_STEPS = 4
# An onset often leans a little toward an echo, so it counts for a further place only by what it
# scores there beyond a multiple of its best score so far. The further place must gather this much,
# and a share of all the evidence. The three were chosen on simulated rooms.
_INCUMBENCY, _LEAST_GAIN, _LEAST_SHARE = 2.0, 8.0, 0.02


class Talkers:
    def __init__(self, manifold: Manifold, grid: Reals, frequencies_hz: Reals) -> None:
        """The manifold's response is whitened, like the onsets."""
        self._manifold, self._grid, self._frequencies_hz = manifold, grid, frequencies_hz
        places = manifold.region.places(grid)
        rows = manifold.response.steering(places, frequencies_hz[:, None], single=True)
        self._columns = (rows / np.linalg.norm(rows, axis=2, keepdims=True)).conj().mT.copy()

    @staticmethod
    def grid_for(manifold: Manifold, frequencies_hz: Reals) -> Reals | None:
        """None if the array is too large for one."""
        radian_m = manifold.response.wave_speed_m_s / frequencies_hz[-1] / (2 * math.pi)
        most = _MOST_ENTRIES // (len(frequencies_hz) * len(manifold.response))
        cells = Cells.of(manifold).refined(manifold, _CELL_RAD * radian_m, most)
        return None if cells is None else cells.centres

    def locate(self, onsets: Onsets, window: BinnedWindow, least: int) -> list[Measurement]:
        """The significant ones, and as many more as make `least`; the best supported first."""
        scores = self._scores(onsets)
        points, margins = _chosen(scores, least)
        if not points:
            return []
        owners = np.where(scores[:, points].max(axis=1) > 0, scores[:, points].argmax(axis=1), -1)
        return [
            self._fitted(onsets, np.flatnonzero(owners == k), points[k], margins[k], window)
            for k in np.argsort(margins)[::-1]
            if np.any(owners == k)
        ]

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
        self, onsets: Onsets, segments: Indices, point: int, margin: float, window: BinnedWindow
    ) -> Measurement:
        """Iteratively reweighted Gauss-Newton, over the talker's own segments."""
        region, coordinates = self._manifold.region, self._grid[[point]]
        directions, weights = onsets.directions[:, segments], onsets.weights[:, segments]
        for _ in range(_STEPS):
            gradients, curvature = self._slopes(coordinates, directions, weights)
            values = coordinates[:, region.seen]
            step = bounded_step(region, values, gradients.sum(axis=(0, 1))[None], curvature[None])
            coordinates[:, region.seen] += step
            coordinates = region.clip(coordinates)
        by_segment = gradients.sum(axis=0)
        by_bin = gradients.sum(axis=1)
        plain = inverse(curvature)
        scatter = plain + plain @ (by_segment.T @ by_segment) @ plain
        # Early echoes pull each bin its own way, and do so again in every window.
        lasting = plain @ (by_bin.T @ by_bin) @ plain
        powers = np.sum(weights * onsets.energies[:, segments], axis=1) / len(segments)
        occupancy = Occupancy.of(window.bank, self._frequencies_hz, powers, onsets.floors)
        return measurement(region, coordinates[0], scatter, lasting, occupancy, margin)

    def _slopes(
        self, coordinates: Reals, directions: Complexes, weights: Reals
    ) -> tuple[Reals, Reals]:
        """Each snapshot's gradient (F, T, seen), and the curvature of their sum."""
        rows = Sources(coordinates, coordinates).respond(self._manifold, self._frequencies_hz)
        columns = rows[:, :, 0].transpose(1, 2, 0)
        columns /= np.linalg.norm(columns[..., :1], axis=1, keepdims=True)
        response, slopes = columns[..., :1], columns[..., 1:]
        slopes -= response @ (response.conj().mT @ slopes)
        matches = directions @ columns.conj()
        closeness = np.abs(matches[..., 0]) ** 2
        pulls = 2 * len(response[0]) * _DIRECT_SHARE * weights / (1 - _DIRECT_SHARE * closeness)
        gradients = pulls[..., None] * (matches[..., :1].conj() * matches[..., 1:]).real
        curvature = np.tensordot(
            np.sum(pulls * closeness, axis=1), (slopes.conj().mT @ slopes).real, 1
        )
        return gradients, curvature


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
