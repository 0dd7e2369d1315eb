"""One emitter's position from the simultaneous bearings of several stations, with an honest error.

Each station counts once, with its track's own error bar. Nothing is averaged over time: the tracker
has done that, its successive estimates are correlated, and an error of heading or calibration would
not shrink. Such lasting errors show as residuals, and widen the covariance when they do.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtri, stdtrit

from pipeline.fusion.bearings import ABSENT, BEARING, ELEVATION, Bearings, bands_match, wrap
from pipeline.fusion.least_squares import gauss_newton_step, information, invert, predicted_variance
from pipeline.model.types import Mask, Reals

_SIGNIFICANCE = 0.01
_LEAST_FREEDOM = 0.2  # degrees of freedom; with less, the residuals say nothing
_CONFUSION = math.sqrt(2)  # the other stations place an emitter about as well as this one does
_FORGETTING = 0.98  # for each update, so that about fifty are remembered
_CORRELATED_UPDATES = 4.0  # that share one error of a track, at most


@dataclass(frozen=True, eq=False)
class Position:
    point: Reals
    covariance: Reals  # (3, 3)
    bearings: Bearings  # those that support it
    # For each kind of measurement, the variance that the residuals show beyond the error bars.
    unexplained: Reals = field(default_factory=lambda: np.zeros(3))
    # `_WeightedFit.moments`, summed over the emitter's recent updates.
    moments: Reals = field(default_factory=lambda: np.zeros((3, 3)))

    @cached_property
    def band(self) -> Reals:
        """The middle of the narrower ones: a station that does not scan reports only its tuning."""
        widths = self.bearings.band[:, 1]
        bands = self.bearings.band[widths <= 2 * widths.min()]
        return np.array([np.median(bands[:, 0]), bands[:, 1].max()])

    def blurred(self, spread: Reals) -> "Position":
        return replace(self, covariance=self.covariance + spread)

    @property
    def has_height(self) -> bool:
        return bool(self.bearings.measured[:, ELEVATION].any())


class _WeightedFit:
    """The weighted least-squares fit, with a further variance for each kind of measurement."""

    def __init__(self, bearings: Bearings, point: Reals, used: Mask, further: Reals) -> None:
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

    def is_too_poor(self) -> Mask:
        squares, freedom, _ = self.moments
        limit = chdtri(np.maximum(freedom, 1.0), _SIGNIFICANCE)
        return (freedom > _LEAST_FREEDOM) & (squares > limit)


def triangulate(bearings: Bearings, point: Reals, last: Position | None) -> Position:
    """By the error bars alone, without outliers. `widened` then allows for what is unexplained."""
    used, none = bearings.measured.copy(), np.zeros(3)
    fit = _WeightedFit(bearings, point, used, none)
    while fit.is_too_poor().any() and (fewer := _without_outlier(bearings, fit, used)) is not None:
        used = fewer
        fit = _WeightedFit(bearings, fit.point, used, none)
    moments = fit.moments + (_FORGETTING * last.moments if last else 0.0)
    unexplained = np.maximum(_explained(bearings, fit, used).further, _lasting(moments))
    kept = replace(
        bearings, variance=np.where(used == bearings.measured, bearings.variance, ABSENT)
    )
    kept = replace(kept, measured=used)[used[:, BEARING]]
    return Position(
        fit.point, _variance_factor(moments) * fit.covariance, kept, unexplained, moments
    )


def _variance_factor(moments: Reals) -> float:
    """χ² for each degree of freedom, if above one: a misfit too slight to prove still counts."""
    squares, freedom, _ = moments.sum(axis=1)
    return max(1.0, float(squares / max(freedom, 1.0)))


def widened(positions: list[Position], believed: list[Position]) -> list[Position]:
    """Each with its own unexplained variance, or the usual one of the believed if that is more.

    The errors are the stations', and may cancel in one emitter's residuals by chance. A chance
    crossing of echoes says nothing of them.
    """
    checked = [one.unexplained for one in believed if one.moments[1, BEARING] > _LEAST_FREEDOM]
    usual = np.median(checked or [np.zeros(3)], axis=0)
    return [_widened(one, np.maximum(one.unexplained, usual)) for one in positions]


def _widened(position: Position, further: Reals) -> Position:
    if not further.any():
        return position
    bearings = position.bearings
    # From ν degrees of freedom the variance is uncertain by √(2/ν), and may well be larger.
    doubt = 1 + 2 * math.sqrt(2 / max(len(bearings) - 2, 1))
    fit = _WeightedFit(bearings, position.point, bearings.measured, further * doubt)
    return replace(position, point=fit.point, covariance=fit.covariance)


def with_confusion(position: Position, everything: Bearings) -> Position:
    """With the error that comes of taking a station's bearing for its close neighbour.

    That is the spread of the candidates, as in probabilistic data association.
    """
    own = position.bearings
    gaps = wrap(own.value[:, None, BEARING] - everything.value[:, BEARING]) ** 2
    noise = _CONFUSION**2 * (own.variance[:, None, BEARING] + everything.variance[:, BEARING])
    is_rival = own.station[:, None] == everything.station
    is_rival &= bands_match(own.band[:, None], everything.band)
    odds = is_rival * np.exp(-np.minimum(gaps / (2 * noise), 50))
    spread = np.sum(odds * gaps, 1) / odds.sum(1)
    jacobian, weight = own.residuals(position.point)[1], 1 / own.variance
    pull = invert(information(jacobian, weight)) @ (jacobian * weight[..., None])[:, BEARING].T
    return position.blurred((pull * spread) @ pull.T)


def _lasting(moments: Reals) -> Reals:
    """A lasting error near the size of the error bars can be told from noise only over time."""
    squares, freedom, sensitivity = moments
    is_real = squares - freedom > 3 * np.sqrt(_CORRELATED_UPDATES * (1 + freedom))
    return np.where(is_real, (squares - freedom) / np.maximum(sensitivity, 1e-30), 0.0)


def _explained(bearings: Bearings, fit: _WeightedFit, used: Mask) -> _WeightedFit:
    """With the further variances that bring each χ² down to its expectation (Paule and Mandel)."""
    is_poor = fit.is_too_poor()
    for _ in range(3 if is_poor.any() else 0):
        squares, freedom, sensitivity = fit.moments
        step = is_poor * (squares - freedom) / np.maximum(sensitivity, 1e-30)
        fit = _WeightedFit(bearings, fit.point, used, np.clip(fit.further + step, 0.0, 1.0))
    return fit


def _without_outlier(bearings: Bearings, fit: _WeightedFit, used: Mask) -> Mask | None:
    """Leaves out the worst measurement, if its externally studentised residual is significant."""
    standardised = fit.is_too_poor() * fit.squares / np.maximum(fit.freedom, 1e-3)
    row, kind = np.unravel_index(standardised.argmax(), used.shape)
    fewer = used.copy()
    fewer[row, slice(None) if kind == BEARING else kind] = False
    if fit.moments[1, kind] < 2.5:  # Too few would be left to tell the outlier from the rest.
        return None
    rest = _explained(bearings, _WeightedFit(bearings, fit.point, fewer, np.zeros(3)), fewer)
    score = abs(rest.residual[row, kind]) / math.sqrt((rest.variance + rest.spread)[row, kind])
    freedom = max(rest.moments[1, kind], 1.0) if rest.further[kind] else 1e3
    return fewer if score > stdtrit(freedom, 1 - _SIGNIFICANCE / 2 / len(bearings)) else None
