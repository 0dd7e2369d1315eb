"""From frames to each window's findings. It keeps no tracks, so it can start anywhere."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from pipeline.covariance.gram import hermitian
from pipeline.errors import ArraylocError
from pipeline.estimation.estimator import Estimator
from pipeline.estimation.results import Measurement, Spectrum
from pipeline.estimation.waterfall import Waterfall
from pipeline.model.types import Complexes, Reals
from pipeline.step.frame import Frame
from pipeline.step.front_end import CutWindow, FrontEnd
from pipeline.step.settings import StepSettings
from pipeline.step.timeline import Moment, Timeline

_waterfall = lru_cache(maxsize=2)(Waterfall)


@dataclass(frozen=True, eq=False)
class Finding:
    """One window, [start_sample, end_sample) in the source's samples."""

    start_sample: int
    end_sample: int
    snapshots: int
    rate_hz: float | None
    centre: Moment
    measurements: tuple[Measurement, ...]
    warnings: tuple[str, ...]


class Detector:
    def __init__(self, settings: StepSettings) -> None:
        self._settings = settings
        self.counters: Counter[str] = Counter(nan_snapshots=0, gaps=0, retunes=0)
        self.front_end: FrontEnd | None = None
        self.estimator: Estimator | None = None
        self._timeline = Timeline()
        self._has_reported = False

    @property
    def lead_in(self) -> int | None:
        """The source samples that one window takes, filters included; None if unknown or all."""
        return (
            None if not self.front_end or self.front_end.endless else self.front_end.window_samples
        )

    @property
    def notes(self) -> list[str]:
        """Standing facts about the array and the analysis, to be said once."""
        return self.estimator.space.notes if self.estimator else []

    def view(self, measurements: Sequence[Measurement]) -> dict[str, Any]:
        """The last window's spectra, as the keys of a `view` message."""
        assert self.estimator is not None
        geometry, active = self.estimator.space.manifold.geometry, self.estimator.active
        waterfall = _waterfall(active.space.manifold)
        return {
            "positions_m": geometry.positions_m.tolist(),
            "wavelength_m": geometry.wavelength_m,
            "azimuth_deg": waterfall.azimuth_limits_deg,
            "spectrum_db": waterfall.row_db(active.subspace, measurements).round(1).tolist(),
        }

    def spectrum(self) -> tuple[Spectrum, Reals] | None:
        """The method's spectrum for the last window, and that window's eigenvalues."""
        return self.estimator.spectrum() if self.estimator else None

    def prepare(self, frame: Frame) -> tuple[FrontEnd, Estimator]:
        """Set up for frames like this one, or say why the settings cannot go with them."""
        front_end = FrontEnd(self._settings, frame)
        if self._settings.layout is None and front_end.positions_m is None:
            channels = frame.samples.shape[1]
            raise ArraylocError(
                "The source does not say where its antennas are. Give --array, such as "
                f"--array ula:{channels}:0.5wl or a CSV of x,y,z."
            )
        if front_end.frequency_hz is None or front_end.response is None:
            raise ArraylocError(
                "The source does not declare its carrier frequency. Give --frequency, such as "
                "--frequency 915MHz."
            )
        estimator = Estimator(front_end.response, front_end.frequency_hz, self._settings.estimator)
        self.front_end, self.estimator = front_end, estimator
        return front_end, estimator

    def process(self, frame: Frame) -> list[Finding]:
        findings = []
        front_end = self.front_end
        if front_end is None:
            front_end = self.prepare(frame)[0]
        elif not front_end.suits(frame):
            self.counters["retunes"] += 1
            findings = self.finish() if front_end.endless else []
            front_end = self.prepare(frame)[0]
        elif not front_end.follows(frame):
            self.counters["gaps"] += 1
        self._timeline.push(frame, front_end.window_samples)
        return findings + self._findings(front_end, front_end.push(frame))

    def finish(self) -> list[Finding]:
        """The one estimate of a stream that ended before its first window did."""
        if self.front_end is None or (self._has_reported and not self.front_end.endless):
            return []
        return self._findings(self.front_end, self.front_end.remainder())

    def _findings(self, front_end: FrontEnd, windows: Iterable[CutWindow]) -> list[Finding]:
        assert self.estimator is not None
        findings, skipped = [], front_end.skipped
        for window in windows:
            (solution,) = self.estimator.estimate(window.stack, window.dead)
            centre = (window.start_sample + window.end_sample) / 2
            findings.append(
                Finding(
                    window.start_sample,
                    window.end_sample,
                    window.snapshots,
                    front_end.rate_hz,
                    self._timeline.at(centre, front_end.rate_hz),
                    solution.measurements,
                    window.warnings + solution.warnings,
                )
            )
            self._has_reported = True
        self.counters["nan_snapshots"] += front_end.skipped - skipped
        return findings

    def covariance_of(
        self, frames: Iterable[Frame]
    ) -> tuple[Complexes, int, Reals | None, float | None]:
        """The covariance, snapshots, positions and wavelength of the frames, up to a retune."""
        front_end = None
        for frame in frames:
            front_end = front_end or FrontEnd(replace(self._settings, window="all"), frame)
            if not front_end.suits(frame):
                break
            list(front_end.push(frame))
        window = next(front_end.remainder(), None) if front_end else None
        if front_end is None or window is None or not window.snapshots:
            raise ArraylocError("The source holds no usable snapshots. Check the recording.")
        covariance = hermitian(window.stack.matrices[0])
        return covariance, window.snapshots, front_end.positions_m, front_end.wavelength_m
