"""The worker's step: a frame in, estimates out. It has no sockets and no clock."""

from collections import Counter
from typing import Any

from pipeline.beamforming.signal import Signal
from pipeline.errors import ArraylocError
from pipeline.records import VERSION, Estimate
from pipeline.step.detector import Detector, Finding
from pipeline.step.frame import Frame
from pipeline.step.reporter import Reporter
from pipeline.step.separator import Separator
from pipeline.step.settings import StepSettings


class Step:
    def __init__(self, settings: StepSettings, stream: str) -> None:
        self._detector = Detector(settings)
        self._reporter = Reporter(settings.tracker, stream)
        self.clock = self._reporter.clock
        self._rate_hz = settings.rate_hz
        self._last: tuple[Estimate, Finding] | None = None
        self._snapshots = 0
        if settings.signals and settings.window == "all":
            raise ArraylocError(
                "--signals follows tracks, and --window all has none. Give a window."
            )
        self._separator = Separator(self._detector) if settings.signals else None

    def process(self, frame: Frame) -> list[Estimate]:
        if self._detector.estimator is None:
            self._detector.prepare(frame)[1].warm_up()
        self.clock.observe(frame.first_sample, self._rate_hz or frame.rate_hz)
        self._snapshots += len(frame.samples)
        if self._separator:
            self._separator.expect(frame)
        return self._report(self._detector.process(frame))

    def finish(self) -> list[Estimate]:
        estimates = self._report(self._detector.finish())
        if self._separator:
            self._separator.finish()
        return estimates

    def take_signals(self) -> list[Signal]:
        """The stretches of the tracks' signals that have been formed since the last call."""
        return self._separator.take() if self._separator else []

    def _report(self, findings: list[Finding]) -> list[Estimate]:
        estimates = [self._reporter.report(finding) for finding in findings]
        if self._separator:
            for finding, estimate in zip(findings, estimates, strict=True):
                self._separator.follow(finding, estimate)
        self._last = (estimates[-1], findings[-1]) if findings else self._last
        return estimates

    @property
    def counters(self) -> Counter[str]:
        return self._detector.counters

    @property
    def warnings(self) -> list[str]:
        return list(self._last[0].warnings) if self._last else []

    @property
    def notes(self) -> list[str]:
        return self._detector.notes

    @property
    def why_no_estimate(self) -> str | None:
        """For a stream that has ended."""
        return None if self._last else why_no_estimate(self._snapshots, self.counters["gaps"])

    @property
    def snapshots_per_window(self) -> int | None:
        """In source samples; None before the first frame, and when the window is the whole."""
        return self._detector.lead_in

    @property
    def snapshots_per_hop(self) -> int | None:
        front_end = self._detector.front_end
        return front_end.hop_samples if front_end and not front_end.endless else None

    def view(self) -> dict[str, Any] | None:
        """The `view` message for the last window. It costs more than an estimate."""
        if self._last is None:
            return None
        last, finding = self._last
        return {
            "v": VERSION,
            "type": "view",
            "stream": last.stream,
            "time_s": last.time_s,
            "end_sample": last.end_sample,
            **self._detector.view(finding.measurements),
        }


def why_no_estimate(snapshots: int, gaps: int) -> str:
    if not snapshots:
        return "There is no estimate: the source gave no samples. Check that it holds or sends any."
    if gaps:
        return (
            f"There is no estimate: {snapshots:,} snapshots came with {gaps:,} gaps, and no window "
            "is free of gaps. Give a shorter --window, or --window all."
        )
    return (
        f"There is no estimate: {snapshots:,} snapshots are fewer than the band's filter needs. "
        "Give more of them, or a wider --bandwidth or --resolution."
    )
