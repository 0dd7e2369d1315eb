"""The sources in one window, or in each of a stack of trials."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from pipeline.app.api.blocks import frame_of, snapshots_of
from pipeline.app.api.covariances import in_covariances
from pipeline.app.api.keywords import Array, Keywords
from pipeline.app.api.recording import Recording
from pipeline.app.api.result import Result, detections_of
from pipeline.app.command import Values
from pipeline.app.options import names
from pipeline.app.settings import step_settings
from pipeline.errors import ArraylocError
from pipeline.model.samples import Samples
from pipeline.step.detector import Detector
from pipeline.step.frame import Frame
from pipeline.step.separator import Separator
from pipeline.step.settings import StepSettings
from sources.position import stated_pose

Snapshots = np.ndarray[tuple[int, int], np.dtype[Any]]
Trials = np.ndarray[tuple[int, int, int], np.dtype[Any]]

_KEYWORDS = Keywords(
    (*names("array", "conditioning", "band", "estimation"), "heading"), ("array", "frequency")
)


@overload
def locate(
    samples: Snapshots, array: Array, frequency: float | str | None = None, **options: Any
) -> Result: ...


@overload
def locate(
    samples: Trials, array: Array, frequency: float | str | None = None, **options: Any
) -> list[Result]: ...


@overload
def locate(
    samples: ArrayLike | Recording,
    array: Array | None = None,
    frequency: float | str | None = None,
    **options: Any,
) -> Result: ...


@_KEYWORDS.document
def locate(
    samples: ArrayLike | Recording,
    array: Array | None = None,
    frequency: float | str | None = None,
    *,
    signals: bool = False,
    **options: Any,
) -> Result | list[Result]:
    """Find the sources in `samples`, shaped (snapshots, channels), taken as one window.

    `array` is a preset such as "ula:8:0.5wl", a CSV file, or (M, 3) positions in metres, and
    `frequency` is the carrier. A `Recording` from `read` brings those that it declares. A stack
    (trials, snapshots, channels) gives a list of results, much sooner than a loop would.
    `calibration` is a file from `arrayloc calibrate`, or each channel's complex gain.
    With `signals`, the result also holds each detection's own signal, with its weights.
    Raises ArraylocError, a ValueError, for input that cannot be used.
    """
    values = _KEYWORDS.values(options, array, frequency)
    values.signals = signals
    if isinstance(samples, Recording):
        samples.check_has_end()
        values = samples.completing(values)
        return _in_frames(samples.frames(), step_settings(values), values)
    settings = step_settings(values)
    block = snapshots_of(samples, len(settings.layout or ()), values)
    if block.ndim == 3:
        return _in_trials(block, settings, values)
    return _in_frames([frame_of(block, 0)], settings, values)


def _in_frames(frames: Iterable[Frame], settings: StepSettings, values: Values) -> Result:
    detector = Detector(replace(settings, window="all"))
    separator = Separator(detector) if settings.signals else None
    for frame in frames:
        if separator:
            separator.expect(frame)
        if detector.process(frame):
            raise ArraylocError(
                f"The recording is retuned at snapshot {frame.first_sample}, so it is not one "
                "window. Give `read` a start and a duration, or use `Stream.replay`."
            )
    if not (findings := detector.finish()):
        raise ArraylocError(
            "The samples are shorter than the band's filter. Give more of them, or a wider "
            "bandwidth or resolution."
        )
    (finding,) = findings
    warnings = finding.warnings
    if skipped := detector.counters["nan_snapshots"]:
        warnings += (f"Skipped {skipped} snapshots that hold NaN or infinity.",)
    pose = stated_pose(None, values.heading, finding.centre.pose)
    detections = detections_of(finding.measurements, pose)
    signals = separator.of_one_window(finding, detections) if separator else ()
    return Result(detections, (*warnings, *detector.notes), detector.spectrum, tuple(signals))


def _in_trials(trials: Samples, settings: StepSettings, values: Values) -> list[Result]:
    _, snapshots, channels = trials.shape
    may_split = settings.mode != "narrowband" and (settings.mode or settings.rate_hz)
    needs_samples = values.tune or values.bandwidth or values.remove_dc or settings.signals
    if not (may_split or needs_samples or np.isrealobj(trials) or snapshots < channels):
        with np.errstate(all="ignore"):
            single = trials.astype(np.complex64, copy=False)
            covariances = single.mT @ single.conj() / snapshots
        if np.isfinite(covariances).all():
            return in_covariances(covariances, snapshots, values)
    return [_in_frames([frame_of(trial, 0)], settings, values) for trial in trials]
