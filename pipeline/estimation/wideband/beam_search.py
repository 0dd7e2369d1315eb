"""Where one more source would explain the most, for an array whose phases are known.

Only as many central elements are scanned as a grid of bounded size can cover. The best cells are
then searched again, more finely, with ever more elements.
"""

from functools import lru_cache

import numpy as np

from pipeline.errors import ArraylocError
from pipeline.estimation.wideband.band import Band
from pipeline.estimation.wideband.cells import Cells, centred_leads_m, radian_m
from pipeline.estimation.wideband.residual import Residual
from pipeline.estimation.wideband.sources import NO_SOURCES, Sources
from pipeline.model.manifold import Manifold
from pipeline.model.types import Complexes, Indices, Reals

_COARSE_RAD, _FINE_RAD = 0.8, 0.3  # RMS phase from a cell's centre to its corner
_USUAL_ENTRIES, _MOST_ENTRIES = 2**21, 2**25  # of the grid's responses
_FEWEST_ELEMENTS, _SHRINKAGE = 16, 1.4
_KEPT_CELLS, _WIDENING, _MOST_FINE_CELLS = 3, 1.5, 2**14
# A grid point may miss a peak by enough to lose two thirds of its score.
_RIVAL_SHARE, _RIVAL_LIKENESS, _LOBE_RAD, _MOST_LOBES = 0.3, 0.3, 3.0, 6
_CHEAP_PRODUCTS = 2**22  # a search so small is worth making in every window

_TOO_LARGE = (
    "This array is too large, in wavelengths, to search everywhere. Narrow --azimuth-limits, "
    "--elevation-limits or --range-limits, or give --far-field; and check the array's size, the "
    "frequency and the wave speed."
)


class BeamSearch:
    def __init__(self, manifold: Manifold, top_hz: float, subbands: int) -> None:
        self.manifold = manifold
        self._radian_m = radian_m(manifold, top_hz)
        radius_m = _COARSE_RAD * self._radian_m
        self._stages, self._cells = _stages_and_cells(manifold, radius_m, subbands)
        core, part = self._stages[0]
        self._leads_m = centred_leads_m(part, self._cells.centres)
        self.is_cheap = len(self._cells) * subbands * len(core) ** 2 < _CHEAP_PRODUCTS
        self._grid: tuple[Reals, Complexes] | None = None
        self.floors: Reals = np.ones(1)

    def no_sources(self, band: Band) -> Sources:
        return NO_SOURCES

    def threshold(self, residual: Residual) -> float:
        return residual.threshold(len(self._cells) * len(self._stages) ** 2)

    def additions(self, residual: Residual) -> list[tuple[Sources, float]]:
        """The sources with one more, and its score: at the best place, and at any grating lobes.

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
        lobes = self._lobes(scores, self._grid[1][len(frequencies_hz) // 2])
        return [self._sharpened(residual, cells[lobe]) for lobe in lobes]

    def _lobes(self, scores: Reals, responses: Complexes) -> list[Indices]:
        """The best cells of the best peak, then of each distant one with a like response."""
        order = np.argsort(-scores)
        order = order[scores[order] >= _RIVAL_SHARE * scores[order[0]]]
        likeness = np.abs(responses[order] @ responses[order[0]].conj()) ** 2
        likeness /= np.vecdot(responses[order], responses[order]).real
        order, lobes = order[likeness > _RIVAL_LIKENESS * likeness[0]], list[Indices]()
        while len(order) and len(lobes) < _MOST_LOBES:
            gaps_m = np.std(self._leads_m[order] - self._leads_m[order[0]], axis=1)
            same = gaps_m < _LOBE_RAD * self._radian_m
            lobes.append(order[same][:_KEPT_CELLS])
            order = order[~same]
        return lobes

    def _sharpened(self, residual: Residual, cells: Cells) -> tuple[Sources, float]:
        frequencies_hz = residual.fit.band.subband_frequencies_hz
        stages = [(*stage, _COARSE_RAD) for stage in self._stages[1:]]
        for elements, part, radius in [*stages, (*self._stages[-1], _FINE_RAD)]:
            wider = cells.widened(part, _WIDENING)
            cells = wider.refined(part, radius * self._radian_m, _MOST_FINE_CELLS) or wider
            ratios = residual.ratios(_responses(part, cells.centres, frequencies_hz), elements)
            scores = residual.scores(ratios / self.floors[:, None])
            cells = cells[np.argsort(-scores)[:_KEPT_CELLS]]
        return residual.fit.sources.plus(cells.centres[0]), float(scores.max())


@lru_cache(maxsize=4)
def _stages_and_cells(
    manifold: Manifold, radius_m: float, subbands: int
) -> tuple[list[tuple[Indices, Manifold]], Cells]:
    """Ever more elements, up to all of them, and the cells that the first stage needs."""
    offsets = manifold.geometry.offsets_m
    seed = offsets[np.linalg.norm(offsets, axis=1).argmin()]  # on a ring, the core is an arc
    central = np.argsort(np.linalg.norm(offsets - seed, axis=1), kind="stable")
    stages: list[tuple[Indices, Manifold]] = []
    count = len(central)
    while True:
        elements, is_last = np.sort(central[:count]), count / _SHRINKAGE < _FEWEST_ELEMENTS
        stages.insert(0, (elements, part := manifold.subarray(elements)))
        most = (_MOST_ENTRIES if is_last else _USUAL_ENTRIES) // (count * subbands)
        if cells := Cells.of(part).refined(part, radius_m, most):
            return stages, cells
        if is_last:
            raise ArraylocError(_TOO_LARGE)
        count = int(count / _SHRINKAGE)


def _responses(manifold: Manifold, coordinates: Reals, frequencies_hz: Reals) -> Complexes:
    places = manifold.region.places(coordinates)
    return manifold.response.steering(places, frequencies_hz[:, None], single=True)
