"""From frames to each window's findings. It keeps no tracks, so it can start anywhere."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pipeline.conditioning.dc import CARRIER_NOTE
from pipeline.covariance.gram import hermitian
from pipeline.covariance.stack import CovarianceStack
from pipeline.errors import ArraylocError
from pipeline.estimation.estimator import Estimator
from pipeline.estimation.results import Measurement, Spectrum
from pipeline.model.types import Complexes, Reals
from pipeline.scan.choice import Choice
from pipeline.step.frame import Frame
from pipeline.step.front_end import FrontEnd, Tap
from pipeline.step.locator import Locator
from pipeline.step.settings import Mode, StepSettings
from pipeline.step.timeline import Moment, Timeline
from pipeline.step.windows import CutWindow

_CHOICE_NOTES = {
    "scan": "The band is not filled evenly, so it is scanned: each signal is located by itself, "
    "and reported with its frequency. --narrowband takes the band as one.",
    "wideband": "The band is wide for this array, so each source is fitted across frequency. "
    "--narrowband takes it as one covariance, and --tune with --bandwidth picks a part.",
}
_REAL_NOTE = (
    "The samples are real, so each source is fitted across frequency. --tune with --bandwidth "
    "picks one band instead."
)


@dataclass(frozen=True, eq=False)
class Analysis:
    """What a window's measurements came from."""

    start: int  # among the conditioned samples
    end: int
    stack: CovarianceStack  # a slice for the band, for each band of a scan, or for each bin
    dead: tuple[int, ...]  # rows to leave out


@dataclass(eq=False, slots=True)
class Finding:
    """One window, [start_sample, end_sample) in the source's samples."""

    start_sample: int
    end_sample: int
    snapshots: int
    rate_hz: float | None
    centre: Moment
    measurements: tuple[Measurement, ...]
    warnings: tuple[str, ...]
    mode: Mode = "narrowband"
    analysis: Analysis | None = None  # only from a detector with a tap


class Detector:
    """`tap` is given the conditioned samples, before the findings that they complete."""

    def __init__(
        self, settings: StepSettings, choice: Choice | None = None, tap: Tap | None = None
    ) -> None:
        self._settings, self._choice, self.tap = settings, choice or Choice(), tap
        self.counters: Counter[str] = Counter(nan_snapshots=0, gaps=0, retunes=0)
        self.front_end: FrontEnd | None = None
        self._locator: Locator | None = None
        self._timeline = Timeline()
        self._has_reported = False
        self._notes: dict[str, None] = {}

    @property
    def estimator(self) -> Estimator | None:
        """That of single covariances."""
        return self._locator.estimator if self._locator else None

    @property
    def lead_in(self) -> int | None:
        """The source samples that one window takes, filters included; None if unknown or all."""
        return (
            None if not self.front_end or self.front_end.endless else self.front_end.window_samples
        )

    @property
    def notes(self) -> list[str]:
        """Standing facts about the array and the analysis, to be said once."""
        if not (self.front_end and self._locator):
            return []
        mode, notes = self.front_end.mode, list(self._notes)
        if mode in _CHOICE_NOTES and not (
            self._settings.mode or self.front_end.scan_limits.channels_hz
        ):
            notes.insert(
                0, _REAL_NOTE if self.front_end.conditioner.tuning.real else _CHOICE_NOTES[mode]
            )
        return [*self._locator.notes(mode), *notes]

    def view(self, measurements: Sequence[Measurement]) -> dict[str, Any]:
        """The last window's spectra, as the keys of a `view` message."""
        assert self._locator is not None
        return self._locator.view(measurements)

    def spectrum(self) -> tuple[Spectrum, Reals] | None:
        """The method's spectrum for the last window, and its eigenvalues. A scan has none."""
        return self._locator.spectrum() if self._locator else None

    def prepare(self, frame: Frame) -> tuple[FrontEnd, Locator]:
        """Set up for frames like this one, or say why the settings cannot go with them."""
        front_end = FrontEnd(self._settings, frame, self._choice)
        self.front_end, self._locator = front_end, Locator(front_end, self._settings)
        return front_end, self._locator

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
        front_end.tap = self.tap
        self._timeline.push(frame, front_end.lead_in)
        return findings + self._findings(front_end, front_end.push(frame))

    def finish(self) -> list[Finding]:
        """The one estimate of a stream that ended before its first window did."""
        if self.front_end is None or (self._has_reported and not self.front_end.endless):
            return []
        return self._findings(self.front_end, self.front_end.remainder())

    def _findings(self, front_end: FrontEnd, windows: Iterator[CutWindow]) -> list[Finding]:
        assert self._locator is not None
        findings, skipped = [], front_end.skipped
        for window, solution in self._locator.locate(windows):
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
                    window.mode,
                    Analysis(*window.conditioned, window.as_stack(), window.dead)
                    if self.tap
                    else None,
                )
            )
            self._has_reported = True
        self.counters["nan_snapshots"] += front_end.skipped - skipped
        if front_end.removed_carrier:
            self._notes[CARRIER_NOTE] = None
        return findings

    def choose(self, read: Callable[[int], Iterable[Frame]]) -> Choice:
        """The choice that `process` would come to over a recording, of which this reads little.

        `read` gives the frames from a sample on. `Choice.for_piece` then suits any part of it.
        """
        choice, front_end = self._choice, None
        while (due := choice.next_look) is not None:
            for frame in read(due):
                if front_end is None or not front_end.suits(frame):
                    front_end = self.prepare(frame)[0]
                    if not front_end.is_looking:
                        return choice
                front_end.look_at(frame)
                if choice.next_look != due:
                    break
            else:
                break
        if front_end and choice.scan_from is not None:
            self.prepare(frame)  # so that the notes tell of the scan
        return choice

    def covariance_of(
        self, frames: Iterable[Frame]
    ) -> tuple[Complexes, int, Reals | None, float | None]:
        """The covariance, snapshots, positions and wavelength of the frames, up to a retune."""
        front_end, settings = None, replace(self._settings, window="all", mode="narrowband")
        for frame in frames:
            front_end = front_end or FrontEnd(settings, frame)
            if not front_end.suits(frame):
                break
            list(front_end.push(frame))
        window = next(front_end.remainder(), None) if front_end else None
        if front_end is None or window is None or not window.snapshots:
            raise ArraylocError("The source holds no usable snapshots. Check the recording.")
        covariance = hermitian(window.as_stack().matrices[0])
        return covariance, window.snapshots, front_end.positions_m, front_end.wavelength_m
