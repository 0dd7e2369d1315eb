"""From frames to windows, while the stream keeps one tuning and one geometry."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeline.conditioning.conditioner import Conditioner, Tuning
from pipeline.conditioning.dc import may_be_carrier
from pipeline.conditioning.health import ClipMonitor, LostChannels, channel_faults
from pipeline.covariance.sliding_bins import SlidingBins
from pipeline.errors import ArraylocError
from pipeline.estimation.wideband.plan import SQUINT_WARNING, is_wide
from pipeline.model.samples import Samples
from pipeline.parsing.quantities import SPEED_OF_LIGHT
from pipeline.scan.choice import SHORTEST_WINDOW, Choice, Lookout
from pipeline.step.frame import Frame
from pipeline.step.modes import (
    scan_limits,
    scan_windows,
    stated_mode,
    wideband_rate_hz,
    wideband_windows,
)
from pipeline.step.settings import Mode, StepSettings
from pipeline.step.windows import Binned, CutWindow, WholeBand, default_window

Tap = Callable[[Samples, int], None]  # takes conditioned samples, and the index of the first

_FEWEST_WIDEBAND_SEGMENTS = 8  # a shorter recording gets one covariance, unless told otherwise


class _Outgoing(NamedTuple):
    """The windows that a scan replaces, and the sample up to which they go on."""

    windows: WholeBand | Binned
    mode: Mode
    until: int


class FrontEnd:
    """`choice` belongs to the stream, and outlasts a retune."""

    def __init__(self, settings: StepSettings, frame: Frame, choice: Choice | None = None) -> None:
        self._settings, self._model = settings, frame
        tuning = _tuning_of(settings, frame)
        self.rate_hz = tuning.rate_hz
        stated = stated_mode(settings, tuning, bool(frame.averaged))
        self.conditioner = conditioner = Conditioner(
            settings.conditioning, *tuning, frame.has_dc, binned=stated in ("scan", "wideband")
        )
        self.scan_limits = scan_limits(settings, conditioner)
        self.mode: Mode = stated or "narrowband"
        self.has_delays = not (frame.averaged or frame.undelayed)  # and so can squint
        self.tap: Tap | None = None
        self.removed_carrier = False  # the DC that was removed may have been one
        self._warnings: tuple[str, ...] = ()
        self._place_array()

        self._windows = self._first_windows()
        # What the choice may still turn to: a scan, or one covariance if the stream ends early.
        self._scan: Binned | None = None
        self._fallback: WholeBand | None = None
        self._lookout: Lookout | None = None
        if stated is None:
            self._choose(choice or Choice())
        if self.mode == "narrowband" and self._squints():
            self._warnings += (SQUINT_WARNING,)

        self._lost, self._clips = LostChannels(), None
        if frame.full_scale:
            expected = 0 if self.endless else self.window_samples
            self._clips = ClipMonitor(frame.full_scale, expected, conditioner.choice.channels)
        self._skipped_before = 0
        self._first_sample = self._next_sample = frame.first_sample
        self._restart(frame.first_sample)

    @property
    def endless(self) -> bool:
        return self._settings.window == "all"

    @property
    def window_samples(self) -> int:
        return self._windows.window_samples

    @property
    def hop_samples(self) -> int:
        return self._windows.hop_samples

    @property
    def lead_in(self) -> int:
        """The source samples that any window depends on, in this mode or a scan that may follow.

        Whether a scan skips a window depends on one of those that overlap it.
        """
        scan = self._windows if self.mode == "scan" else self._scan
        return max(self.window_samples, 2 * scan.window_samples if scan else 0)

    @property
    def bins(self) -> SlidingBins | None:
        return self._windows.sliding if isinstance(self._windows, Binned) else None

    @property
    def skipped(self) -> int:
        return self._skipped_before + self._windows.sliding.skipped

    @property
    def is_looking(self) -> bool:
        """Whether the samples may yet call for a scan."""
        return self._lookout is not None

    def _place_array(self) -> None:
        conditioner, layout = self.conditioner, self._settings.layout
        frequency_hz, tuning = conditioner.frequency_hz, conditioner.tuning
        if tuning.real and not conditioner.band_hz and tuning.rate_hz:
            frequency_hz = (tuning.carrier_hz or 0.0) + tuning.rate_hz / 4
        wave_speed = _wave_speed(self._settings, self._model)
        self.frequency_hz = frequency_hz
        self.wavelength_m = wave_speed / frequency_hz if frequency_hz else None
        positions_m = layout.metres(self.wavelength_m or 1.0) if layout else self._model.positions_m
        self.response, self._warnings = conditioner.response(positions_m, wave_speed, frequency_hz)
        if layout and layout.in_wavelengths and not frequency_hz:
            self.response = None
        self.positions_m = self.response.positions_m if self.response else None

    def _first_windows(self) -> WholeBand | Binned:
        if self.mode == "scan":
            return scan_windows(self._settings, self.conditioner)
        if self.mode == "wideband":
            wideband_rate_hz(self.conditioner.tuning)
            if self.response and self.frequency_hz:  # or else the detector asks for them
                windows = wideband_windows(self._settings, self.conditioner, self.response)
                self.frequency_hz = float(windows.sliding.bank.frequencies_hz.mean())
                return windows
        return WholeBand(self._settings, self.conditioner, self._model.averaged)

    def _squints(self, share: float = 1.0) -> bool:
        """Whether this share of the band is too wide for one covariance."""
        bandwidth_hz = self._settings.conditioning.bandwidth_hz or self.rate_hz
        if not (self.response and self.frequency_hz and bandwidth_hz and self.has_delays):
            return False
        return is_wide(self.response, self.frequency_hz, share * bandwidth_hz)

    def _choose(self, choice: Choice) -> None:
        """A window too short, or too finely hopped, for a filter bank leaves one covariance."""
        settings, conditioner = self._settings, self.conditioner
        window = min(self.window_samples, default_window(self.rate_hz))
        if self.response and self._squints():
            with contextlib.suppress(ArraylocError):
                self._windows = wideband_windows(settings, conditioner, self.response)
                self._fallback = WholeBand(replace(settings, window="all"), conditioner, None)
                self.mode = "wideband"
        if settings.estimator.sources != "auto" or window < SHORTEST_WINDOW:
            return
        try:
            scan = scan_windows(settings, conditioner)
        except ArraylocError:
            if settings.resolution_hz:
                raise
            return
        if choice.scan_from is not None:
            self._windows, self.mode, self._fallback = scan, "scan", None
        elif self.endless or scan.hop_samples <= 2 * self.hop_samples or settings.resolution_hz:
            too_wide = self._squints if self.mode == "wideband" else None
            self._scan = scan
            self._lookout = Lookout(choice, window, len(conditioner.choice), too_wide)

    def suits(self, frame: Frame) -> bool:
        """Whether the frame has this front end's tuning, geometry and full scale."""
        model, settings = self._model, self._settings
        known, offered = model.positions_m, frame.positions_m
        same_array = known is offered or np.array_equal(known, offered)  # type: ignore[arg-type]
        return (
            (frame.full_scale, frame.averaged) == (model.full_scale, model.averaged)
            and _tuning_of(settings, frame) == self.conditioner.tuning
            and _wave_speed(settings, frame) == _wave_speed(settings, model)
            and (same_array or bool(settings.layout))
        )

    def follows(self, frame: Frame) -> bool:
        return frame.first_sample == self._next_sample

    def _restart(self, sample: int) -> None:
        tuner = self.conditioner.tuner
        self._index = tuner.restart(sample) if tuner else sample
        self._windows.sliding.restart(self._index)
        self._outgoing: _Outgoing | None = None
        if self._fallback:
            self._fallback.sliding.restart(sample)

    def push(self, frame: Frame) -> Iterator[CutWindow]:
        if not self.follows(frame):
            if self.endless:
                tuner = self.conditioner.tuner
                self._index = tuner.restart(frame.first_sample) if tuner else frame.first_sample
                self._windows.bridge()
            else:
                self._restart(frame.first_sample)
        self._next_sample = frame.first_sample + len(frame.samples)
        chosen = self._chosen(frame)
        if self._clips:
            self._clips.push(chosen, frame.first_sample)
        samples = self.conditioner.apply(chosen)
        if self.tap:
            self.tap(samples, self._index)
        self._index += len(samples)
        if self._fallback:
            self._feed_fallback(self._fallback, samples)
        verdict = self._lookout.push(samples, frame.first_sample) if self._lookout else None
        if verdict:
            taken, look = verdict
            self._begin_scan(frame.first_sample + taken - len(look), frame.first_sample + taken)
        if self._outgoing:
            yield from self._see_out(self._outgoing, samples, frame.first_sample)
        if verdict:
            samples = samples[taken:]
            yield from (self._checked(window, self.mode) for window in self._windows.push(look))
        yield from (self._checked(window, self.mode) for window in self._windows.push(samples))

    def look_at(self, frame: Frame) -> None:
        """Serve the choice alone, as `push` would, from frames that may skip between its looks."""
        if self._lookout:
            self._lookout.push(self.conditioner.apply(self._chosen(frame)), frame.first_sample)

    def _chosen(self, frame: Frame) -> Samples:
        return self._lost.silenced(self.conditioner.choice.pick(frame.samples), frame.first_sample)

    def _feed_fallback(self, fallback: WholeBand, samples: Samples) -> None:
        assert self.bins is not None
        enough = self.bins.bank.span(_FEWEST_WIDEBAND_SEGMENTS)
        if self._next_sample - self._first_sample < enough:
            list(fallback.push(samples))
        else:
            self._fallback = None

    def _begin_scan(self, start: int, reached: int) -> None:
        """Windows of one covariance that began before the scan are completed, so none is lost."""
        assert self._scan is not None
        if self.mode == "narrowband" and not self.endless:
            reached = start - self._scan.sliding.lag + self.window_samples - 1
        self._outgoing = _Outgoing(self._windows, self.mode, reached)
        self._skipped_before, self._windows, self.mode = self.skipped, self._scan, "scan"
        self._scan = self._lookout = self._fallback = None
        self._warnings = tuple(said for said in self._warnings if said != SQUINT_WARNING)
        self._windows.sliding.restart(start)

    def _see_out(self, outgoing: _Outgoing, samples: Samples, first: int) -> Iterator[CutWindow]:
        for window in outgoing.windows.push(samples[: outgoing.until - first]):
            yield self._checked(window, outgoing.mode)
        if first + len(samples) >= outgoing.until:
            self._outgoing = None

    def remainder(self) -> Iterator[CutWindow]:
        """What a stream that ends before its first window has brought."""
        if self._fallback:
            self._windows, self._fallback, self.mode = self._fallback, None, "narrowband"
            self._warnings += (SQUINT_WARNING,)
        for window in self._windows.remainder():
            window.end_sample = self._next_sample
            yield self._checked(window, self.mode)

    def _checked(self, window: CutWindow, mode: Mode) -> CutWindow:
        channels, lost = self.conditioner.choice.channels, self._lost.since(window.start_sample)
        faults: tuple[str, ...] = ()
        if (covariance := window.covariance) is not None:
            window.dead, faults = channel_faults(
                covariance, window.snapshots, channels, lost, is_wideband=mode == "wideband"
            )
        clipping = (
            self._clips.warning(window.start_sample, window.end_sample) if self._clips else None
        )
        window.warnings = (*faults, *filter(None, [clipping]), *self._warnings)
        window.mode = mode
        unasked = self._settings.conditioning.remove_dc is None
        if window.offsets is not None and unasked and not self.removed_carrier:
            noise = window.mean_power()
            self.removed_carrier = may_be_carrier(window.offsets, noise, window.snapshots)
        return window


def _tuning_of(settings: StepSettings, frame: Frame) -> Tuning:
    rate_hz, carrier_hz = settings.rate_hz or frame.rate_hz, settings.carrier_hz or frame.carrier_hz
    return Tuning(frame.samples.shape[1], rate_hz, carrier_hz, frame.real)


def _wave_speed(settings: StepSettings, frame: Frame) -> float:
    return settings.wave_speed_m_s or frame.wave_speed_m_s or SPEED_OF_LIGHT
