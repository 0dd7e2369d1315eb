"""The places to search, and the coordinates in which the array sees them.

A line or a plane senses only the part of a direction that lies within it, so its response stops
changing at endfire or at the horizon, and folds back beyond. Searching in the sine or cosine
removes the fold: it becomes an ordinary limit. The *coordinates* of a place are

    line, upright plane   (sin(azimuth - broadside), elevation,      1/range)
    level plane           (azimuth,                  cos(elevation), 1/range)
    anything else         (azimuth,                  elevation,      1/range)
"""

import math
from types import ModuleType
from typing import Any

import numpy as np

from pipeline.errors import ArraylocError
from pipeline.model.geometry import Geometry
from pipeline.model.places import (
    AZIMUTH,
    ELEVATION,
    INVERSE_RANGE,
    directions,
    places_of,
    wrap_angle,
)
from pipeline.model.types import Mask, Reals

Interval = tuple[float, float]

_FEW = 12  # sources, for which plain floats are quicker than NumPy's calls
_QUARTER = math.pi / 2
_ALIGNED = math.sin(math.radians(3))
_NEARLY_LEVEL = math.cos(math.radians(45))
# The default nearest range, in apertures. Arrays that surround the origin keep sources outside.
_NEAREST_FACING, _NEAREST_SURROUNDING = 0.2, 0.6


