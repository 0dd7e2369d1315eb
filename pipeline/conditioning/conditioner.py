"""Channel choice, conjugation, tuning and calibration, for one stretch of a stream."""

from typing import NamedTuple

import numpy as np

from pipeline.conditioning.channels import ChannelChoice
from pipeline.conditioning.settings import ConditioningSettings
from pipeline.conditioning.tuner import STOP_EDGE, Tuner
from pipeline.errors import ArraylocError
from pipeline.model.calibration import Calibration
from pipeline.model.response import Response
from pipeline.model.samples import Samples, widened
from pipeline.model.types import Complexes, Reals


class Tuning(NamedTuple):
    """What a stream's samples stand for."""

    channels: int
    rate_hz: float | None
    carrier_hz: float | None
    real: bool

    def known_rate_hz(self, purpose: str) -> float:
        if self.rate_hz is None:
            raise ArraylocError(
                f"{purpose} needs the sample rate, and the source declares none. Give --rate."
            )
        return self.rate_hz

    def offset_hz(self, tune_hz: float | None, bandwidth_hz: float | None) -> float:
        """From the carrier, of a band given by its frequency or by that offset."""
        if bandwidth_hz is None or bandwidth_hz <= 0:
            raise ArraylocError("--tune needs a --bandwidth above zero, such as --bandwidth 25kHz.")
        carrier_hz, high = self.carrier_hz or 0.0, self.known_rate_hz("Tuning") / 2
        low = 0.0 if self.real else -high
        for offset_hz in (0.0,) if tune_hz is None else (tune_hz - carrier_hz, tune_hz):
            if low <= offset_hz - bandwidth_hz / 2 and offset_hz + bandwidth_hz / 2 <= high:
                return offset_hz
        raise ArraylocError(
            f"A band {bandwidth_hz:.10g} Hz wide at {tune_hz or carrier_hz:.10g} Hz does not fit "
            f"in the capture, which covers {carrier_hz + low:.10g} to {carrier_hz + high:.10g} Hz. "
            "Correct --tune or --bandwidth, or give the capture's centre with --frequency."
        )


class Conditioner:
    """With `binned`, a filter bank follows and picks the band, so there is no tuner."""

    def __init__(
        self,
        settings: ConditioningSettings,
        channels: int,
        rate_hz: float | None,
        carrier_hz: float | None,
        real: bool,
        has_dc: bool,
        binned: bool = False,
    ) -> None:
        tuning = Tuning(channels, rate_hz, carrier_hz, real)
        self._settings, self.tuning = settings, tuning
        self.choice = ChannelChoice(settings.channels, tuning.channels)
        self.calibration = self._chosen_calibration()
        self._corrections = self._gain_corrections()
        self.frequency_hz, self.rate_hz = tuning.carrier_hz or None, tuning.rate_hz
        self.removes_dc = has_dc if settings.remove_dc is None else settings.remove_dc
        self.tuner: Tuner | None = None
        self.band_hz: tuple[float, float] | None = None  # carrier included
        tune_hz, bandwidth_hz = settings.tune_hz, settings.bandwidth_hz
        if tuning.real and not binned and (tune_hz is None or bandwidth_hz is None):
            raise ArraylocError(
                "The samples are real, so they carry no phase until a band is picked. Give --tune "
                "and --bandwidth; `arrayloc inspect` lists the strongest bands. If they are I and "
                "Q in turn, give --datatype iq."
            )
        if settings.picks_band and not settings.watch_hz:
            self._pick_band(tuning.offset_hz(tune_hz, bandwidth_hz), bandwidth_hz or 0.0, binned)

    def _pick_band(self, offset_hz: float, bandwidth_hz: float, binned: bool) -> None:
        tuning = self.tuning
        centre_hz, rate_hz = (tuning.carrier_hz or 0.0) + offset_hz, tuning.known_rate_hz("Tuning")
        self.band_hz = centre_hz - bandwidth_hz / 2, centre_hz + bandwidth_hz / 2
        if tuning.real or (tuning.carrier_hz and not binned):
            self.frequency_hz = centre_hz
        if not binned:
            self.tuner = Tuner(len(self.choice), rate_hz, offset_hz, bandwidth_hz)
            self.rate_hz = rate_hz / self.tuner.decimation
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

    def response(
        self, positions_m: Reals | None, wave_speed_m_s: float, frequency_hz: float | None
    ) -> tuple[Response | None, tuple[str, ...]]:
        """That of the channels in use, and any doubts. A calibration may supply the positions."""
        calibration = self.calibration
        if positions_m is not None:
            positions_m = self.choice.of(positions_m, "array")
        elif calibration:
            positions_m = calibration.positions_m
        if positions_m is None:
            return None, ()
        ideal = Response(positions_m, wave_speed_m_s)
        if calibration and frequency_hz:
            return calibration.response(ideal, frequency_hz)
        return ideal, ()

    def apply_to_covariances(self, matrices: Complexes) -> Complexes:
        """What `apply` does to untuned samples, given covariances (F, M, M) of all channels."""
        chosen = self.choice.channels
        matrices = matrices[:, chosen[:, None], chosen]
        matrices = matrices.conj() if self._settings.conjugate else matrices
        if self.calibration:
            matrices /= np.outer(self.calibration.gains, self.calibration.gains.conj())
        return matrices

    def apply(self, chosen: Samples) -> Samples:
        if self.tuner is None and self._corrections is None and not self._settings.conjugate:
            return chosen
        samples = widened(chosen).conj() if self._settings.conjugate else widened(chosen)
        # Bad samples spread through the filter, and the window then skips what they touched.
        with np.errstate(invalid="ignore", over="ignore"):
            if self.tuner:
                samples = self.tuner.push(samples)
            return samples if self._corrections is None else samples * self._corrections
