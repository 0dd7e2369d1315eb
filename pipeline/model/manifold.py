"""The array's response over a region at one frequency, with the derivatives that a fit needs."""

import math
from functools import cached_property

import numpy as np

from pipeline.model.geometry import Geometry
from pipeline.model.places import (
    AZIMUTH,
    ELEVATION,
    INVERSE_RANGE,
)
from pipeline.model.region import Region
from pipeline.model.response import Response, Wave
from pipeline.model.types import Complexes, Indices, Reals


class Manifold:
    def __init__(self, response: Response, frequency_hz: float, region: Region) -> None:
        self.response, self.frequency_hz, self.region = response, frequency_hz, region
        self._waves = {response.wave: self}

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry.of(self.response, self.frequency_hz)

    def with_wave(self, wave: Wave) -> "Manifold":
        if wave not in self._waves:
            response = self.response.with_wave(wave)
            self._waves[wave] = Manifold(response, self.frequency_hz, self.region)
        return self._waves[wave]

    def at(self, frequency_hz: float) -> "Manifold":
        if frequency_hz == self.frequency_hz:
            return self
        return Manifold(self.response, frequency_hz, self.region)

    def subarray(self, elements: Indices) -> "Manifold":
        return Manifold(self.response.subarray(elements), self.frequency_hz, self.region)

    def steering(self, coordinates: Reals, *, single: bool = False) -> Complexes:
        """The responses to any number of sources, (K, M)."""
        places = self.region.places(coordinates)
        return self.response.steering(places, self.frequency_hz, single=single)

    def respond(self, coordinates: Reals, frequency_hz: float | Reals | None = None) -> Complexes:
        """The responses to a few sources, then their derivatives, (1 + seen coordinates, K, M).

        Each source may have a frequency of its own.
        """
        frequency_hz = self.frequency_hz if frequency_hz is None else frequency_hz
        region = self.region
        frames = region.frames(coordinates)[: 2 + (ELEVATION in region.seen)]
        inverse_ranges = coordinates[:, INVERSE_RANGE] if INVERSE_RANGE in region.seen else None
        return self.response.with_slopes(frames, inverse_ranges, frequency_hz)

    @cached_property
    def centred(self) -> "Manifold":
        """The same array about its own centre, over a region that covers this one."""
        return self if self.geometry.is_centred else self.about_centre_of(slice(None))

    def about_centre_of(self, elements: Indices | slice) -> "Manifold":
        """Ideal elements about their own centre, without the angular limits, which shift."""
        whole, region = Geometry(self.geometry.offsets_m, self.geometry.wavelength_m), self.region
        far_field = INVERSE_RANGE not in region.seen
        ranges = 0.0 if far_field else 1 / region.box[INVERSE_RANGE, 1], math.inf
        level = math.degrees(region.places(region.box.T)[0, ELEVATION])
        elevations = None if ELEVATION in region.seen else (level, level)
        positions_m = self.geometry.positions_m[elements]
        part = Response(
            positions_m - positions_m.mean(axis=0), self.response.wave_speed_m_s, self.response.wave
        )
        around = Region(whole, None, elevations, ranges, far_field, region.facing)
        return Manifold(part, self.frequency_hz, around)

    @cached_property
    def line_phases(self) -> Reals:
        """On a line, each element's far-field phase per unit of the azimuth coordinate, (M,)."""
        tangent = self.region.frame(0.0, self.region.box[ELEVATION, 0])[3:6]
        return self.geometry.wavenumber * self.geometry.offsets_m @ tangent

    @cached_property
    def line_order(self) -> Indices:
        """The elements of a line, from one end to the other."""
        return np.argsort(self.line_phases)

    def on_line(self, sines: Reals) -> Reals:
        """The coordinates of the farthest sources at these azimuth coordinates."""
        coordinates = np.empty((len(sines), 3))
        coordinates[:] = self.region.box[:, 0]
        coordinates[:, AZIMUTH] = sines
        return coordinates
