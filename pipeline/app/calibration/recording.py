"""One stretch of a source, as the covariance that a calibration starts from."""

import itertools
from dataclasses import dataclass

import numpy as np

from pipeline.app.excerpt import excerpt
from pipeline.errors import ArraylocError
from pipeline.model.response import Response
from pipeline.model.types import Complexes, Reals
from pipeline.parsing.quantities import SPEED_OF_LIGHT, Span
from pipeline.step.detector import Detector
from pipeline.step.frame import Source
from pipeline.step.settings import StepSettings

# An endless source is read for this long, unless --duration is given.
LIVE_SPAN = Span(2**18)


@dataclass(frozen=True, eq=False)
class Channels:
    """Which of a source's channels a calibration measures."""

    chosen: list[int]
    available: int

    def spread(self, rows: Reals | Complexes) -> np.ndarray:
        """One row for each of the source's channels, and NaN for those not chosen."""
        every = np.full((self.available, *rows.shape[1:]), np.nan, rows.dtype)
        every[self.chosen] = rows
        return every


@dataclass(frozen=True, eq=False)
class Stretch:
    covariance: Complexes
    snapshots: int
    channels: Channels
    frequency_hz: float | None
    array: Response | None

    def setup(self) -> tuple[Response, float]:
        if self.array is None or self.frequency_hz is None:
            raise ArraylocError(
                "A source at a known place needs the geometry and the carrier, and the recording "
                "does not declare both. Give --array and --frequency."
            )
        return self.array, self.frequency_hz


def read_stretch(
    source: Source, settings: StepSettings, start: Span | None, length: Span | None
) -> Stretch:
    frames = excerpt(source, start, length or (LIVE_SPAN if source.length is None else None))
    head = next(frames)
    covariance, snapshots, positions_m, wavelength_m = Detector(settings).covariance_of(
        itertools.chain([head], frames)
    )
    available = head.samples.shape[1]
    speed_m_s = settings.wave_speed_m_s or head.wave_speed_m_s or SPEED_OF_LIGHT
    return Stretch(
        covariance.astype(complex),
        snapshots,
        Channels(list(settings.conditioning.channels or range(available)), available),
        float(f"{speed_m_s / wavelength_m:.12g}") if wavelength_m else None,
        None if positions_m is None else Response(positions_m, speed_m_s),
    )
