"""One slice's search, from nothing, for the sources with the greatest evidence.

Each start is grown by forward selection and pruned by backward elimination. They are tried cheapest
first, and the misfit says when the next is needed: MUSIC's peaks, single sources, a sparse fit of
the whole grid, and a source nearer than the grid.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.estimation.evidence import MOST_COUNTED, USUAL_ERROR, Eigenvectors
from pipeline.estimation.grid.beam_grid import BeamGrid
from pipeline.estimation.lockstep import Task
from pipeline.estimation.model_order import Fit
from pipeline.estimation.odds import SPREAD
from pipeline.estimation.search_space import SearchSpace
from pipeline.estimation.wsf.expansion import responses
from pipeline.estimation.wsf.fit import fit_sources
from pipeline.model.manifold import Manifold
from pipeline.model.places import INVERSE_RANGE
from pipeline.model.types import Reals

# Coherent sources hide each other until most are in the model, so the search looks this many
# insignificant sources ahead.
_PATIENCE = 3
_MOST_COHERENT = 10
_SPARSE_FROM_CHANNELS = 8
# The nearest grid points are the best at imitating several sources, so one start goes without them.
_SPARSE_NEARNESS = (0.35, 1.0)
_CLEAR_LEAD = 5.0  # log odds

_Ranked = tuple[tuple[float, ...], Fit | None]  # merits, and the fit that has them


@dataclass(eq=False, slots=True)
class Outcome:
    """What one slice holds."""

    fit: Fit | None = None
    least_odds: float = -math.inf  # of each of its sources, where another fit has shown as much
    spare: Fit | None = None  # a larger one, from which a stated count takes what `fit` lacks
    is_uncalibrated: bool = False
    misfits: Sequence[float] = ()  # what the last search could not explain either
    age: int = 0  # windows since that search
    rivals: Sequence[Reals] = ()  # places that fit nearly as well
    claimed: Reals | None = None  # a named method's own coordinates for the fit's sources
    counted: Fit | None = None  # the fit that gave a named method its count, if not its own


class Search:
    """Finds `count` sources within the limits, or if that is None, as many as are significant."""

    def __init__(self, space: SearchSpace, data: Eigenvectors, row: int, count: int | None) -> None:
        self._space, self._data, self._row, self._count = space, data, row, count
        self._manifold, self._slice = space.whole, data.slices[row]
        self._channels = data.vectors.shape[2]
        self._grid = space.grid_at(self._slice.frequency_hz)
        self._best: Fit | None = None
        # The best with only significant sources, and the best with all of a stated count.
        self._supported: _Ranked = (-math.inf,), None
        self._fullest: _Ranked = self._supported

    def run(self, hint: Fit | None) -> Task[Outcome]:
        if hint:
            yield from self._select(self._consider(hint))
        if not self._is_settled():
            yield from self._try_music()
        if not (self._best and self._is_settled() and min(self._best.source_odds) > _CLEAR_LEAD):
            yield from self._select(None)
        strays, uncalibrated = self._data.without_sources(self._row)
        for nearness in _SPARSE_NEARNESS if self._channels >= _SPARSE_FROM_CHANNELS else ():
            # Coherent neighbours may have merged, unless the array is to blame.
            if (best := self._best) and not self._is_settled() and best.log_evidence > uncalibrated:
                most = min(max(len(best), 5) + _PATIENCE, self._channels // 2)
                scales = best.batch.step.weights[best.row, :, None] ** 0.5
                weighted = self._data.vectors[self._row] * scales
                start = self._grid.sparse_start(weighted, most, nearness)
                yield from self._select((yield from self._fit(start)))
        if INVERSE_RANGE in self._manifold.region.seen:
            yield from self._try_nearer()

        outcome = self._verdict()
        fit = outcome.fit
        evidence = fit.log_evidence if fit and (self._count or fit.is_significant) else -math.inf
        if fit is None or (not self._count and evidence < max(strays, uncalibrated)):
            outcome = Outcome()
        elif not fit.is_clean:
            outcome.misfits = fit.misfits
        outcome.is_uncalibrated = uncalibrated > max(evidence, strays)
        return outcome

    def fill(self, fit: Fit) -> Task[Outcome]:
        """Add to a fit the sources that a stated count still lacks."""
        self._consider(fit)
        for _ in range(min(self._lacking(fit), self._channels - 1 - len(fit))):
            fit = yield from self._add(fit)
        return self._verdict()

    def _try_music(self) -> Task[None]:
        """A source for each eigenvector."""
        has_horizon, rank = math.isfinite(self._manifold.region.horizon), self._slice.rank
        # The weakest eigenvectors may be only the angular spread of the strongest sources.
        powers = self._data.powers[self._row].tolist()
        strong = sum(power > SPREAD * powers[0] for power in powers)
        starts: list[Fit] = []
        for count in dict.fromkeys([strong, rank]):
            if 1 < count <= (self._count or MOST_COUNTED) and not self._is_settled():
                level = has_horizon and 2 * count >= self._channels
                peaks = yield (_music_peaks, self._grid, self._data, count, level), None
                starts.append((yield from self._fit(peaks)))
        # The fuller goes first, as a source added to the other may stop in a sidelobe.
        for start in reversed(starts):
            yield from self._select(start)
            if self._is_settled():
                return

    def _try_nearer(self) -> Task[None]:
        """A very near source, or one weaker at the array's far end, would pass for several."""
        best = self._best
        is_explained = best and best.is_significant and len(best) <= self._slice.rank + 1
        if best and is_explained:
            is_explained = best.is_plain or best.batch.odds.unspread[best.row, 0] < USUAL_ERROR
        if not is_explained and (self._slice.certain or not self._slice.noise_known):
            start = self._grid.near_start(self._data.vectors[self._row, 0])
            for wave in ("spherical", "spreading"):
                fit = yield from self._fit(start, self._manifold.with_wave(wave))
                if fit is self._best:
                    yield from self._select(fit)
        best, spreading = self._best, self._manifold.with_wave("spreading")
        is_near = best and best.coordinates[:, INVERSE_RANGE].any()
        if best and is_near and not best.is_clean and best.manifold is not spreading:
            fit = yield from self._fit(best.coordinates, spreading)
            if fit.log_evidence > best.log_evidence:
                yield from self._select(fit)

    def _select(self, fit: Fit | None) -> Task[None]:
        """Add sources until more stop helping, then drop those left without a purpose.

        Growing past a stated count is what undoes a merger: the spare source takes one of the two.
        """
        path, misses = [], 0.0
        while misses < _PATIENCE and self._wants_more(fit):
            grown = yield from self._add(fit)
            if fit and self._lacking(fit) <= 0:
                misses += _miss(fit, grown)
            path.append(fit)
            fit = grown
        while fit and len(fit) > (self._count or 1):
            # A source's odds take the others as fixed, so two halves of one flatter each other.
            is_surplus = not fit.is_significant or (self._count and self._lacking(fit) < 0)
            if not is_surplus and len(fit) <= self._slice.rank:
                break
            weakest, larger = int(np.argmin(fit.source_odds)), fit
            if weakest == len(fit) - 1 and path and not (is_surplus and fit.is_clean):
                fit = path.pop()
            else:
                path.clear()
                fit = yield from self._fit(np.delete(fit.coordinates, weakest, 0), fit.manifold)
            if fit and not is_surplus and fit.log_evidence < larger.log_evidence:
                break

    def _wants_more(self, fit: Fit | None) -> bool:
        if fit is None:
            return True
        rank, most = self._slice.rank, min(MOST_COUNTED, self._slice.rank + _MOST_COHERENT)
        if self._count:
            most = self._count + _PATIENCE * (1 + self._space.has_limits)
        if len(fit) >= min(most, self._channels - 1):
            return False
        # A coherent source takes one dimension for its amplitude and half for its azimuth.
        fits_in = len(fit) < rank or 1.5 * (len(fit) + 1) < self._channels
        return self._lacking(fit) > 0 or (fits_in and not fit.is_clean)

    def _add(self, fit: Fit | None) -> Task[Fit]:
        known = fit.coordinates if fit else np.empty((0, 3))
        manifold = fit.manifold if fit else self._manifold
        # Once all else is explained, what a stated count still lacks belongs within the limits.
        inside = bool(fit and self._count and self._space.has_limits and not fit.has_room)
        size = len(known) + (fit.spreading if fit else 0)
        scan = _additions, self._space, self._grid, self._data, manifold, len(known), size, inside
        weights = fit.batch.step.weights[fit.row] if fit else self._data.noise_weights[self._row]
        point = yield scan, (known, weights)
        return (yield from self._fit(np.vstack([known, point]), manifold))

    def _fit(self, start: Reals, manifold: Manifold | None = None) -> Task[Fit]:
        fit = yield from fit_sources(self._data, manifold or self._manifold, start)
        return self._consider(fit)

    def _consider(self, fit: Fit) -> Fit:
        posterior, wanted = self._space.log_posterior(fit), self._space.wanted(fit)
        if self._count and sum(wanted) > self._count:
            return fit
        others_are_real = all(o > 0 or w for o, w in zip(fit.source_odds, wanted, strict=True))
        if self._count and (merits := (others_are_real, sum(wanted), posterior)) > self._fullest[0]:
            self._fullest = merits, fit
        if (merit := (fit.is_significant, posterior)) > self._supported[0]:
            self._supported = merit, fit
        self._best = self._fullest[1] or self._supported[1]
        return fit

    def _lacking(self, fit: Fit) -> int:
        return (self._count or 0) - sum(self._space.wanted(fit))

    def _is_settled(self) -> bool:
        """Only coherent sources merge. That leaves room, or more sources than eigenvectors."""
        fit = self._best
        if fit is None or fit.has_room or not (fit.is_significant or self._count):
            return False
        return len(fit) <= self._slice.rank or fit.is_plain

    def _verdict(self) -> Outcome:
        """A stated count is believed, unless fewer sources explain the data about as well."""
        supported, fullest = self._supported[1], self._fullest[1]
        if not (fullest and supported and supported.is_significant) or fullest is supported:
            return Outcome(fullest or supported)
        lead = fullest.log_evidence - supported.log_evidence
        if fullest.is_significant or lead > _CLEAR_LEAD:
            return Outcome(fullest, least_odds=lead if lead > _CLEAR_LEAD else -math.inf)
        return Outcome(supported, spare=fullest)


