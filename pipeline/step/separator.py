"""Joins a detector's samples and a reporter's tracks in a beamformer."""

from collections.abc import Sequence

from pipeline.beamforming.beamformer import Beamformer, Stretch
from pipeline.beamforming.signal import Reception, Signal
from pipeline.errors import ArraylocError
from pipeline.model.samples import Samples
from pipeline.records import Detection, Estimate
from pipeline.step.detector import Detector, Finding
from pipeline.step.frame import Frame
from pipeline.step.front_end import FrontEnd
from pipeline.step.settings import Mode


class Separator:
    """Starts a new beamformer at a retune, and when the stream turns to a scan."""

    def __init__(self, detector: Detector) -> None:
        self._detector, detector.tap = detector, self._take_samples
        self._blocks: list[tuple[Samples, int]] = []  # the last frame's, or all of one long window
        self._pushed = 0  # of those, to the beamformer
        self._frame: Frame | None = None
        self._front_end: FrontEnd | None = None
        self._mode: Mode | None = None
        self._beamformer: Beamformer | None = None
        self._signals: list[Signal] = []

    def expect(self, frame: Frame) -> None:
        """The frame that the detector is about to process."""
        if frame.averaged:
            raise ArraylocError("The source holds covariances, not signals. Leave out --signals.")
        self._frame = frame

    def _take_samples(self, samples: Samples, first: int) -> None:
        front_end = self._detector.front_end
        assert front_end is not None
        if self._front_end is not front_end:
            self.finish()
            self._front_end = front_end
        if self._blocks and not front_end.endless:
            self._catch_up(front_end.mode)
            self._blocks, self._pushed = [], 0
        self._blocks.append((samples, first))

    def _catch_up(self, mode: Mode) -> Beamformer:
        """The beamformer for this mode, given the samples that have come."""
        front_end, frame = self._front_end, self._frame
        assert front_end is not None
        assert frame is not None
        if self._beamformer is None or self._mode != mode:
            self._signals += self._beamformer.finish() if self._beamformer else []
            self._beamformer = Beamformer(_reception(front_end, mode, frame))
            self._mode, self._pushed = mode, 0
        for block in self._blocks[self._pushed :]:
            self._beamformer.push(*block)
        self._pushed = len(self._blocks)
        return self._beamformer

    def follow(self, finding: Finding, estimate: Estimate) -> None:
        beamformer, window = self._catch_up(finding.mode), _window(finding, estimate.time_s)
        self._signals += beamformer.form(estimate.tracks, estimate.detections, window)

    def of_one_window(self, finding: Finding, detections: Sequence[Detection]) -> list[Signal]:
        centre = (finding.start_sample + finding.end_sample) / 2
        window = _window(finding, finding.rate_hz and centre / finding.rate_hz)
        return self._catch_up(finding.mode).separate(detections, window)

    def finish(self) -> None:
        self._signals += self._beamformer.finish() if self._beamformer else []
        self._beamformer, self._blocks = None, []

    def take(self) -> list[Signal]:
        signals, self._signals = self._signals, []
        return signals


def _reception(front_end: FrontEnd, mode: Mode, frame: Frame) -> Reception:
    assert front_end.response is not None
    tuner, tuning = front_end.conditioner.tuner, front_end.conditioner.tuning
    return Reception(
        front_end.response,
        mode,
        rate_hz=tuning.rate_hz and tuning.rate_hz / (tuner.decimation if tuner else 1),
        centre_hz=front_end.conditioner.frequency_hz or 0.0,
        carrier_hz=tuning.carrier_hz or 0.0,
        real=tuning.real and tuner is None,
        full_scale=frame.full_scale,
    )


def _window(finding: Finding, time_s: float | None) -> Stretch:
    analysis = finding.analysis
    assert analysis is not None
    return Stretch(
        analysis.start,
        analysis.end,
        analysis.stack,
        analysis.dead,
        time_s,
        finding.centre.utc_s,
    )
