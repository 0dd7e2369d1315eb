"""The sources in covariances that have been formed already."""

import math
from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pipeline.app.api.keywords import Array, Keywords, numbers
from pipeline.app.api.result import Result, detections_of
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
from pipeline.model.types import Complexes
from pipeline.parsing.quantities import SPEED_OF_LIGHT
from sources.position import stated_pose

_DOUBLE_ROUNDING = 1e-10
_NO_ARRAY = "Give the array, and a carrier frequency above zero."
_KEYWORDS = Keywords(
    ("wave-speed", "channels", "calibration", "conjugate", *names("estimation"), "heading")
)


@_KEYWORDS.document
def locate_covariance(
    covariance: ArrayLike, snapshots: float, array: Array, frequency: float | str, **options: Any
) -> Result:
    """As `locate`, from R[m, n] = mean(x[m] conj(x[n])) over `snapshots` independent snapshots.

    The diagonal may be zero, as radio telescopes publish it.
    """
    values, matrix = _KEYWORDS.values(options, array, frequency), numbers(covariance, "covariance")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not np.isfinite(matrix).all():
        raise ArraylocError("The covariance must be a square matrix of finite numbers.")
    if not (matrix.size and is_hermitian(matrix)):
        raise ArraylocError("The covariance is not Hermitian. Form it as X.T @ X.conj() / len(X).")
    if not 1 <= snapshots < math.inf:
        raise ArraylocError(f"snapshots is {snapshots!r}. Give how many were averaged, 1 or more.")
    rounding = _DOUBLE_ROUNDING if matrix.dtype == np.complex128 else SINGLE_ROUNDING
    whole = with_diagonal(matrix.astype(complex), snapshots)
    return in_covariances(whole[None], snapshots, values, rounding)[0]


def in_covariances(
    matrices: Complexes, snapshots: float, values: Values, rounding: float = SINGLE_ROUNDING
) -> list[Result]:
    """A result for each of the independent `matrices` (F, M, M), estimated as one stack."""
    settings = step_settings(values)
    frequency_hz, wave_speed = settings.carrier_hz, settings.wave_speed_m_s or SPEED_OF_LIGHT
    if not frequency_hz:
        raise ArraylocError(_NO_ARRAY)
    channels = matrices.shape[1]
    conditioner = Conditioner(settings.conditioning, channels, None, frequency_hz, False, False)
    positions_m = settings.layout.metres(wave_speed / frequency_hz) if settings.layout else None
    response, doubts = conditioner.response(positions_m, wave_speed, frequency_hz)
    if response is None:
        raise ArraylocError(_NO_ARRAY)
    matrices = conditioner.apply_to_covariances(matrices)

    alike = defaultdict(list)
    for index, matrix in enumerate(matrices):
        alike[channel_faults(matrix, snapshots, conditioner.choice.channels)].append(index)
    results, pose = {}, stated_pose(None, values.heading)
    for (dead, faults), indices in alike.items():
        estimator = Estimator(response, frequency_hz, settings.estimator, rounding)
        each = np.ones(len(indices))
        bandwidths_hz = settings.rate_hz * each if settings.rate_hz else None
        stack = CovarianceStack(
            matrices[indices], frequency_hz * each, snapshots * each, bandwidths_hz
        )
        notes = estimator.notes
        for row, solution in enumerate(estimator.estimate(stack, dead, independent=True)):
            results[indices[row]] = Result(
                detections_of(solution.measurements, pose),
                (*faults, *doubts, *solution.warnings, *notes),
                partial(estimator.spectrum, row),
            )
    return [results[index] for index in range(len(matrices))]
