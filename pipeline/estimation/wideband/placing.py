"""The measurements of a fit of delays, sharpened by the carrier's phases where they allow."""

import math
from dataclasses import replace

import numpy as np

from pipeline.estimation.results import Measurement
from pipeline.estimation.wideband.delay_search import DelaySearch
from pipeline.estimation.wideband.fringes import UNCALIBRATED, Arrival, Placement
from pipeline.estimation.wideband.measurements import measurement, occupancies, signal_snapshots
from pipeline.estimation.wideband.residual import Residual
from pipeline.estimation.wideband.steps import is_among
from pipeline.model.places import AZIMUTH, wrap_angle
from pipeline.model.types import Reals

_LEVEL_DEVIATIONS = 4.0
_FITTED_BY_HEIGHT = 4  # so few elements have no phase left over to check a height by
_TRUST_IN_WINDOW, _MOST_TRUST = 4.0, 8.0  # log odds that the phases are calibrated


class Placer:
    """A level array's sources are taken to be level too, unless they show otherwise.

    `level` searches the horizon alone.
    """

    def __init__(self, whole: DelaySearch, level: DelaySearch | None, array_error: float) -> None:
        self._whole, self._level, self._array_error = whole, level, array_error
        self._trust = 0.0
        self._last: list[Placement] = []

    def measure(
        self, residual: Residual, margins: Reals, windows: float
    ) -> tuple[list[Measurement], list[str]]:
        """In the fit's order, with their doubts. `windows` have passed since the last call."""
        fit = residual.fit
        arrivals = Arrival.all_of(fit, self._array_error)
        placed = list(map(self._place, arrivals, fit.sources.coordinates))
        doubts = [one.doubt for one in placed if one.doubt]
        if UNCALIBRATED in doubts:
            self._trust = 0.0
        elif len(doubts) < len(placed):
            self._trust = min(self._trust + _TRUST_IN_WINDOW * min(windows, 1), _MOST_TRUST)
        last, self._last = self._last, placed
        found, bands, snapshots = [], occupancies(residual), signal_snapshots(fit)
        for k, one in enumerate(placed):
            lasting = one.lasting_share * one.covariance
            scatter = one.covariance - lasting
            if windows > 0 and len(last) == len(placed) and not (one.doubt or last[k].doubt):
                # A moving source is seen where its random signal happened to be strongest.
                sweep = one.coordinates - last[k].coordinates
                sweep[AZIMUTH] = wrap_angle(sweep[AZIMUTH])
                scatter += np.diag((sweep[one.region.seen] / windows) ** 2 / 12 / snapshots[k])
            seen = measurement(one.region, one.coordinates, scatter, lasting, bands[k], margins[k])
            # Near the origin a range may be small beside its error, and still tell much.
            found.append(replace(seen, curved=bool(is_among(fit.manifold, one.coordinates))))
        return found, doubts

    def _place(self, arrival: Arrival, start: Reals) -> Placement:
        level = None
        if self._level:
            coarse = arrival.by_delays(self._level, start)
            if coarse.cost < _LEVEL_DEVIATIONS**2:
                level = arrival.by_phases(self._level, coarse, self._trust)
                if level.doubt != UNCALIBRATED:
                    return level
        coarse = arrival.by_delays(self._whole, start)
        if level is None:
            return arrival.by_phases(self._whole, coarse, self._trust)
        if len(arrival.leads_m) > _FITTED_BY_HEIGHT:
            raised = arrival.by_phases(self._whole, coarse, 0.0)
            if not raised.doubt:
                return raised
        return _at_any_height(level, coarse)


def _at_any_height(level: Placement, raised: Placement) -> Placement:
    """The level place, with error bars that cover the point below the raised one."""
    azimuth, cosine, nearness = raised.coordinates
    cosine = math.copysign(max(abs(cosine), 1e-6), cosine)
    offset = np.array([azimuth, 0, nearness / cosine]) - level.coordinates
    offset[AZIMUTH] = wrap_angle(offset[AZIMUTH])
    slopes = np.array([[1, 0, 0], [0, 0, 0], [0, -nearness / cosine**2, 1 / cosine]])
    slopes = slopes[np.ix_(level.region.seen, raised.region.seen)]
    offset = offset[level.region.seen]
    return replace(
        level, covariance=slopes @ raised.covariance @ slopes.T + np.outer(offset, offset)
    )
