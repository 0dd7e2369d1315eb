"""One emitter's position from the simultaneous bearings of several stations, with an honest error.

Each station counts once, with its track's own error bar. Nothing is averaged over time: the tracker
has done that, its successive estimates are correlated, and an error of heading or calibration would
not shrink. Such lasting errors show as residuals, and widen the covariance when they do.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import chdtri, stdtrit

from pipeline.fusion.bearings import BEARING, ELEVATION, Bearings, Flags
from pipeline.fusion.least_squares import gauss_newton_step, predicted_variance
from pipeline.model.types import Reals

_SIGNIFICANCE = 0.01
_LEAST_FREEDOM = 0.2  # degrees of freedom; with less, the residuals say nothing
_FORGETTING = 0.98  # for each update, so that about fifty are remembered
_CORRELATED_UPDATES = 4.0  # that share one error of a track, at most


@dataclass(frozen=True, eq=False)
class Position:
    point: Reals
    covariance: Reals  # (3, 3)
    bearings: Bearings  # those that support it
    unexplained: float  # radians of bearing error beyond the error bars

    @property
    def has_height(self) -> bool:
        return bool(self.bearings.measured[:, ELEVATION].any())


@dataclass
class Misfit:
    """An emitter's residuals over time, for each kind of measurement.

    A lasting error near the size of the error bars cannot be told from noise in one update.
    """

    sums: Reals = field(default_factory=lambda: np.zeros((3, 3)))  # as `_Fit.moments`

    def add(self, moments: Reals) -> Reals:
        """The variances of the errors that have lasted, or 0 where they are not significant."""
        self.sums = _FORGETTING * self.sums + moments
        squares, freedom, sensitivity = self.sums
        excess = squares - freedom
        is_real = excess > 3 * np.sqrt(_CORRELATED_UPDATES * (1 + freedom))
        return np.where(is_real, excess / np.maximum(sensitivity, 1e-30), 0.0)


class _Fit:
    """The weighted least-squares fit, with a further variance for each kind of measurement."""

    def __init__(self, bearings: Bearings, point: Reals, used: Flags, further: Reals) -> None:
        self.further, self.variance = further, bearings.widened(np.sqrt(further))
        weight = np.where(used | ~bearings.measured, 1 / self.variance, 0.0)
        for _ in range(8):
            self.residual, jacobian = bearings.residuals(point)
            last = point
            point, self.covariance = gauss_newton_step(
                bearings, point, self.residual, jacobian, weight
            )
            change = jacobian @ (point - last)
            self.residual -= change
            if np.sum(change**2 * weight) < 0.1:
                break
        self.point, self.spread = point, predicted_variance(jacobian, self.covariance)
        self.freedom = used * np.maximum(1 - weight * self.spread, 0.0)
        self.squares = used * weight * self.residual**2
        self.unit = np.where(used, bearings.widened(1.0), 0) - np.where(used, bearings.variance, 0)
        # χ², its expectation, and how much that would rise with a unit of further variance.
        self.moments = np.sum([self.squares, self.freedom, self.freedom * weight * self.unit], 1)

    def is_too_poor(self) -> Flags:
        squares, freedom, _ = self.moments
        limit = chdtri(np.maximum(freedom, 1.0), _SIGNIFICANCE)
        return (freedom > _LEAST_FREEDOM) & (squares > limit)


def triangulate(bearings: Bearings, point: Reals, misfit: Misfit) -> Position:
    used, none = bearings.measured.copy(), np.zeros(3)
    fit = _Fit(bearings, point, used, none)
    while fit.is_too_poor().any() and (fewer := _without_outlier(bearings, fit, used)) is not None:
        used = fewer
        fit = _Fit(bearings, fit.point, used, none)
    further = np.maximum(_explained(bearings, fit, used).further, misfit.add(fit.moments))
    if further.any():
        # From so few residuals the variance is uncertain by √(2/ν), and may well be larger.
        doubt = 1 + 2 * np.sqrt(2 / np.maximum(fit.moments[1], 1.0))
        fit = _Fit(bearings, fit.point, used, further * doubt)
    support = bearings[used[:, BEARING]]
    return Position(fit.point, fit.covariance, support, math.sqrt(further[BEARING]))


def _explained(bearings: Bearings, fit: _Fit, used: Flags) -> _Fit:
    """With the further variances that bring each χ² down to its expectation (Paule and Mandel)."""
    is_poor = fit.is_too_poor()
    for _ in range(3 if is_poor.any() else 0):
        squares, freedom, sensitivity = fit.moments
        step = is_poor * (squares - freedom) / np.maximum(sensitivity, 1e-30)
        fit = _Fit(bearings, fit.point, used, np.clip(fit.further + step, 0.0, 1.0))
    return fit


def _without_outlier(bearings: Bearings, fit: _Fit, used: Flags) -> Flags | None:
    """Leaves out the worst measurement, if its externally studentised residual is significant."""
    standardised = fit.is_too_poor() * fit.squares / np.maximum(fit.freedom, 1e-3)
    row, kind = np.unravel_index(standardised.argmax(), used.shape)
    fewer = used.copy()
    fewer[row, slice(None) if kind == BEARING else kind] = False
    if fit.moments[1, kind] < 2.5:  # Too few would be left to tell the outlier from the rest.
        return None
    rest = _explained(bearings, _Fit(bearings, fit.point, fewer, np.zeros(3)), fewer)
    score = abs(rest.residual[row, kind]) / math.sqrt((rest.variance + rest.spread)[row, kind])
    freedom = max(rest.moments[1, kind], 1.0) if rest.further[kind] else 1e3
    return fewer if score > stdtrit(freedom, 1 - _SIGNIFICANCE / 2 / len(bearings)) else None
