"""The estimators without processes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pipeline.conditioning.channels import ChannelChoice
from pipeline.conditioning.health import dead_channels, dead_warning
from pipeline.conditioning.settings import ConditioningSettings
from pipeline.covariance.stack import CovarianceStack
from pipeline.covariance.subspace import SINGLE_ROUNDING
from pipeline.errors import ArraylocError
from pipeline.estimation.estimator import Estimator
from pipeline.estimation.results import Measurement, Spectrum
from pipeline.estimation.settings import EstimatorSettings, Interval
from pipeline.model.response import Response
from pipeline.model.types import Complexes, Reals
from pipeline.parsing.geometry_files import load_layout
from pipeline.parsing.quantities import SPEED_OF_LIGHT, parse_channels, parse_frequency
from pipeline.records import Detection
from pipeline.step.detector import Detector
from pipeline.step.frame import Frame
from pipeline.step.settings import StepSettings

Array = str | PathLike[str] | ArrayLike

_DOUBLE_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Result:
    """What one window holds. No detections is an ordinary result."""

    detections: tuple[Detection, ...]  # strongest first
    warnings: tuple[str, ...]  # faults in the data, then what the geometry cannot tell apart
    _analyse: Callable[[], tuple[Spectrum, Reals] | None] = field(repr=False)

    @cached_property
    def _analysis(self) -> tuple[Spectrum, Reals] | tuple[None, None]:
        return self._analyse() or (None, None)

    @property
    def spectrum(self) -> Spectrum | None:
        """The method's spectrum, computed when first asked for. None for all-zero input."""
        return self._analysis[0]

    @property
    def eigenvalues(self) -> Reals | None:
        """Of the covariance, falling. None for all-zero input."""
        return self._analysis[1]


def locate(
    samples: ArrayLike,
    array: Array,
    frequency: float | str | None = None,
    *,
    method: str = "auto",
    sources: int | str = "auto",
    refine: bool = False,
    azimuth_limits: Interval | None = None,
    elevation_limits: Interval | None = None,
    range_limits: Interval | None = None,
    far_field: bool = False,
    forward_backward: bool = False,
    smoothing: int = 1,
    wave_speed: float = SPEED_OF_LIGHT,
    channels: str | Sequence[int] | None = None,
    calibration: ArrayLike | None = None,
    conjugate: bool = False,
    remove_dc: bool = False,
    rate: float | str | None = None,
    tune: float | str | None = None,
    bandwidth: float | str | None = None,
) -> Result:
    """Find the sources in `samples`, shaped (snapshots, channels), taken as one window.

    `array` is a preset such as "ula:8:0.5wl", a CSV file, or (M, 3) positions in metres, and
    `frequency` is the carrier. `calibration` holds each channel's complex response. The other
    keywords mirror the options of `arrayloc run`, in degrees, metres and hertz.
    Raises ArraylocError, a ValueError, for input that cannot be used.
    """
    layout, values = load_layout(array), _numbers(samples, "samples")
    values = values[None] if values.ndim == 1 else values
    if (
        values.ndim != 2
        or not values.size
        or (len(values) == len(layout) < values.shape[1] and channels is None)
    ):
        raise ArraylocError(
            f"The samples have the shape {values.shape}. Give (snapshots, channels) with at least "
            "one snapshot; .T transposes them."
        )
    settings = StepSettings(
        layout,
        carrier_hz=None if frequency is None else _positive(frequency, "frequency"),
        rate_hz=None if rate is None else _positive(rate, "rate"),
        wave_speed_m_s=_positive(wave_speed, "wave_speed"),
        window="all",
        conditioning=ConditioningSettings(
            _channels(channels),
            None if calibration is None else _numbers(calibration, "calibration").ravel(),
            conjugate,
            remove_dc,
            None if tune is None else parse_frequency(tune),
            None if bandwidth is None else parse_frequency(bandwidth),
        ),
        estimator=EstimatorSettings(
            method,
            refine,
            sources,
            _interval(azimuth_limits),
            _interval(elevation_limits),
            _interval(range_limits),
            far_field,
            forward_backward,
            smoothing,
        ),
    )
    with np.errstate(over="ignore"):
        frame = Frame(np.ascontiguousarray(values, np.complex64), 0, real=np.isrealobj(values))
    detector = Detector(settings)
    estimator = detector.prepare(frame)[1]
    findings = detector.process(frame) + detector.finish()
    if not findings:
        raise ArraylocError("The samples are shorter than the band's filter. Widen the bandwidth.")
    warnings = findings[0].warnings
    if skipped := detector.counters["nan_snapshots"]:
        warnings += (f"Skipped {skipped} snapshots that hold NaN or infinity.",)
    return _result(estimator, findings[0].measurements, warnings)


