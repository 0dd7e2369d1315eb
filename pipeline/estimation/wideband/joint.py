"""The joint fit of steady sources, window after window."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from pipeline.covariance.sliding_bins import BinnedWindow
from pipeline.estimation.estimator import Solution
from pipeline.estimation.search_space import SearchSpace, search_space
from pipeline.estimation.settings import EstimatorSettings
from pipeline.estimation.wideband.band import Band
from pipeline.estimation.wideband.beam_search import BeamSearch
from pipeline.estimation.wideband.delay_search import DelaySearch
from pipeline.estimation.wideband.measurements import measure
from pipeline.estimation.wideband.model_order import Selection
from pipeline.estimation.wideband.placing import Placer
from pipeline.estimation.wideband.plan import crossing_s, is_far_apart
from pipeline.estimation.wideband.residual import Residual
from pipeline.estimation.wideband.scoring import stepped
from pipeline.estimation.wideband.sources import Sources
from pipeline.model.places import ELEVATION

POOR_FIT = (
    "Much of the signal fits no direction. Check the geometry, the element order and the "
    "calibration; `arrayloc inspect` finds faulty channels."
)
GRATING_LOBES = (
    "The elements are too far apart for this band to tell a source from its grating lobes, so its "
    "angle is ambiguous. Narrow --azimuth-limits or --elevation-limits to where sources can be."
)

_FEWEST_SUBBANDS, _SUBBANDS_IN_CYCLE = 16, 2  # a cycle of phase across the array and the band
_FEW_ELEMENTS = 8  # with more, the far lobes of an irregular array are low
_RESOLVING_CYCLES = 1.5  # across the array and the band, from which delays can place a source
_LOST_PHASES_RAD = 0.7
_SWEEP_DEVIATIONS = 3.0
_LONGEST_SWEEP_RAD = 2.0  # RMS across the array, about a beamwidth: a longer move is a new source
_WINDOWS_BETWEEN_SEARCHES = 16  # for sources too faint to show in any one subband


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
        self._last: Sources | None = None
        self._start = self._unsearched = 0

    @property
    def search(self) -> BeamSearch | DelaySearch:
        return self._delay_search if self._by_delays else self._beam_search

    def solve(self, window: BinnedWindow) -> Solution:
        last_start, self._start = self._start, window.start
        windows = (window.start - last_start) / (window.end - window.start)
        was_warm = bool(self._last)
        solution = self._solve(window, windows)
        # Free gains can hold on to a wrong answer, so a doubtful one is sought again from cold.
        if was_warm and self._by_delays and solution.warnings:
            return self._solve(window, windows)
        return solution

    def _solve(self, window: BinnedWindow, windows: float) -> Solution:
        selection, residual = self._select(window, windows)
        lost = not self._by_delays and _has_lost_phases(residual)
        if lost and self._resolves_delays:
            self._by_delays, self._last, lost = True, None, False
            selection, residual = self._select(window, windows)
        residual = selection.completed(residual)
        if not len(residual.fit):
            self._by_delays = self.far_apart
            return Solution()
        margins, doubts = selection.margins(residual), [POOR_FIT] * lost
        if self._by_delays:
            found, doubts = self._placer.measure(residual, margins, windows)
            if doubts:
                self._last = None
        else:
            found = measure(residual, self._stated_error, margins)
        if selection.ambiguous:  # so the next window weighs the lobes afresh
            self._last, doubts = None, [*doubts, GRATING_LOBES]
        wanted = [found[k] for k in np.flatnonzero(selection.is_wanted(residual))]
        wanted.sort(key=lambda one: (not one.significant, -(one.snr_db or 0)))
        return Solution(tuple(wanted[: self.count]), tuple(dict.fromkeys(doubts)))

    def _select(self, window: BinnedWindow, windows: float) -> tuple[Selection, Residual]:
        """`windows` have passed since the last."""
        search, subbands = self.search, self._subbands * (2 if self._by_delays else 1)
        band = Band(window.stack, window.bank, window.bank.bin_share(window.segments), subbands)
        if len(search.floors) != len(band.subbands):
            search.floors = np.ones(len(band.subbands))
        selection = Selection(band, search, self._error, self.count, self._space.manifold.region)
        last, due = self._last, self._unsearched >= _WINDOWS_BETWEEN_SEARCHES
        thorough = last is None or due or search.is_cheap
        self._unsearched = 0 if thorough else self._unsearched + 1
        start = _ahead(last, windows, search) if last else search.no_sources(band)
        residual = selection.select(start, thorough)
        self._last = stepped(residual.fit) if len(residual.fit) else residual.fit.sources
        if last and windows > 0 and len(self._last) == len(last):
            self._last = _with_sweeps(self._last, last, windows, residual)
        return selection, residual

    @cached_property
    def _beam_search(self) -> BeamSearch:
        """Everywhere, so that a source outside the limits is not mistaken for one within them."""
        return BeamSearch(self._space.whole, self._top_hz, self._subbands)

    @cached_property
    def _delay_search(self) -> DelaySearch:
        return DelaySearch(self._space.manifold, self.bandwidth_hz)

    @cached_property
    def _placer(self) -> Placer:
        whole, (low, high) = self._space.manifold, self._settings.elevation_limits or (0, 0)
        level = None
        if whole.region.level_side and ELEVATION in whole.region.seen and low <= 0 <= high:
            settings = replace(self._settings, elevation_limits=(0.0, 0.0))
            horizon = search_space(whole.response, whole.frequency_hz, settings).manifold
            level = DelaySearch(horizon, self.bandwidth_hz)
        return Placer(self._delay_search, level, self._error)


def _has_lost_phases(residual: Residual) -> bool:
    fit = residual.fit
    strongest = np.argsort(fit.powers.sum(axis=0))[-1:]
    return bool(np.any(residual.errors[1][strongest] > _LOST_PHASES_RAD**2))


def _ahead(last: Sources, windows: float, search: BeamSearch | DelaySearch) -> Sources:
    coordinates = search.manifold.region.clip(
        last.coordinates + np.clip(windows, 0, 1) * last.sweeps
    )
    return replace(last, coordinates=coordinates)


def _with_sweeps(found: Sources, last: Sources, windows: float, residual: Residual) -> Sources:
    """Only a move that stands out from the noise is a sweep."""
    fit, seen = residual.fit, residual.fit.manifold.region.seen
    moves = found.coordinates - last.coordinates
    information = fit.information.diagonal().reshape(len(seen), -1).T
    rates = fit.phase_rates.reshape(len(seen), -1).T
    squares = moves[:, seen] ** 2
    stands_out = squares * information > 2 * _SWEEP_DEVIATIONS**2  # either end has its error
    moves[:, seen] *= stands_out & (squares * rates < _LONGEST_SWEEP_RAD**2)
    return replace(found, sweeps=moves / windows)