class Region:
    """A box in coordinates. Limits are in degrees and metres; None is all that can be seen."""

    def __init__(
        self,
        geometry: Geometry,
        azimuth_limits: Interval | None = None,
        elevation_limits: Interval | None = None,
        range_limits: Interval | None = None,
        far_field: bool = False,
        facing: Reals | None = None,
    ) -> None:
        azimuths = _unwrapped(azimuth_limits) if azimuth_limits else None
        elevations = np.radians(elevation_limits or (-90.0, 90.0))
        # The normal of the mirror that the array cannot see past, toward the side searched.
        self.facing = _facing(geometry, azimuths, elevations) if facing is None else facing
        upward = float(self.facing[2])
        self.broadside: float | None = None
        self.level_side = 0
        if geometry.dimensions < 3 and abs(upward) < _ALIGNED:
            self.broadside = math.atan2(self.facing[1], self.facing[0])
        elif geometry.dimensions < 3 and math.hypot(*self.facing[:2]) < _ALIGNED:
            self.level_side = 1 if upward > 0 else -1
        if geometry.dimensions == 1:
            elevations[:] = np.clip(0.0, *elevations)

        apertures = _NEAREST_SURROUNDING if self.broadside is None else _NEAREST_FACING
        nearest = max(apertures * geometry.aperture_m, 2 * geometry.wavelength_m)
        low_m, high_m = range_limits or (0.0, math.inf)
        inverse_ranges = (
            (0.0, 0.0) if far_field else (1 / high_m, 1 / (low_m or min(nearest, high_m / 2)))
        )

        edge = self._edge_of_fold(geometry)
        bounds = [self._azimuths(azimuths, edge), self._elevations(elevations, edge)]
        self.box = np.sort([*bounds, inverse_ranges], axis=1)
        self.seen = [AZIMUTH]
        self.seen += [axis for axis in (ELEVATION, INVERSE_RANGE) if np.ptp(self.box[axis]) > 0]
        self.wraps = self.broadside is None and np.ptp(self.box[AZIMUTH]) > 2 * math.pi - 1e-9
        self.low, self.high = self._free_to_move(elevations)
        # A tilted plane's mirror is no edge of the box, so `unmirrored` applies it.
        is_tilted = geometry.dimensions == 2 and self.broadside is None and not self.level_side
        self._mirror_m = float(geometry.centre_m @ self.facing) if is_tilted else None
        # The coordinates that most sources have, NaN for none: the horizon, and the far field.
        self.usual = np.full(3, np.nan)
        if ELEVATION in self.seen and abs(upward) > _NEARLY_LEVEL and np.prod(elevations) <= 0:
            self.usual[ELEVATION] = self.box[ELEVATION, 1] if self.level_side else 0.0
        if INVERSE_RANGE in self.seen:
            self.usual[INVERSE_RANGE] = 0.0
        self.horizon = float(self.usual[ELEVATION])
        self.farthest, self.nearest = self.box[INVERSE_RANGE].tolist()  # inverse ranges
        self.folds = self.broadside is not None, bool(self.level_side)  # of azimuth and elevation

    def _edge_of_fold(self, geometry: Geometry) -> float:
        """The largest sine allowed: at 1 the derivatives of an imperfectly flat array diverge."""
        normal = self.facing * ([0, 0, 1] if self.level_side else [1, 1, 0])
        roughness = np.std(geometry.offsets_m @ normal) / geometry.spreads_m[0]
        return math.cos(min(max(roughness, 1e-5), 0.1))

    def _azimuths(self, limits: Interval | None, edge: float) -> Interval:
        if self.broadside is None:
            return limits or (-math.pi, math.pi)
        if limits is None or limits[1] - limits[0] > 2 * math.pi - 1e-9:
            return -edge, edge
        middle = float(wrap_angle(sum(limits) / 2 - self.broadside))
        half = (limits[1] - limits[0]) / 2
        reach = math.asin(edge)
        low, high = np.sin(np.clip([middle - half, middle + half], -reach, reach))
        return low, high

    def _elevations(self, limits: Reals, edge: float) -> Interval:
        if self.level_side:
            limits = np.minimum(np.cos(np.maximum(self.level_side * limits, 0)), edge)
        return float(limits[0]), float(limits[1])

    def _free_to_move(self, elevations: Reals) -> tuple[Reals, Reals]:
        """The box without the edges that are only seams: ±180° and the poles."""
        low, high = self.box.T.copy()
        if self.wraps:
            low[AZIMUTH], high[AZIMUTH] = -math.inf, math.inf
            if self.level_side and low[ELEVATION] < 1e-9:
                low[ELEVATION] = -high[ELEVATION]
            elif not self.level_side and np.ptp(elevations) > math.pi - 1e-9:
                low[ELEVATION], high[ELEVATION] = -math.inf, math.inf
        return low, high

    def places(self, coordinates: Reals) -> Reals:
        places = coordinates.copy()
        if self.broadside is not None:
            places[:, AZIMUTH] = self.broadside + np.arcsin(coordinates[:, AZIMUTH])
        if self.level_side:
            places[:, ELEVATION] = self.level_side * np.arccos(coordinates[:, ELEVATION])
        return places

    def coordinates(self, places: Reals) -> Reals:
        """The nearest coordinates inside the region."""
        return self.clip(self._unclipped(places))

    def clip(self, coordinates: Reals) -> Reals:
        return np.clip(coordinates, self.low, self.high)

    def unmirrored(self, coordinates: Reals) -> Reals:
        """Coordinates (..., 3), with those behind a tilted plane reflected to its searched side."""
        if self._mirror_m is None or ELEVATION not in self.seen:
            return coordinates
        toward = directions(coordinates)
        heights = toward @ self.facing - coordinates[..., INVERSE_RANGE] * self._mirror_m
        behind = (heights < 0) & (coordinates[..., ELEVATION] != self.usual[ELEVATION])
        mirrored = places_of(toward[behind] - 2 * heights[behind, None] * self.facing)
        mirrored[:, INVERSE_RANGE] *= coordinates[behind, INVERSE_RANGE]
        coordinates = coordinates.copy()
        coordinates[behind] = self.coordinates(mirrored)
        return coordinates

    def contains(self, places: Reals, margins: Reals | float = 0.0) -> Mask:
        """Whether each place lies inside the angular limits, give or take `margins` (K, 2)."""
        angles = self._unclipped(places)[:, :INVERSE_RANGE]
        low, high = self.box[:INVERSE_RANGE].T
        return np.all((angles + margins >= low - 1e-9) & (angles - margins <= high + 1e-9), axis=1)

    def _unclipped(self, places: Reals) -> Reals:
        coordinates = places.copy()
        azimuth, elevation = places[:, AZIMUTH], wrap_angle(places[:, ELEVATION])
        past_pole = np.abs(elevation) > _QUARTER
        azimuth = azimuth + math.pi * past_pole
        elevation = np.where(past_pole, wrap_angle(math.pi - elevation), elevation)
        if self.broadside is None:
            middle = self.box[AZIMUTH].mean()
            coordinates[:, AZIMUTH] = middle + wrap_angle(azimuth - middle)
        else:
            coordinates[:, AZIMUTH] = np.sin(azimuth - self.broadside)
        coordinates[:, ELEVATION] = np.cos(elevation) if self.level_side else elevation
        return coordinates

    def frames(self, coordinates: Reals) -> Reals:
        """The directions of coordinates (K, 3), then their derivatives by each angle, (3, K, 3)."""
        if len(coordinates) > _FEW:
            return (
                np.array(self.frame(coordinates[:, 0], coordinates[:, 1], np)).reshape(3, 3, -1).mT
            )
        frames = [self.frame(across, up) for across, up, _ in coordinates.tolist()]
        return np.array(frames).reshape(-1, 3, 3).swapaxes(0, 1)

    def frame(self, across: Any, up: Any, maths: ModuleType = math) -> list[Any]:
        """The direction at these two coordinates, then its derivative by each: nine numbers."""
        azimuth, turn, elevation, tilt = across, 1.0, up, 1.0
        if self.broadside is not None:
            azimuth, turn = self.broadside + maths.asin(across), (1 - across**2) ** -0.5
        if self.level_side:
            elevation = self.level_side * maths.acos(up)
            tilt = -1 / maths.sin(elevation)
        east, north = maths.cos(azimuth), maths.sin(azimuth)
        level, height = maths.cos(elevation), maths.sin(elevation)
        return [
            *(level * east, level * north, height),
            *(-turn * level * north, turn * level * east, 0.0 * level),
            *(-tilt * height * east, -tilt * height * north, tilt * level),
        ]

    def angles(self, across: float, up: float, spreads: Interval) -> tuple[Interval, Interval]:
        """Azimuth and elevation in their usual ranges, and the slope of each by its coordinate.

        The slopes are taken over just under a 95% interval of `spreads`, which so reaches a fold.
        """
        azimuth, turn, elevation, tilt = across, 1.0, up, 1.0
        if self.broadside is not None:
            azimuth, turn = self.broadside + math.asin(across), _arcsine_slope(across, spreads[0])
        if self.level_side:
            elevation = self.level_side * math.acos(up)
            tilt = -self.level_side * _arcsine_slope(up, spreads[1])
        elevation = math.remainder(elevation, math.tau)
        if abs(elevation) > _QUARTER:
            azimuth, tilt = azimuth + math.pi, -tilt
            elevation = math.copysign(math.pi, elevation) - elevation
        return (wrap_angle(azimuth), elevation), (turn, tilt)


