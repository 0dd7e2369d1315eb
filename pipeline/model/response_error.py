"""How wrong a measured response was at places that it had not been shown."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pipeline.model.places import AZIMUTH, ELEVATION, INVERSE_RANGE
from pipeline.model.types import Complexes, Reals

Interval = tuple[float, float]


@dataclass(frozen=True)
class ErrorSize:
    """RMS errors, each as a fraction of the response's norm.

    The `misfit` is the part that no nearby place explains, so a fit can see it. The `shifts`
    look like a source moved in azimuth, elevation and inverse range, so no fit can. They are
    sizes of the wavefront's error, and hold in any coordinates.
    """

    misfit: float
    shifts: tuple[float, float, float]


@dataclass(frozen=True)
class Coverage:
    """The places that were measured. A sector runs counter-clockwise, and may pass 180°."""

    sectors_deg: tuple[Interval, ...] = ((-180.0, 180.0),)
    elevations_deg: Interval = (-90.0, 90.0)
    inverse_ranges_per_m: Interval = (0.0, math.inf)

    def distances_deg(self, places: Reals) -> Reals:
        """How far the directions of places (K, 3) lie outside; zero within."""
        azimuth, elevation = np.degrees(places[:, AZIMUTH]), np.degrees(places[:, ELEVATION])
        starts, ends = np.array(self.sectors_deg).T
        turns = (azimuth[:, None] - (starts + ends) / 2 + 180) % 360 - 180
        around = np.maximum((np.abs(turns) - (ends - starts) / 2).min(axis=1), 0)
        return np.hypot(around, elevation - np.clip(elevation, *self.elevations_deg))


@dataclass(frozen=True)
class ResponseError:
    """The left-out error `within` the coverage, and what to expect `beyond` it."""

    within: ErrorSize
    beyond: ErrorSize
    coverage: Coverage = Coverage()
    reach_deg: float = 30.0  # outside the coverage, by which the error has grown to `beyond`
    reach_per_m: float = math.inf  # the same, in inverse range

    @property
    def misfit(self) -> float:
        return self.within.misfit

    def worsened(self, share: float) -> "ResponseError":
        """With this share of the error `beyond` added everywhere, as at another frequency."""
        low, high = self._ends
        misfit, *shifts = np.minimum(np.hypot(low, share * high), np.maximum(low, high)).tolist()
        return replace(self, within=ErrorSize(misfit, tuple(shifts)))

    def sizes(self, places: Reals) -> Reals:
        """The misfit and the three shifts at places (K, 3), as (K, 4).

        Neighbouring directions fix the response's slope across the sky, so the error grows with
        the square of the angle. Places at much the same range leave its slope in range unknown,
        so that error grows in proportion. It has no ceiling, as a pattern may run wild close by.
        """
        low, high = self._ends
        share = np.minimum(self.coverage.distances_deg(places) / self.reach_deg, 1) ** 2
        inverse_ranges = np.maximum(places[:, INVERSE_RANGE, None], 0)
        outside = inverse_ranges - np.clip(inverse_ranges, *self.coverage.inverse_ranges_per_m)
        return np.hypot(low + share[:, None] * (high - low), outside / self.reach_per_m * high)

    def shift_variances(self, places: Reals, rows: Complexes, axes: Sequence[int]) -> Reals:
        """The lasting variance (K, T) of each coordinate, in that coordinate's own unit.

        `rows` (1 + T, K, M) are as `with_slopes` gives them, and `axes` says which of azimuth,
        elevation and inverse range each of the T slopes moves.
        """
        rates = _turning_rates(rows).T
        shifts = self.sizes(places)[:, 1:][:, list(axes)]
        return (shifts / np.maximum(rates, math.ulp(1.0))) ** 2

    @cached_property
    def _ends(self) -> Reals:
        return np.array([[size.misfit, *size.shifts] for size in (self.within, self.beyond)])


def _turning_rates(rows: Complexes) -> Reals:
    """‖P⊥ d‖ / ‖a‖ (T, K): how fast each slope d changes a by more than a complex factor."""
    vectors, slopes = rows[0], rows[1:]
    power = np.vecdot(vectors, vectors).real
    outside = np.vecdot(slopes, slopes).real - np.abs(np.vecdot(vectors, slopes)) ** 2 / power
    return np.sqrt(np.maximum(outside, 0) / power)
