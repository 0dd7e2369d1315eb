"""Channel choice, conjugation, tuning and calibration, for one stretch of a stream."""

import numpy as np

from pipeline.conditioning.channels import ChannelChoice
from pipeline.conditioning.settings import ConditioningSettings
from pipeline.conditioning.tuner import STOP_EDGE, Tuner
from pipeline.errors import ArraylocError
from pipeline.model.calibration import Calibration
from pipeline.model.samples import Samples, widened
from pipeline.model.types import Complexes


class Conditioner:
    def __init__(
        self,
        settings: ConditioningSettings,
        source_channels: int,
        rate_hz: float | None,
        carrier_hz: float | None,
        real: bool,
        has_dc: bool,
    ) -> None:
        self._settings = settings
        self.choice = ChannelChoice(settings.channels, source_channels)
        self.calibration = self._chosen_calibration()
        self._corrections = self._gain_corrections()
        self.frequency_hz = carrier_hz or None
        self.removes_dc = has_dc if settings.remove_dc is None else settings.remove_dc
        self.tuner = None
        if real or settings.tune_hz is not None or settings.bandwidth_hz is not None:
            offset_hz, bandwidth_hz, rate_hz = _band(settings, rate_hz, carrier_hz or 0.0, real)
            self.tuner = Tuner(len(self.choice), rate_hz, offset_hz, bandwidth_hz)
            if carrier_hz or real:
                self.frequency_hz = (carrier_hz or 0.0) + offset_hz
            # A band that excludes DC may itself alias to zero, where removal would erase it.
            self.removes_dc &= abs(offset_hz) < STOP_EDGE * bandwidth_hz

    def _chosen_calibration(self) -> Calibration | None:
        given = self._settings.calibration
        if given is None:
            return None
        whole = given if isinstance(given, Calibration) else Calibration.of_gains(given)
        return whole.of_channels(self.choice.of(np.arange(len(whole)), "calibration"))

    def _gain_corrections(self) -> Complexes | None:
        if self.calibration is None:
            return None
        responses = self.calibration.gains
        if len(missing := self.choice.channels[~np.isfinite(responses) | (responses == 0)]):
            raise ArraylocError(
                f"The calibration has no response for channel {missing[0]}. Leave that channel "
                "out with --channels, or calibrate again."
            )
        return (1 / responses).astype(np.complex64)

    def apply(self, chosen: Samples) -> Samples:
        if self.tuner is None and self._corrections is None and not self._settings.conjugate:
            return chosen
        samples = widened(chosen).conj() if self._settings.conjugate else widened(chosen)
        # Bad samples spread through the filter, and the window then skips what they touched.
        with np.errstate(invalid="ignore", over="ignore"):
            if self.tuner:
                samples = self.tuner.push(samples)
            return samples if self._corrections is None else samples * self._corrections


def _band(
    settings: ConditioningSettings, rate_hz: float | None, carrier_hz: float, real: bool
) -> tuple[float, float, float]:
    """The band's offset from the carrier, its width, and the sample rate."""
    tune_hz, bandwidth_hz = settings.tune_hz, settings.bandwidth_hz
    if real and (tune_hz is None or bandwidth_hz is None):
        raise ArraylocError(
            "The samples are real, so they carry no phase until a band is picked. Give --tune and "
            "--bandwidth; `arrayloc inspect` lists the strongest bands."
        )
    if bandwidth_hz is None or bandwidth_hz <= 0:
        raise ArraylocError("--tune needs a --bandwidth above zero, such as --bandwidth 25kHz.")
    if rate_hz is None:
        raise ArraylocError(
            "Tuning needs the sample rate, and the source declares none. Give --rate."
        )
    low, high = (0.0 if real else -rate_hz / 2), rate_hz / 2
    for offset_hz in (0.0,) if tune_hz is None else (tune_hz - carrier_hz, tune_hz):
        if low <= offset_hz - bandwidth_hz / 2 and offset_hz + bandwidth_hz / 2 <= high:
            return offset_hz, bandwidth_hz, rate_hz
    raise ArraylocError(
        f"A band {bandwidth_hz:.10g} Hz wide at {tune_hz or carrier_hz:.10g} Hz does not fit in "
        f"the capture, which covers {carrier_hz + low:.10g} to {carrier_hz + high:.10g} Hz. "
        "Correct --tune or --bandwidth, or give the capture's centre with --frequency."
    )
