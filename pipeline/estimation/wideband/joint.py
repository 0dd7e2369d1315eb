"""The joint fit of steady sources, window after window."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from pipeline.covariance.sliding_bins import BinnedWindow
from pipeline.errors import ArraylocError
from pipeline.estimation.estimator import Solution
from pipeline.estimation.results import Measurement
from pipeline.estimation.search_space import SearchSpace, search_space
from pipeline.estimation.settings import EstimatorSettings
from pipeline.estimation.wideband.band import Band
from pipeline.estimation.wideband.beam_search import BeamSearch
from pipeline.estimation.wideband.delay_search import DelaySearch
from pipeline.estimation.wideband.fringes import Arrival
from pipeline.estimation.wideband.measurements import measure, measurement, occupancies
from pipeline.estimation.wideband.model_order import Selection
from pipeline.estimation.wideband.plan import crossing_s, is_far_apart
from pipeline.estimation.wideband.residual import Residual
from pipeline.estimation.wideband.scoring import stepped
from pipeline.estimation.wideband.sources import Sources
from pipeline.model.places import ELEVATION
from pipeline.model.types import Reals

POOR_FIT = (
    "Much of the signal fits no direction. Check the geometry, the element order and the "
    "calibration; `arrayloc inspect` finds faulty channels."
)

_FEWEST_SUBBANDS, _SUBBANDS_IN_CYCLE = 16, 2  # a cycle of phase across the array and the band
_FEW_ELEMENTS = 8  # with more, the far lobes of an irregular array are low
_RESOLVING_CYCLES = 1.5  # across the array and the band, from which delays can place a source
_LOST_PHASES_RAD = 0.7
_WINDOWS_BETWEEN_SEARCHES = 16  # for sources too faint to show in any one subband
_LEVEL_DEVIATIONS = 3.5


class JointFit:
    """For one array and a band of about one width. Each window starts from the last answer."""

    def __init__(
        self,
        space: SearchSpace,
        settings: EstimatorSettings,
        top_hz: float,
        bandwidth_hz: float,
        phases_only: bool = False,
    ) -> None:
        self._space, self._top_hz, self.bandwidth_hz = space, top_hz, bandwidth_hz
        response, self._settings = space.manifold.response, settings
        self.count = None if isinstance(settings.sources, str) else int(settings.sources)
        self._stated_error = settings.array_error or 0.0
        self._error = max(self._stated_error, response.error.misfit if response.error else 0.0)
        cycles = crossing_s(response) * bandwidth_hz
        self._subbands = max(math.ceil(_SUBBANDS_IN_CYCLE * cycles), _FEWEST_SUBBANDS)
        self._resolves_delays = cycles > _RESOLVING_CYCLES and not phases_only
        self.far_apart = is_far_apart(response, space.manifold.frequency_hz) and (
            self._resolves_delays or len(response) <= _FEW_ELEMENTS
        )
        self._by_delays = self.far_apart
        self._last: tuple[int, Sources] | None = None
        self._unsearched = 0

    @property
    def search(self) -> BeamSearch | DelaySearch:
        return self._delay_search if self._by_delays else self._beam_search

    def solve(self, window: BinnedWindow) -> Solution:
        selection, residual = self._select(window)
        lost = not self._by_delays and _has_lost_phases(residual)
        if lost and self._resolves_delays:
            try:
                _ = self._delay_search
            except ArraylocError:
                self._resolves_delays = False
            else:
                self._by_delays, self._last, lost = True, None, False
                selection, residual = self._select(window)
        residual = selection.completed(residual)
        if not len(residual.fit):
            self._by_delays = self.far_apart
            return Solution()
        margins, doubts = selection.margins(residual), [POOR_FIT] * lost
        if self._by_delays:
            found = self._placed(residual, margins, doubts)
        else:
            found = measure(residual, self._stated_error, margins)
        wanted = [found[k] for k in np.flatnonzero(selection.is_wanted(residual))]
        wanted.sort(key=lambda one: (not one.significant, -(one.snr_db or 0)))
        return Solution(tuple(wanted[: self.count]), tuple(dict.fromkeys(doubts)))

    def _select(self, window: BinnedWindow) -> tuple[Selection, Residual]:
        search, subbands = self.search, self._subbands * (2 if self._by_delays else 1)
        band = Band(window.stack, window.bank, window.bank.bin_share(window.segments), subbands)
        if len(search.floors) != len(band.subbands):
            search.floors = np.ones(len(band.subbands))
        selection = Selection(band, search, self._error, self.count, self._space.manifold.region)
        last_start, last = self._last or (window.start, None)
        windows = (window.start - last_start) / (window.end - window.start)
        cold = last is None or not len(last) or (last.gains is not None) != self._by_delays
        start = search.no_sources(band) if cold or last is None else _ahead(last, windows, search)
        thorough = (
            self._last is None or search.is_cheap or self._unsearched >= _WINDOWS_BETWEEN_SEARCHES
        )
        self._unsearched = 0 if thorough else self._unsearched + 1
        residual = selection.select(start, thorough)
        found = stepped(residual.fit) if len(residual.fit) else residual.fit.sources
        if last is not None and not cold and windows > 0 and len(found) == len(last):
            found = _with_sweeps(found, last, windows, residual)
        self._last = window.start, found
        return selection, residual

    def _placed(self, residual: Residual, margins: Reals, doubts: list[str]) -> list[Measurement]:
        """A level array's sources are taken to be level too, unless their delays say otherwise."""
        found = []
        starts, bands = residual.fit.sources.coordinates, occupancies(residual)
        for k, arrival in enumerate(Arrival.all_of(residual.fit, self._error)):
            options = []
            for search in [*self._level, self._delay_search]:
                coarse = arrival.by_delays(search, starts[k])
                if coarse.cost < _LEVEL_DEVIATIONS**2 or search is self._delay_search:
                    options.append((search.manifold.region, arrival.by_phases(search, coarse)))
                    if not options[-1][1].doubt:
                        break
            region, placed = min(options, key=lambda option: option[1].doubt is not None)
            doubts += [placed.doubt] if placed.doubt else []
            lasting = placed.lasting_share * placed.covariance
            spreads = placed.covariance - lasting, lasting
            found.append(measurement(region, placed.coordinates, *spreads, bands[k], margins[k]))
        return found

    @cached_property
    def _beam_search(self) -> BeamSearch:
        """Everywhere, so that a source outside the limits is not mistaken for one within them."""
        manifold = (self._space.unlimited or self._space).manifold
        return BeamSearch(manifold, self._top_hz, self._subbands)

    @cached_property
    def _delay_search(self) -> DelaySearch:
        return DelaySearch(self._space.manifold, self.bandwidth_hz)

    @cached_property
    def _level(self) -> list[DelaySearch]:
        """The horizon of a level array alone, if more than that is searched."""
        whole, (low, high) = self._space.manifold, self._settings.elevation_limits or (0, 0)
        if not (whole.region.level_side and ELEVATION in whole.region.seen and low <= 0 <= high):
            return []
        settings = replace(self._settings, elevation_limits=(0.0, 0.0))
        level = search_space(whole.response, whole.frequency_hz, settings).manifold
        return [DelaySearch(level, self.bandwidth_hz)]


def _has_lost_phases(residual: Residual) -> bool:
    fit = residual.fit
    strongest = np.argsort(fit.powers.sum(axis=0))[-1:]
    return bool(np.any(residual.errors[1][strongest] > _LOST_PHASES_RAD**2))


def _ahead(last: Sources, windows: float, search: BeamSearch | DelaySearch) -> Sources:
    coordinates = search.manifold.region.clip(last.coordinates + min(windows, 1) * last.sweeps)
    return replace(last, coordinates=coordinates)


def _with_sweeps(found: Sources, last: Sources, windows: float, residual: Residual) -> Sources:
    """Only a move that stands out from the noise is a sweep."""
    fit, seen = residual.fit, residual.fit.manifold.region.seen
    moves = found.coordinates - last.coordinates
    information = fit.information.diagonal().reshape(len(seen), -1).T
    rates = fit.phase_rates.reshape(len(seen), -1).T
    squares = moves[:, seen] ** 2
    moves[:, seen] *= (squares * information > 2 * 3**2) & (squares * rates < 4)
    return replace(found, sweeps=moves / windows)