def _miss(fit: Fit, grown: Fit) -> float:
    """How much of the search's patience one more source has used up."""
    if grown.log_evidence > fit.log_evidence and grown.source_odds[-1] > 0:
        return 0
    return 1 if fit.has_room else _PATIENCE


def _music_peaks(
    grid: BeamGrid, data: Eigenvectors, count: int, level: bool, rows: list[int], _: Sequence[None]
) -> list[Reals]:
    vectors = data.vectors[rows, :count]
    if level:
        return list(map(grid.horizon_peaks, vectors, data.powers[rows, :count]))
    return grid.music_peaks(vectors, count)


def _additions(
    space: SearchSpace,
    grid: BeamGrid,
    data: Eigenvectors,
    manifold: Manifold,
    count: int,
    size: int,
    inside: bool,
    rows: list[int],
    requests: Sequence[tuple[Reals, Reals]],
) -> Reals:
    """The best addition to `count` sources, of whose responses and slopes `size` are known."""
    data, (known, weights) = data.take(rows), map(np.array, zip(*requests, strict=True))
    spanned = responses(manifold, known, data)[:, :size] if count else data.vectors[:, :0]
    allowed = space.wanted_points(grid) if inside else None
    return grid.additions(data.vectors * weights[..., None] ** 0.5, spanned, allowed)
