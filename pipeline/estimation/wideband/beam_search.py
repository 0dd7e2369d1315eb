"""Where one more source would explain the most, for an array whose phases are known.

Only as many central elements are scanned as a grid of bounded size can cover. The best cells are
then searched again, more finely, with ever more elements.
"""

import math

import numpy as np

from pipeline.errors import ArraylocError
from pipeline.estimation.wideband.band import Band
from pipeline.estimation.wideband.cells import Cells
from pipeline.estimation.wideband.residual import Residual
from pipeline.estimation.wideband.sources import NO_SOURCES, Sources
from pipeline.model.manifold import Manifold
from pipeline.model.types import Complexes, Indices, Reals

_COARSE_RAD, _FINE_RAD = 0.8, 0.3  # RMS phase from a cell's centre to its corner
_USUAL_ENTRIES, _MOST_ENTRIES = 2**21, 2**25  # of the grid's responses
_FEWEST_ELEMENTS, _SHRINKAGE = 16, 1.4
_KEPT_CELLS, _WIDENING, _MOST_FINE_CELLS = 3, 1.5, 2**14
_CHEAP_PRODUCTS = 2**22  # a search so small is worth making in every window

TOO_LARGE = (
    "This array is too large, in wavelengths, to search everywhere. Narrow --azimuth-limits, "
    "--elevation-limits or --range-limits, or give --far-field; and check the array's size, the "
    "frequency and the wave speed."
)


class BeamSearch:
    def __init__(self, manifold: Manifold, top_hz: float, subbands: int) -> None:
        self.manifold = manifold
        self._radian_m = manifold.response.wave_speed_m_s / top_hz / (2 * math.pi)
        offsets = manifold.geometry.offsets_m
        seed = offsets[np.linalg.norm(offsets, axis=1).argmin()]  # on a ring, the core is an arc
        central = np.argsort(np.linalg.norm(offsets - seed, axis=1), kind="stable")
        self._stages: list[tuple[Indices, Manifold]] = []
        count, cells = len(central), None
        while cells is None:
            elements, last = np.sort(central[:count]), count / _SHRINKAGE < _FEWEST_ELEMENTS
            self._stages.insert(0, (elements, part := manifold.subarray(elements)))
            most = (_MOST_ENTRIES if last else _USUAL_ENTRIES) // (count * subbands)
            cells = Cells.of(part).refined(part, _COARSE_RAD * self._radian_m, most)
            if cells is None and last:
                raise ArraylocError(TOO_LARGE)
            count = int(count / _SHRINKAGE)
        self._cells = cells
        self.is_cheap = len(cells) * subbands * len(elements) ** 2 < _CHEAP_PRODUCTS
        self._grid: tuple[Reals, Complexes] | None = None
        self.floors: Reals = np.ones(1)

    def no_sources(self, band: Band) -> Sources:
        return NO_SOURCES

    def threshold(self, residual: Residual) -> float:
        return residual.threshold(len(self._cells) * len(self._stages) ** 2)

    def best_addition(self, residual: Residual) -> tuple[Sources, float]:
        """The sources with one more, and its score.

        Each subband's ratios are taken over their median, as in ordered-statistic CFAR, so that
        noise from all around is no source.
        """
        frequencies_hz, cells = residual.fit.band.subband_frequencies_hz, self._cells
        core, part = self._stages[0]
        if self._grid is None or not np.array_equal(self._grid[0], frequencies_hz):
            self._grid = frequencies_hz, _responses(part, cells.centres, frequencies_hz)
        ratios = residual.ratios(self._grid[1], core)
        self.floors = np.maximum(np.median(ratios, axis=1), 1)
        scores = residual.scores(ratios / self.floors[:, None])
        radii = [_COARSE_RAD] * (len(self._stages) - 1) + [_FINE_RAD]
        for (elements, part), radius in zip(
            [*self._stages[1:], self._stages[-1]], radii, strict=True
        ):
            best = cells[np.argsort(-scores)[:_KEPT_CELLS]].widened(part, _WIDENING)
            cells = best.refined(part, radius * self._radian_m, _MOST_FINE_CELLS) or best
            ratios = residual.ratios(_responses(part, cells.centres, frequencies_hz), elements)
            scores = residual.scores(ratios / self.floors[:, None])
        return residual.fit.sources.plus(cells.centres[scores.argmax()]), float(scores.max())

    def score_of(self, residual: Residual, source: Sources) -> float:
        rows = source.respond(self.manifold, residual.fit.band.subband_frequencies_hz)[0]
        return float(residual.scores(residual.ratios(rows)[:, 0] / self.floors))


def _responses(manifold: Manifold, coordinates: Reals, frequencies_hz: Reals) -> Complexes:
    places = manifold.region.places(coordinates)
    return manifold.response.steering(places, frequencies_hz[:, None], single=True)
