"""How many sources there are: drop those that no longer count, and add those that do."""

import numpy as np

from pipeline.estimation.wideband.band import Band
from pipeline.estimation.wideband.beam_search import BeamSearch
from pipeline.estimation.wideband.delay_search import DelaySearch
from pipeline.estimation.wideband.residual import Residual
from pipeline.estimation.wideband.scoring import COST_JITTER, climb, stepped
from pipeline.estimation.wideband.sources import Sources
from pipeline.model.region import Region
from pipeline.model.types import Mask

MOST_SOURCES = 16
_SAME_BEAM = 0.7  # squared cosine between two responses, averaged over the bins


class Selection:
    """Forward selection with backward elimination. A stated `count` is of sources in `wanted`."""

    def __init__(
        self,
        band: Band,
        search: BeamSearch | DelaySearch,
        array_error: float,
        count: int | None,
        wanted: Region,
    ) -> None:
        self._band, self._search, self._array_error = band, search, array_error
        self._count, self._wanted = count, wanted
        self._most = min(len(search.manifold.response) - 1, max(MOST_SOURCES, count or 0))

    def select(self, start: Sources, thorough: bool) -> Residual:
        """Unless `thorough`, a source is sought only if the residual shows some feature."""
        search = self._search
        residual = self._pruned(self._fitted(start))
        for _ in range(2 * self._most):
            if len(residual.fit) == self._most:
                break
            lacking = self.is_wanted(residual).sum() < (self._count or 0)
            if not (lacking or thorough) and residual.is_featureless(search.floors):
                break
            more, score = search.best_addition(residual)
            if score < search.threshold(residual):
                break
            larger = self._pruned(self._fitted(more))
            if larger.fit.cost > residual.fit.cost - COST_JITTER:
                break
            before, residual = len(residual.fit), larger
            if len(residual.fit) <= before:
                break
        return residual

    def completed(self, residual: Residual) -> Residual:
        """With enough sources for the stated count, however faint they are."""
        while len(residual.fit) < self._most and self.is_wanted(residual).sum() < (
            self._count or 0
        ):
            residual = self._fitted(self._search.best_addition(residual)[0])
        return residual

    def is_wanted(self, residual: Residual) -> Mask:
        places = self._search.manifold.region.places(residual.fit.sources.coordinates)
        return self._wanted.contains(places)

    def margins(self, residual: Residual) -> np.ndarray:
        """Each source's score less the threshold."""
        scores = residual.scores(residual.own_ratios / self._search.floors[:, None])
        return scores - self._search.threshold(residual)

    def _fitted(self, sources: Sources) -> Residual:
        return Residual(climb(self._band, self._search.manifold, sources), self._array_error)

    def _pruned(self, residual: Residual) -> Residual:
        while len(residual.fit):
            margins, sources = self.margins(residual), residual.fit.sources
            if margins.min() < 0:
                residual = self._fitted(sources.without(int(margins.argmin())))
            elif merged := self._merged(residual, margins):
                residual = merged
            else:
                break
        return residual

    def _merged(self, residual: Residual, margins: np.ndarray) -> Residual | None:
        """Two halves of one source each look needed, until the other is refitted alone."""
        responses = residual.fit.responses[:: max(len(self._band.weights) // 16, 1)]
        units = responses / np.linalg.norm(responses, axis=2, keepdims=True)
        likeness = np.triu(np.mean(np.abs(units.conj() @ units.mT) ** 2, axis=0), 1)
        if likeness.max() < _SAME_BEAM or len(margins) <= (self._count or 0):
            return None
        pair = np.array(np.unravel_index(likeness.argmax(), likeness.shape))
        weaker, sources = int(pair[margins[pair].argmin()]), stepped(residual.fit)
        rest = self._fitted(sources.without(weaker))
        scores = (self._search.score_of(rest, sources.only(pair[[k]])) for k in (0, 1))
        return rest if max(scores) < self._search.threshold(rest) else None
