"""How many sources there are: drop those that no longer count, and add those that do."""

from collections.abc import Sequence

import numpy as np

from pipeline.estimation.wideband.band import Band
from pipeline.estimation.wideband.beam_search import BeamSearch
from pipeline.estimation.wideband.delay_search import DelaySearch
from pipeline.estimation.wideband.residual import Residual
from pipeline.estimation.wideband.scoring import COST_JITTER, climb, stepped
from pipeline.estimation.wideband.sources import Sources
from pipeline.model.places import INVERSE_RANGE
from pipeline.model.region import Region
from pipeline.model.types import Mask, Reals

MOST_SOURCES = 16
_CLEAR_LEAD = 8.0  # in log-likelihood, of one lobe over the next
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
        self.ambiguous = False  # a source was added whose grating lobe fits about as well
        self._most = min(len(search.manifold.response) - 1, max(MOST_SOURCES, count or 0))

    def select(self, start: Sources, thorough: bool) -> Residual:
        """Unless `thorough`, a source is sought only if the residual shows some feature."""
        search = self._search
        residual = self._pruned(self._fitted(start))
        for _ in range(2 * self._most):
            if len(residual.fit) == self._most:
                break
            must_look = thorough or self._is_short(residual)
            if not must_look and residual.is_featureless(search.floors):
                break
            offers, scores = zip(*search.additions(residual), strict=True)
            if max(scores) < search.threshold(residual):
                break
            larger = self._pruned(self._best_of(offers))
            if larger.fit.cost > residual.fit.cost - COST_JITTER:
                break
            before, residual = len(residual.fit), larger
            if len(residual.fit) <= before:
                break
        return residual

    def completed(self, residual: Residual) -> Residual:
        """With enough sources for the stated count, however faint they are."""
        while len(residual.fit) < self._most and self._is_short(residual):
            residual = self._fitted(self._search.additions(residual)[0][0])
        return residual

    def is_wanted(self, residual: Residual) -> Mask:
        places = self._search.manifold.region.places(residual.fit.sources.coordinates)
        return within(self._wanted, places)

    def margins(self, residual: Residual) -> Reals:
        """Each source's score less the threshold."""
        scores = residual.scores(residual.own_ratios / self._search.floors[:, None])
        return scores - self._search.threshold(residual)

    def _is_short(self, residual: Residual) -> bool:
        """Whether it has fewer wanted sources than were stated."""
        return self._count is not None and self.is_wanted(residual).sum() < self._count

    def _fitted(self, sources: Sources) -> Residual:
        return Residual(climb(self._band, self._search.manifold, sources), self._array_error)

    def _best_of(self, offers: Sequence[Sources]) -> Residual:
        """Of lobes that fit about equally, one within the limits wins."""
        fits, band = [self._fitted(offer) for offer in offers], self._band
        best = min(fits, key=lambda one: one.fit.cost)
        leakage = band.off_centre(best.fit.powers)[:, -1] / best.fit.noise
        slopes, lobes = best.fit.frequency_slopes[-1], [best]
        for rival in fits:
            gap = np.std(rival.fit.frequency_slopes[-1] - slopes)
            # A bin's own width passes for bandwidth, and makes a tone favour the inner lobe.
            pull = len(slopes) * band.weights @ np.log1p(leakage * (gap + slopes.std()) ** 2)
            is_elsewhere = gap * band.frequencies_hz.mean() > 1
            if is_elsewhere and rival.fit.cost < best.fit.cost + _CLEAR_LEAD + pull:
                lobes.append(rival)
        wanted = [one for one in lobes if self.is_wanted(one)[-1]]
        self.ambiguous |= len(wanted) > 1
        return (wanted or lobes)[0]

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

    def _merged(self, residual: Residual, margins: Reals) -> Residual | None:
        """Two halves of one source each look needed, until the other is refitted alone."""
        responses = residual.fit.responses[:: max(len(self._band.weights) // 16, 1)]
        units = responses / np.linalg.norm(responses, axis=2, keepdims=True)
        likeness = np.triu(np.mean(np.abs(units.conj() @ units.mT) ** 2, axis=0), 1)
        if likeness.max() < _SAME_BEAM or len(margins) <= (self._count or 0):
            return None
        pair = np.array(np.unravel_index(likeness.argmax(), likeness.shape))
        weaker, sources = int(pair[margins[pair].argmin()]), stepped(residual.fit)
        rest = self._fitted(sources.without(weaker))
        scores = (self._score_of(rest, sources.only(pair[[k]])) for k in (0, 1))
        return rest if max(scores) < self._search.threshold(rest) else None

    def _score_of(self, residual: Residual, source: Sources) -> float:
        rows = source.respond(self._search.manifold, self._band.subband_frequencies_hz)[0]
        return float(residual.scores(residual.ratios(rows)[:, 0] / self._search.floors))


def within(region: Region, places: Reals) -> Mask:
    """Whether places lie within the limits of angle, and no nearer than that of range."""
    return region.contains(places) & (places[:, INVERSE_RANGE] <= region.high[INVERSE_RANGE])