def _arcsine_slope(sine: float, spread: float) -> float:
    sine, reach = abs(sine), 1.9 * spread + 1e-12
    if sine + reach < 1:  # The arcsine steepens outward.
        return (math.asin(sine + reach) - math.asin(sine)) / reach
    inward = math.asin(sine) - math.asin(max(sine - reach, -1.0))
    return max(math.acos(sine), inward) / reach


def _unwrapped(limits_deg: Interval) -> Interval:
    """Radians, rising: 150:-150 passes behind the array."""
    low, high = map(math.radians, limits_deg)
    return low, min(high + (math.tau if high < low else 0), low + math.tau)


def _facing(geometry: Geometry, azimuths: Interval | None, elevations: Reals) -> Reals:
    """The side that holds the middle of the limits, else the upper, or that toward +x or +y."""
    if geometry.dimensions == 3:
        return np.zeros(3)
    normal = geometry.axes[2]
    if geometry.dimensions == 1:
        normal = np.cross(geometry.axes[0], [0, 0, 1])
        if np.linalg.norm(normal) < _ALIGNED:
            raise ArraylocError(
                "A vertical line cannot measure azimuth. Describe it along y, as ula:M:SPACING "
                "does, and read the azimuth as elevation."
            )
        normal /= np.linalg.norm(normal)
    middle = directions(np.array([[np.mean(azimuths or 0.0), elevations.mean(), 0.0]]))[0]
    if azimuths is None or azimuths[1] - azimuths[0] > math.tau - 1e-9:
        middle[:2] = 0
    leanings = (normal @ middle, normal[2] * (abs(normal[2]) > _NEARLY_LEVEL), *normal)
    return normal * np.sign(next(lean for lean in leanings if abs(lean) > _ALIGNED))
