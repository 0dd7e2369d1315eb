"""From frames to each window's findings. It keeps no tracks, so it can start anywhere."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

from pipeline.errors import ArraylocError
from pipeline.estimation.estimator import Estimator
from pipeline.estimation.gram import hermitian
from pipeline.estimation.results import Measurement
from pipeline.model.types import Complexes, Reals
from pipeline.stream.frame import Frame, TruePosition
from pipeline.stream.intake import Capture, Intake
from pipeline.stream.settings import StepSettings
from pipeline.stream.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Finding:
    """One window, [start_sample, end_sample) in the source's samples."""

    start_sample: int
    end_sample: int
    snapshots: int
    rate_hz: float | None
    utc_s: float | None  # of the centre
    measurements: tuple[Measurement, ...]
    warnings: tuple[str, ...]
    truth: tuple[TruePosition, ...] | None


class Detector:
    def __init__(self, settings: StepSettings) -> None:
        self._settings = settings
        self.counters: Counter[str] = Counter(nan_snapshots=0, gaps=0, retunes=0)
        self.intake: Intake | None = None
        self.estimator: Estimator | None = None
        self._timeline = Timeline()
        self._has_reported = False

    @property
    def lead_in(self) -> int | None:
        """The source samples that one window takes, filters included; None if unknown or all."""
        return None if not self.intake or self.intake.endless else self.intake.window_samples

    def prepare(self, frame: Frame) -> tuple[Intake, Estimator]:
        """Set up for frames like this one, or say why the settings cannot go with them."""
        intake = Intake(self._settings, frame)
        if self._settings.layout is None and intake.positions_m is None:
            channels = frame.samples.shape[1]
            raise ArraylocError(
                "The source does not say where its antennas are. Give --array, such as "
                f"--array ula:{channels}:0.5wl or a CSV of x,y,z."
            )
        if intake.wavelength_m is None or intake.positions_m is None:
            raise ArraylocError(
                "The source does not declare its carrier frequency. Give --frequency, such as "
                "--frequency 915MHz."
            )
        estimator = Estimator(intake.positions_m, intake.wavelength_m, self._settings.estimator)
        self.intake, self.estimator = intake, estimator
        return intake, estimator

    def process(self, frame: Frame) -> list[Finding]:
        findings = []
        intake = self.intake
        if intake is None:
            intake = self.prepare(frame)[0]
        elif not intake.suits(frame):
            self.counters["retunes"] += 1
            findings = self.finish() if intake.endless else []
            intake = self.prepare(frame)[0]
        elif not intake.follows(frame):
            self.counters["gaps"] += 1
        self._timeline.push(frame, intake.window_samples)
        return findings + self._findings(intake, intake.push(frame))

    def finish(self) -> list[Finding]:
        """The one estimate of a stream that ended before its first window did."""
        if self.intake is None or (self._has_reported and not self.intake.endless):
            return []
        return self._findings(self.intake, self.intake.remainder())

    def _findings(self, intake: Intake, captures: Iterable[Capture]) -> list[Finding]:
        assert self.estimator is not None
        findings, skipped = [], intake.skipped
        for capture in captures:
            solution = self.estimator.estimate(
                capture.covariance, capture.independent_snapshots, capture.dead
            )
            centre = (capture.start_sample + capture.end_sample) / 2
            utc_s, truth = self._timeline.at(centre, intake.rate_hz)
            findings.append(
                Finding(
                    capture.start_sample,
                    capture.end_sample,
                    capture.snapshots,
                    intake.rate_hz,
                    utc_s,
                    solution.measurements,
                    capture.warnings + solution.warnings,
                    truth,
                )
            )
            self._has_reported = True
        self.counters["nan_snapshots"] += intake.skipped - skipped
        return findings

    def covariance_of(
        self, frames: Iterable[Frame]
    ) -> tuple[Complexes, int, Reals | None, float | None]:
        """The covariance, snapshots, positions and wavelength of the frames, up to a retune."""
        intake = None
        for frame in frames:
            intake = intake or Intake(replace(self._settings, window="all"), frame)
            if not intake.suits(frame):
                break
            list(intake.push(frame))
        capture = next(intake.remainder(), None) if intake else None
        if intake is None or capture is None or not capture.snapshots:
            raise ArraylocError("The source holds no usable snapshots. Check the recording.")
        covariance = hermitian(capture.covariance)
        return covariance, capture.snapshots, intake.positions_m, intake.wavelength_m
