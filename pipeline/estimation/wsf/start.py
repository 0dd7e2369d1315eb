"""One slice's search, from nothing, for the sources with the greatest evidence.

Each start is grown by forward selection and pruned by backward elimination. They are tried cheapest
first, and the misfit says when the next is needed: MUSIC's peaks, single sources, a sparse fit of
the whole grid, and a source nearer than the grid.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.estimation.evidence import MOST_COUNTED, USUAL_ERROR, Eigenvectors
from pipeline.estimation.grid.beam_grid import BeamGrid
from pipeline.estimation.lockstep import Task
from pipeline.estimation.search_space import SearchSpace
from pipeline.estimation.wsf.expansion import SPREAD, responses
from pipeline.estimation.wsf.fit import Fit, fit_slices
from pipeline.model.manifold import Manifold
from pipeline.model.places import ELEVATION, INVERSE_RANGE
from pipeline.model.types import Complexes, Reals

# Coherent sources hide each other until most are in the model, so the search looks this many
# insignificant sources ahead.
_PATIENCE = 3
_MOST_COHERENT = 10
_FEW_DIMENSIONS = 6
_MERGER_MISFIT = 0.2  # one source that leaves less than this is not several
_ISOLATED = 0.9  # the share of a response outside the others' span
_SPARSE_FROM_CHANNELS = 8
# The nearest grid points are the best at imitating several sources, so one start goes without them.
_SPARSE_NEARNESS = (0.35, 1.0)
_CLEAR_LEAD = 5.0  # log odds


class Verdict(NamedTuple):
    fit: Fit | None
    least_odds: float = -math.inf  # of each of its sources
    spare: Fit | None = None  # a larger one, from which a stated count takes what `fit` lacks


class _Best:
    fit: Fit | None = None
    _merit: tuple[float, ...] = (-math.inf,)

    def offer(self, fit: Fit, merit: tuple[float, ...]) -> None:
        if merit > self._merit:
            self.fit, self._merit = fit, merit


class Search:
    """Finds `count` sources within the limits, or if that is None, as many as are significant."""

    def __init__(self, space: SearchSpace, data: Eigenvectors, row: int, count: int | None) -> None:
        self._space, self._data, self._row, self._count = space, data, row, count
        self._manifold, self._rank = space.whole, int(data.ranks[row])
        self._grid = space.grid_at(float(data.frequencies_hz[row]))
        self._channels = data.vectors.shape[2]
        # The best of all; with only significant sources; and with all of a stated count.
        self._likeliest, self._supported, self._fullest = _Best(), _Best(), _Best()

    def run(self, hint: Fit | None = None) -> Task[None]:
        region = self._manifold.region
        has_horizon = math.isfinite(region.usual[ELEVATION])
        if hint:
            self._consider(hint)
            yield from self._select(hint)
        if not (self._is_settled() or (yield from self._try_music(has_horizon))):
            yield from self._select(None)
        if has_horizon and self._may_be_level():
            yield from self._select(None, level=True)
        for nearness in _SPARSE_NEARNESS if self._channels >= _SPARSE_FROM_CHANNELS else ():
            if self._may_hide_mergers():
                most = min(max(len(self._best or ()), 5) + _PATIENCE, self._channels // 2)
                weighted = _weighted(self._data, [self._row])[0]
                start = self._grid.sparse_start(weighted, most, nearness)
                yield from self._select((yield from self.fit(start)))
        if INVERSE_RANGE in region.seen:
            yield from self._try_ranges()
            yield from self._try_nearer()

    def _try_music(self, has_horizon: bool) -> Task[bool]:
        """Whether a source for each eigenvector settles it."""
        # The weakest eigenvectors may be only the angular spread of the strongest sources.
        powers = self._data.powers[self._row, : self._rank].tolist()
        strong = sum(power > SPREAD * powers[0] for power in powers)
        for count in dict.fromkeys([strong, self._rank] if has_horizon else [strong]):
            if 1 < count <= (self._count or MOST_COUNTED):
                level = has_horizon and 2 * count >= self._channels
                peaks = yield (_music_peaks, self._grid, self._data, count, level), None
                yield from self._select((yield from self.fit(peaks)))
                if self._is_settled() and len(self._best or ()) <= self._rank:
                    return True
        return False

    def _may_hide_mergers(self) -> bool:
        """Not if the best is no better than an uncalibrated array, or than noise."""
        best, (strays, uncalibrated) = self._best, self._data.without_sources[self._row]
        if best is None or self._is_settled():
            return False
        if len(best) == 1 and best.assessment.excess[best.row] < _MERGER_MISFIT:
            return False
        is_doubtful = not self._data.certain(self._row)
        return max(best.log_evidence, strays) > uncalibrated and (
            best.log_evidence > strays or not is_doubtful
        )

    def fit(self, start: Reals, manifold: Manifold | None = None) -> Task[Fit]:
        fit = yield (fit_slices, self._data, manifold or self._manifold, len(start)), start
        self._consider(fit)
        return fit

    def _consider(self, fit: Fit) -> None:
        self._likeliest.offer(fit, (fit.log_evidence,))
        if self._count:
            wanted = self._space.wanted(fit)
            if sum(wanted) > self._count:
                return
            others = [
                odds for odds, is_in in zip(fit.source_odds, wanted, strict=True) if not is_in
            ]
            self._fullest.offer(
                fit, (min(others, default=1) > 0, sum(wanted), self._space.log_posterior(fit))
            )
        self._supported.offer(fit, (fit.is_significant, self._space.log_posterior(fit)))

    @property
    def _best(self) -> Fit | None:
        return (self._fullest if self._count else self._supported).fit

    def fill(self, fit: Fit) -> Task[None]:
        """Add to a fit the sources that a stated count still lacks."""
        self._consider(fit)
        for _ in range(
            min((self._count or 0) - self._wanted_count(fit), self._channels - 1 - len(fit))
        ):
            fit = yield from self._add(fit, level=False)

    def verdict(self) -> Verdict:
        """A stated count is believed, unless fewer sources explain the data about as well."""
        supported, fullest = self._supported.fit, self._fullest.fit
        if not (fullest and supported and supported.is_significant) or fullest is supported:
            return Verdict(fullest or supported)
        lead = fullest.log_evidence - supported.log_evidence
        if self._could_prove_more(supported) and (fullest.is_significant or lead > _CLEAR_LEAD):
            return Verdict(fullest, least_odds=lead if lead > _CLEAR_LEAD else -math.inf)
        return Verdict(supported, spare=fullest)

    def _is_settled(self) -> bool:
        """Mergers are of coherent sources, so they leave crowded ones or a large misfit."""
        fit = self._best
        if fit is None or fit.has_room or not (fit.is_significant or self._count):
            return False
        return not _is_crowded(fit, self._rank)

    def _may_be_level(self) -> bool:
        """On a small array, a source and its echo on the horizon look like one raised source."""
        fit = self._best
        if fit is None or (not self._is_settled() and len(fit) > 1):
            return True
        raised = fit.coordinates[:, ELEVATION] != self._manifold.region.usual[ELEVATION]
        return bool(raised.any()) and (len(fit) > self._rank or self._wants_more(fit))

    def _try_ranges(self) -> Task[None]:
        """Coherent sources that each lack a range hide each other's need of one."""
        fit = self._likeliest.fit
        if fit and len(fit) > self._rank + 1 and not fit.is_clean:
            start = fit.coordinates.copy()
            start[:, INVERSE_RANGE] += 1e-9
            freed = yield from self.fit(start, fit.manifold)
            if freed.log_evidence > fit.log_evidence + 1:
                yield from self._select(freed)

    def _try_nearer(self) -> Task[None]:
        """A very near source, or one weaker at the array's far end, would pass for several."""
        best = self._best
        is_sure = self._data.certain(self._row) or not self._data.noise_known[self._row]
        is_explained = best and best.is_significant and best.residuals[0] < USUAL_ERROR
        if is_sure and not (is_explained and len(best or ()) <= self._rank + 1):
            start = self._grid.near_start(self._data.vectors[self._row, 0])
            for wave in ("spherical", "spreading"):
                fit = yield from self.fit(start, self._manifold.with_wave(wave))
                if fit is self._best:
                    yield from self._select(fit)
        best = self._best
        if best and not best.is_clean and best.coordinates[:, INVERSE_RANGE].any():
            spreading = self._manifold.with_wave("spreading")
            if best.manifold is not spreading:
                fit = yield from self.fit(best.coordinates, spreading)
                if fit.log_evidence > best.log_evidence:
                    yield from self._select(fit)

    def _select(self, fit: Fit | None, level: bool = False) -> Task[None]:
        """Add sources until more stop helping, then drop those left without a purpose.

        Growing past a stated count is what undoes a merger: the spare source takes one of the two.
        """
        path, misses = [], 0.0
        while misses < _PATIENCE and self._wants_more(fit):
            grown = yield from self._add(fit, level)
            if fit and self._wanted_count(fit) >= (self._count or 0):
                misses += _miss(fit, grown)
            path.append(fit)
            fit = grown
        while fit and len(fit) > max(self._count or 0, 1):
            # A source's odds take the others as fixed, so two halves of one flatter each other.
            is_surplus = self._has_too_many(fit)
            if not (is_surplus or _is_crowded(fit, self._rank)):
                break
            weakest, larger = int(np.argmin(fit.source_odds)), fit
            if weakest == len(fit) - 1 and path and not (is_surplus and fit.is_clean):
                fit = path.pop()
            else:
                path.clear()
                fit = yield from self.fit(np.delete(fit.coordinates, weakest, 0), fit.manifold)
            if fit and not is_surplus and fit.log_evidence < larger.log_evidence:
                break

    def _wanted_count(self, fit: Fit) -> int:
        return sum(self._space.wanted(fit))

    def _has_too_many(self, fit: Fit) -> bool:
        if self._count and self._wanted_count(fit) > self._count:
            return True
        return not fit.is_significant

    def _wants_more(self, fit: Fit | None) -> bool:
        if fit is None:
            return True
        most = min(MOST_COUNTED, self._rank + _MOST_COHERENT)
        if self._count:
            most = self._count + _PATIENCE * (1 + self._space.has_limits)
        if len(fit) >= min(most, self._channels - 1):
            return False
        if self._wanted_count(fit) < (self._count or 0):
            return True
        # A coherent source takes one dimension for its amplitude and half for its azimuth.
        fits_in = len(fit) < self._rank or 1.5 * (len(fit) + 1) < self._channels
        return fits_in and not fit.is_clean and self._could_prove_more(fit)

    def _could_prove_more(self, fit: Fit) -> bool:
        """With few dimensions left, the usual error can by chance match a faint echo exactly."""
        is_cramped = self._channels - len(fit) < _FEW_DIMENSIONS and len(fit) >= self._rank
        usual = self._data.prior[0].error or USUAL_ERROR
        return not is_cramped or fit.assessment.excess[fit.row] > 3 * usual**2

    def _add(self, fit: Fit | None, level: bool) -> Task[Fit]:
        known = fit.coordinates.copy() if fit else np.empty((0, 3))
        manifold = fit.manifold if fit else self._manifold
        if level:
            known[:, ELEVATION:] = np.nan_to_num(manifold.region.usual[ELEVATION:])
        # Once all else is explained, what a stated count still lacks belongs within the limits.
        inside = bool(fit and self._count and self._space.has_limits and not fit.has_room)
        size = len(known) + (fit.spreading if fit else 0)
        scan = _additions, self._space, self._grid, self._data, manifold, len(known), size
        point = yield (*scan, level, inside), known
        return (yield from self.fit(np.vstack([known, point]), manifold))


