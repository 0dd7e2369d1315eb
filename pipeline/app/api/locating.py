"""The sources in one window, or in each of a stack of trials."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from pipeline.app.api.blocks import frame_of, pose_of, snapshots_of
from pipeline.app.api.keywords import Array, Keywords, numbers
from pipeline.app.api.recording import Recording
from pipeline.app.api.result import Analysis, Result
from pipeline.app.command import Values
from pipeline.app.options import names
from pipeline.app.settings import step_settings
from pipeline.conditioning.conditioner import Conditioner
from pipeline.conditioning.health import channel_faults
from pipeline.covariance.given import is_hermitian, with_diagonal
from pipeline.covariance.stack import CovarianceStack
from pipeline.covariance.subspace import SINGLE_ROUNDING
from pipeline.errors import ArraylocError
from pipeline.estimation.estimator import Estimator
from pipeline.estimation.results import Measurement
from pipeline.model.pose import Pose
from pipeline.model.response import Response
from pipeline.model.samples import Samples
from pipeline.parsing.quantities import SPEED_OF_LIGHT, Span
from pipeline.records import Detection
from pipeline.step.detector import Detector
from pipeline.step.frame import Frame
from pipeline.step.reporter import with_bearing
from pipeline.step.separator import Separator
from pipeline.step.settings import StepSettings

Snapshots = np.ndarray[tuple[int, int], np.dtype[Any]]
Trials = np.ndarray[tuple[int, int, int], np.dtype[Any]]

_DOUBLE_ROUNDING = 1e-10
_GIVEN = ("array", "frequency")
_ON_SAMPLES = Keywords((*names("array", "conditioning", "band", "estimation"), "heading"), _GIVEN)
_ON_COVARIANCE = Keywords(
    ("wave-speed", "channels", "calibration", "conjugate", *names("estimation"), "heading")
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


@_ON_SAMPLES.document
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
    values = _ON_SAMPLES.values(options, array, frequency)
    values.signals = signals
    if isinstance(samples, Recording):
        samples.check_has_end()
        values = samples.completing(values)
        return _in_frames(samples.frames(), step_settings(values), pose_of(values))
    settings = step_settings(values)
    block = snapshots_of(samples, len(settings.layout or ()), values)
    if block.ndim == 3:
        return _in_trials(block, settings, values)
    return _in_block(block, settings, values)


def _in_block(block: Samples, settings: StepSettings, values: Values) -> Result:
    return _in_frames([frame_of(block, 0, values)], settings, pose_of(values))


def _in_frames(frames: Iterable[Frame], settings: StepSettings, pose: Pose | None) -> Result:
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
        raise ArraylocError("The samples are shorter than the band's filter. Widen the bandwidth.")
    (finding,) = findings
    warnings = finding.warnings + _skipped(detector.counters["nan_snapshots"])
    detections = _detections(finding.measurements, pose or finding.centre.pose)
    signals = separator.of_one_window(finding, detections) if separator else ()
    return Result(detections, (*warnings, *detector.notes), detector.spectrum, tuple(signals))


def _in_trials(trials: Samples, settings: StepSettings, values: Values) -> list[Result]:
    """End to end the trials are the windows of one frame, which are estimated as one stack."""
    count, snapshots, channels = trials.shape
    is_plain = settings.mode == "narrowband" or not (settings.mode or settings.rate_hz)
    if values.tune or values.bandwidth or settings.signals or not is_plain:
        # A filter, or a beam, would run on from one trial into the next.
        return [_in_block(trial, settings, values) for trial in trials]

    def analyse(trial: Samples) -> Analysis | None:
        return _in_block(trial, settings, values)._analyse()

    detector = Detector(replace(settings, window=Span(snapshots), hop=Span(snapshots)))
    frame = frame_of(trials.reshape(count * snapshots, channels), 0, values)
    return [
        Result(
            _detections(found.measurements, frame.pose),
            (*found.warnings, *_skipped(snapshots - found.snapshots), *detector.notes),
            partial(analyse, trial),
        )
        for found, trial in zip(detector.process(frame), trials, strict=True)
    ]


@_ON_COVARIANCE.document
def locate_covariance(
    covariance: ArrayLike, snapshots: float, array: Array, frequency: float | str, **options: Any
) -> Result:
    """As `locate`, from R[m, n] = mean(x[m] conj(x[n])) over `snapshots` independent snapshots.

    The diagonal may be zero, as radio telescopes publish it.
    """
    values, matrix = _ON_COVARIANCE.values(options, array, frequency), _checked(covariance)
    if not 1 <= snapshots < math.inf:
        raise ArraylocError(f"snapshots is {snapshots!r}. Give how many were averaged, 1 or more.")
    settings = step_settings(values)
    frequency_hz, wave_speed = settings.carrier_hz, settings.wave_speed_m_s or SPEED_OF_LIGHT
    if settings.layout is None or not frequency_hz:
        raise ArraylocError("A covariance needs its array, and a frequency above zero.")
    rounding = _DOUBLE_ROUNDING if matrix.dtype == np.complex128 else SINGLE_ROUNDING
    conditioner = Conditioner(settings.conditioning, len(matrix), None, frequency_hz, False, False)
    choice = conditioner.choice
    positions_m = choice.of(settings.layout.metres(wave_speed / frequency_hz), "array")
    response = Response(positions_m, wave_speed)
    matrix = matrix[np.ix_(choice.channels, choice.channels)].astype(complex)
    matrix = matrix.conj() if values.conjugate else matrix
    warnings: tuple[str, ...] = ()
    if calibration := conditioner.calibration:
        matrix /= np.outer(calibration.gains, calibration.gains.conj())
        response, warnings = calibration.response(response, frequency_hz)
    matrix = with_diagonal(matrix, snapshots)

    estimator = Estimator(response, frequency_hz, settings.estimator, rounding)
    dead, faults = channel_faults(matrix, snapshots, choice.channels)
    (solution,) = estimator.estimate(CovarianceStack.of_one(matrix, frequency_hz, snapshots), dead)
    warnings += (*faults, *solution.warnings)
    detections = _detections(solution.measurements, pose_of(values))
    return Result(detections, (*warnings, *estimator.space.notes), estimator.spectrum)


def _checked(covariance: ArrayLike) -> Samples:
    matrix = numbers(covariance, "covariance")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not np.isfinite(matrix).all():
        raise ArraylocError("The covariance must be a square matrix of finite numbers.")
    if not (matrix.size and is_hermitian(matrix)):
        raise ArraylocError("The covariance is not Hermitian. Form it as X.T @ X.conj() / len(X).")
    return matrix


def _detections(measurements: Iterable[Measurement], pose: Pose | None) -> tuple[Detection, ...]:
    return tuple(with_bearing(measurement.detection(), pose) for measurement in measurements)


def _skipped(snapshots: int) -> tuple[str, ...]:
    return (f"Skipped {snapshots} snapshots that hold NaN or infinity.",) if snapshots else ()
