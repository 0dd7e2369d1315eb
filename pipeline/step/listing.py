"""Listing the signals in an excerpt, each with its frequency and direction."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, takewhile

from pipeline.records import Detection
from pipeline.step.detector import Detector
from pipeline.step.frame import Frame
from pipeline.step.settings import Mode, StepSettings

SMEARED = (
    "The whole excerpt shows more sources on one frequency than its first window does: they move, "
    "take turns or are faint. Those of that window are listed."
)

Listing = tuple[list[Detection], tuple[str, ...]]  # by rising frequency, and the warnings


def list_signals(settings: StepSettings, frames: Sequence[Frame], mode: Mode = "scan") -> Listing:
    """From all the frames up to any retune, which shows faint signals and brief ones.

    A source that moves is then several, so a band that holds several is checked in one window.
    """
    settings = replace(settings, mode=mode, window=None, hop=None)
    whole, warnings = _first_window(replace(settings, window="all"), frames)
    bands = [list(band) for _, band in groupby(whole, lambda one: one.frequency_hz)]
    if len(bands) == len(whole) or frames[0].averaged:
        return whole, warnings
    brief, brief_warnings = _first_window(settings, frames)
    listed = []
    for band in bands:
        own = [one for one in brief if _lies_within(one, band[0])]
        listed += own if 0 < len(own) < len(band) else band
    return listed, warnings if listed == whole else (*brief_warnings, SMEARED)


def _first_window(settings: StepSettings, frames: Sequence[Frame]) -> Listing:
    detector = Detector(settings)
    front_end, _ = detector.prepare(frames[0])
    processed = filter(None, map(detector.process, takewhile(front_end.suits, frames)))
    for finding in next(processed, None) or detector.finish():
        found = [measurement.detection() for measurement in finding.measurements]
        return sorted(found, key=lambda one: one.frequency_hz or 0), finding.warnings
    return [], ()


def _lies_within(one: Detection, band: Detection) -> bool:
    return abs((one.frequency_hz or 0) - (band.frequency_hz or 0)) <= (band.bandwidth_hz or 0) / 2