def locate_covariance(
    covariance: ArrayLike,
    snapshots: float,
    array: Array,
    frequency: float | str,
    *,
    method: str = "auto",
    sources: int | str = "auto",
    refine: bool = False,
    azimuth_limits: Interval | None = None,
    elevation_limits: Interval | None = None,
    range_limits: Interval | None = None,
    far_field: bool = False,
    forward_backward: bool = False,
    smoothing: int = 1,
    wave_speed: float = SPEED_OF_LIGHT,
    channels: str | Sequence[int] | None = None,
) -> Result:
    """As `locate`, from R[m, n] = mean(x[m] conj(x[n])) over `snapshots` independent snapshots."""
    matrix = _numbers(covariance, "covariance")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not np.isfinite(matrix).all():
        raise ArraylocError("The covariance must be a square matrix of finite numbers.")
    if np.abs(matrix - matrix.conj().T).max() > 1e-3 * np.abs(matrix).max():
        raise ArraylocError("The covariance is not Hermitian. Form it as X.T @ X.conj() / len(X).")
    if not 1 <= snapshots < math.inf:
        raise ArraylocError(f"snapshots is {snapshots!r}. Give how many were averaged, 1 or more.")
    wave_speed, frequency = _positive(wave_speed, "wave_speed"), _positive(frequency, "frequency")
    positions_m = load_layout(array).metres(wave_speed / frequency)
    choice = ChannelChoice(_channels(channels), len(matrix))
    settings = EstimatorSettings(
        method,
        refine,
        sources,
        _interval(azimuth_limits),
        _interval(elevation_limits),
        _interval(range_limits),
        far_field,
        forward_backward,
        smoothing,
    )
    rounding = _DOUBLE_ROUNDING if matrix.dtype == np.complex128 else SINGLE_ROUNDING
    estimator = Estimator(
        Response(choice.of(positions_m, "array"), wave_speed), frequency, settings, rounding
    )
    matrix = matrix[np.ix_(choice.channels, choice.channels)].astype(complex)
    dead = dead_channels(matrix.diagonal().real, snapshots)
    (solution,) = estimator.estimate(CovarianceStack.of_one(matrix, frequency, snapshots), dead)
    warnings = *filter(None, [dead_warning(dead, choice.channels)]), *solution.warnings
    return _result(estimator, solution.measurements, warnings)


def _result(
    estimator: Estimator, measurements: Sequence[Measurement], warnings: tuple[str, ...]
) -> Result:
    detections = tuple(measurement.detection() for measurement in measurements)
    return Result(detections, (*warnings, *estimator.space.notes), estimator.spectrum)


def _numbers(values: ArrayLike, name: str) -> Complexes:
    try:
        numbers: Any = np.asarray(values)
    except ValueError:
        numbers = np.asarray("")
    if not np.issubdtype(numbers.dtype, np.number):
        raise ArraylocError(f"The {name} must be an array of numbers.")
    return numbers


def _positive(value: float | str, name: str) -> float:
    number = parse_frequency(value)
    if number <= 0:
        raise ArraylocError(f"{name} is {value!r}. Give a number above zero.")
    return number


def _channels(channels: str | Sequence[int] | None) -> tuple[int, ...] | None:
    if channels is None:
        return None
    return parse_channels(channels if isinstance(channels, str) else ",".join(map(str, channels)))


def _interval(limits: Interval | None) -> Interval | None:
    if limits is None:
        return None
    try:
        low, high = limits
        return float(low), float(high)
    except (TypeError, ValueError):
        raise ArraylocError(f"Limits are two numbers, (low, high), not {limits!r}.") from None