def _miss(fit: Fit, grown: Fit) -> float:
    """How much of the search's patience one more source has used up."""
    is_better = grown.log_evidence > fit.log_evidence
    if is_better and grown.source_odds[-1] > 0:
        return 0
    if grown.assessment.odds.gains[grown.row, -1].max() < USUAL_ERROR / 2:
        return _PATIENCE  # The best that is left is itself too faint to be more than error.
    return (_PATIENCE, 1, 0.5)[is_better + grown.has_room]


def _is_crowded(fit: Fit, rank: int) -> bool:
    """Whether some sources are coherent, and some overlap."""
    point = fit.assessment.step.point
    return len(fit) > rank and bool(
        np.any(point.projected_norms[fit.row] < _ISOLATED * point.overlaps[fit.row].diagonal().real)
    )


def _weighted(data: Eigenvectors, rows: list[int]) -> Complexes:
    return data.vectors[rows] * data.noise[rows, :, None] ** -0.5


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
    level: bool,
    inside: bool,
    rows: list[int],
    known: Sequence[Reals],
) -> Reals:
    """The best addition to `count` sources, of whose responses and slopes `size` are known."""
    spanned = data.vectors[rows, :0]
    if count:
        spanned = responses(manifold, np.array(known), data.frequencies_hz[rows])[:, :size]
    allowed = space.wanted_points(grid) if inside else grid.is_level if level else None
    return grid.additions(_weighted(data, rows), spanned, allowed)
