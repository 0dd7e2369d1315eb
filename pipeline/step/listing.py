"""Listing the signals in an excerpt, each with its frequency and direction."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

from pipeline.records import Detection
from pipeline.step.detector import Detector
from pipeline.step.frame import Frame
from pipeline.step.settings import StepSettings


def list_signals(
    settings: StepSettings, frames: Sequence[Frame]
) -> tuple[list[Detection], tuple[str, ...]]:
    """One scan of the frames up to any retune: detections by rising frequency, and warnings."""
    detector = Detector(replace(settings, mode="scan", window="all", hop=None))
    front_end, _ = detector.prepare(frames[0])
    for frame in takewhile(front_end.suits, frames):
        detector.process(frame)
    for finding in detector.finish():
        found = [measurement.detection() for measurement in finding.measurements]
        return sorted(found, key=lambda one: one.frequency_hz or 0), finding.warnings
    return [], ()
