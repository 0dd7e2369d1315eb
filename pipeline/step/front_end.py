"""From frames to windows, while the stream keeps one tuning and one geometry."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pipeline.conditioning.conditioner import Conditioner
from pipeline.conditioning.health import ClipMonitor, dead_channels, dead_warning
from pipeline.covariance.sliding import ENDLESS, SlidingCovariance, Window
from pipeline.covariance.stack import CovarianceStack
from pipeline.errors import ArraylocError
from pipeline.model.response import Response
from pipeline.model.types import Reals
from pipeline.parsing.quantities import SPEED_OF_LIGHT
from pipeline.step.frame import Frame
from pipeline.step.settings import StepSettings

_DEFAULT_WINDOW, _DEFAULT_WINDOW_S = 4096, 0.04
_LONGEST_WINDOW = 2**40


@dataclass(frozen=True, eq=False)
class CutWindow:
    """A window, placed in the source's own samples."""

    start_sample: int
    end_sample: int
    snapshots: int
    stack: CovarianceStack
    dead: tuple[int, ...]  # rows of the covariance
    warnings: tuple[str, ...]


class FrontEnd:
    def __init__(self, settings: StepSettings, frame: Frame) -> None:
        self._settings, self._model = settings, frame
        self._tuning = self._tuning_of(frame)
        channels, self.rate_hz, carrier_hz, wave_speed, real = self._tuning
        self._conditioner = conditioner = Conditioner(
            settings.conditioning, channels, self.rate_hz, carrier_hz, real, frame.has_dc
        )
        self.frequency_hz = frequency_hz = conditioner.frequency_hz
        wave_speed = wave_speed or SPEED_OF_LIGHT
        self.wavelength_m = wave_speed / frequency_hz if frequency_hz else None
        self.positions_m = positions_m = self._positions(frame)
        self.response = None if positions_m is None else Response(positions_m, wave_speed)
        self._warnings: tuple[str, ...] = ()
        if conditioner.calibration and self.response and frequency_hz:
            calibrated = conditioner.calibration.response(self.response, frequency_hz)
            self.response, self._warnings = calibrated

        tuner = conditioner.tuner
        self._decimation, self._reach = (tuner.decimation, tuner.length) if tuner else (1, 1)
        self._share = tuner.independent_share if tuner else 1.0
        if frame.averaged:
            self._share = frame.averaged / channels
            if tuner or settings.hop or settings.window not in (None, "all"):
                raise ArraylocError(
                    "The source holds covariances, which cannot be tuned or cut into windows. "
                    "Leave out --tune, --bandwidth, --window and --hop; --window all averages them."
                )
        window, hop = self._window_and_hop()
        self.endless = window == ENDLESS
        self.window_samples = (window - 1) * self._decimation + self._reach
        self.hop_samples = hop * self._decimation
        size = len(conditioner.choice)
        self._windows = SlidingCovariance(
            size, window, hop, conditioner.removes_dc and not frame.averaged
        )
        self._clips = None
        if frame.full_scale:
            expected = 0 if self.endless else self.window_samples
            self._clips = ClipMonitor(frame.full_scale, expected, conditioner.choice.channels)
        self._next_sample = frame.first_sample
        self._restart(frame.first_sample)

    def _tuning_of(
        self, frame: Frame
    ) -> tuple[int, float | None, float | None, float | None, bool]:
        settings = self._settings
        return (
            frame.samples.shape[1],
            settings.rate_hz or frame.rate_hz,
            settings.carrier_hz or frame.carrier_hz,
            settings.wave_speed_m_s or frame.wave_speed_m_s,
            frame.real,
        )

    def _positions(self, frame: Frame) -> Reals | None:
        layout, positions = self._settings.layout, frame.positions_m
        if layout is not None:
            positions = layout.metres(self.wavelength_m or 1.0)
        if positions is None:
            calibration = self._conditioner.calibration
            return calibration.positions_m if calibration else None
        positions = self._conditioner.choice.of(positions, "array")
        return None if layout and layout.in_wavelengths and not self.wavelength_m else positions

    def _window_and_hop(self) -> tuple[int, int]:
        """In conditioned snapshots."""
        window, hop = self._settings.window, self._settings.hop
        if window == "all":
            return ENDLESS, ENDLESS
        if self._model.averaged:
            return (self._model.samples.shape[1],) * 2
        rate_hz = self.rate_hz and self.rate_hz / self._decimation
        length = max(_DEFAULT_WINDOW, round(_DEFAULT_WINDOW_S * (rate_hz or 0) / 4) * 4)
        length = window.snapshots(rate_hz) if window else length
        stride = hop.snapshots(rate_hz) if hop else max(1, length // 4)
        if max(length, stride) > _LONGEST_WINDOW:
            raise ArraylocError(
                f"The limit for --window and --hop is {_LONGEST_WINDOW:,} snapshots. Lower them, "
                "or give --window all."
            )
        return length, stride

    def suits(self, frame: Frame) -> bool:
        """Whether the frame has this front_end's tuning, geometry and full scale."""
        known, offered = self._model.positions_m, frame.positions_m
        same_array = known is offered or np.array_equal(known, offered)  # type: ignore[arg-type]
        same_unit = (frame.full_scale, frame.averaged) == (
            self._model.full_scale,
            self._model.averaged,
        )
        return (
            same_unit
            and self._tuning_of(frame) == self._tuning
            and (same_array or bool(self._settings.layout))
        )

    def follows(self, frame: Frame) -> bool:
        return frame.first_sample == self._next_sample

    @property
    def skipped(self) -> int:
        return self._windows.skipped

    def _restart(self, sample: int) -> None:
        tuner = self._conditioner.tuner
        self._windows.restart(tuner.restart(sample) if tuner else sample)

    def push(self, frame: Frame) -> Iterator[CutWindow]:
        if not self.follows(frame):
            if not self.endless:
                self._restart(frame.first_sample)
            elif self._conditioner.tuner:
                self._conditioner.tuner.restart(frame.first_sample)
        self._next_sample = frame.first_sample + len(frame.samples)
        chosen = self._conditioner.choice.pick(frame.samples)
        if self._clips:
            self._clips.push(chosen, frame.first_sample)
        for window in self._windows.push(self._conditioner.apply(chosen)):
            start = window.start * self._decimation
            yield self._capture(window, start, start + self.window_samples)

    def remainder(self) -> Iterator[CutWindow]:
        for window in self._windows.remainder():
            yield self._capture(window, window.start * self._decimation, self._next_sample)

    def _capture(self, window: Window, start: int, end: int) -> CutWindow:
        independent = max(1.0, window.snapshots * self._share)
        snapshots = round(independent) if self._model.averaged else window.snapshots
        dead = dead_channels(window.covariance.diagonal().real, snapshots)
        warnings = (
            dead_warning(dead, self._conditioner.choice.channels),
            self._clips.warning(start, end) if self._clips else None,
        )
        said = (*filter(None, warnings), *self._warnings)
        bandwidth_hz = self._settings.conditioning.bandwidth_hz or self.rate_hz
        frequency_hz = self.frequency_hz or 0.0
        stack = CovarianceStack.of_one(window.covariance, frequency_hz, independent, bandwidth_hz)
        return CutWindow(start, end, snapshots, stack, dead, said)
