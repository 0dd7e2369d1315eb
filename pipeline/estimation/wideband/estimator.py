"""One window's bins in, its sources out."""

import contextlib
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from pipeline.conditioning.filter_bank import FilterBank
from pipeline.covariance.sliding_bins import BinnedWindow
from pipeline.errors import ArraylocError
from pipeline.estimation.ambiguity import mirror_note
from pipeline.estimation.estimator import Solution
from pipeline.estimation.results import Spectrum
from pipeline.estimation.search_space import search_space
from pipeline.estimation.settings import EstimatorSettings
from pipeline.estimation.wideband.joint import JointFit
from pipeline.estimation.wideband.plan import crossing_s, is_far_apart, is_in_air
from pipeline.estimation.wideband.room import Room
from pipeline.estimation.wideband.spectrum import wideband_music
from pipeline.model.places import AZIMUTH, wrap_angle
from pipeline.model.response import Response
from pipeline.model.types import Reals

_NEAREST_APERTURES = 1e-4
_COMPACT_M = 0.5  # a room's echoes hide the curvature across a smaller array
_WIDTH_CHANGE = 1.5  # of a band, within which its grids still serve


class WidebandEstimator:
    """For one array, and bins around one frequency."""

    def __init__(
        self, response: Response, frequency_hz: float, settings: EstimatorSettings
    ) -> None:
        self._response, self._frequency_hz, self._stated = response, frequency_hz, settings
        self._settings = _suited(settings, response, frequency_hz)
        self.space = search_space(response, frequency_hz, self._settings)
        self._dead: tuple[int, ...] = ()
        self._stand_in: WidebandEstimator | None = None
        self._fits: tuple[JointFit, Room | None] | None = None
        self._last: tuple[BinnedWindow, Solution] | None = None

    @cached_property
    def notes(self) -> list[str]:
        return list(filter(None, [mirror_note(self.space.manifold)]))

    def warm_up(self, bank: FilterBank, keeps_spectra: bool) -> None:
        """Build the grids for this bank now, so that a live stream's first window is not late."""
        joint, room = self._fits_for(bank.frequencies_hz, bank.resolution_hz, keeps_spectra)
        _ = room or joint.search

    def estimate(self, window: BinnedWindow, dead: tuple[int, ...] = ()) -> Solution:
        """From all but the `dead` channels."""
        if dead != self._dead:
            self._dead, self._stand_in = dead, self._without(dead)
        if self._stand_in:
            living = np.delete(np.arange(len(self._response)), dead)
            spectra = None if window.spectra is None else window.spectra[..., living]
            part = replace(window, stack=window.stack.subarray(living), spectra=spectra)
            return self._stand_in.estimate(part)
        self._last = None
        heard = np.einsum("fmm->", window.stack.matrices).real > 0
        if len(dead) > len(self._response) - 2 or not (heard and window.segments):
            return Solution()
        self._last = window, self._solve(window)
        return self._last[1]

    def _solve(self, window: BinnedWindow) -> Solution:
        bins = window.stack.frequencies_hz, window.bank.resolution_hz
        joint, room = self._fits_for(*bins, window.spectra is not None)
        solution = room.solve(window) if room and window.spectra is not None else None
        return solution or joint.solve(window)

    def _fits_for(
        self, frequencies_hz: Reals, bin_hz: float, has_spectra: bool
    ) -> tuple[JointFit, Room | None]:
        bandwidth_hz = len(frequencies_hz) * bin_hz
        change = bandwidth_hz / self._fits[0].bandwidth_hz if self._fits else 0
        if not (self._fits and 1 / _WIDTH_CHANGE < change < _WIDTH_CHANGE):
            joint = JointFit(self.space, self._settings, frequencies_hz[-1], bandwidth_hz)
            room = None
            if has_spectra and not joint.far_apart:
                room = Room.of(self.space, self._settings, frequencies_hz, bandwidth_hz)
            self._fits = joint, room
        return self._fits

    def _without(self, dead: tuple[int, ...]) -> "WidebandEstimator | None":
        """None if no channel is dead, or the rest no longer span the same space."""
        if 0 < len(dead) < len(self._response) - 1:
            with contextlib.suppress(ArraylocError):
                living = self._response.subarray(np.delete(np.arange(len(self._response)), dead))
                rest = WidebandEstimator(living, self._frequency_hz, self._stated)
                dimensions = (one.space.manifold.geometry.dimensions for one in (rest, self))
                return rest if len(set(dimensions)) == 1 else None
        return None

    def spectrum(self) -> tuple[Spectrum, Reals] | None:
        """The last window's spectrum along azimuth, and its bins' mean eigenvalues."""
        if self._stand_in:
            return self._stand_in.spectrum()
        if self._last is None:
            return None
        (window, solution), manifold = self._last, self.space.manifold
        limits = manifold.region.places(manifold.region.box.T)[:, AZIMUTH]
        limits += wrap_angle(limits.mean()) - limits.mean()
        azimuths = np.linspace(limits[0], limits[1], max(361, 6 * len(self._response)))
        run = max(int(0.5 / crossing_s(self._response) / window.bank.resolution_hz), 1)
        run = min(run, max(len(window.stack) // 8, 1))
        power_db, values = wideband_music(
            manifold, window.stack, run, azimuths, solution.measurements
        )
        return Spectrum(np.degrees(azimuths), power_db), values


def _suited(
    settings: EstimatorSettings, response: Response, frequency_hz: float
) -> EstimatorSettings:
    """Far-apart elements may have sources among them. Some other arrays can see no range."""
    aperture_m = crossing_s(response) * response.wave_speed_m_s
    nearest_m, farthest_m = settings.range_limits or (0.0, math.inf)
    if len(response) > 2 and is_far_apart(response, frequency_hz):
        nearest_m = nearest_m or _NEAREST_APERTURES * min(aperture_m, farthest_m)
        return replace(settings, range_limits=(nearest_m, farthest_m))
    blind = len(response) == 2 or (aperture_m < _COMPACT_M and is_in_air(response))
    return replace(settings, far_field=True) if blind and not settings.range_limits else settings
