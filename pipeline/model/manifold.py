"""The array's response over a region, with the derivatives that a fit needs."""

import math
from functools import cached_property
from typing import Literal

import numpy as np

from pipeline.model.geometry import Geometry
from pipeline.model.region import Region
from pipeline.model.steering import (
    AZIMUTH,
    ELEVATION,
    INVERSE_RANGE,
    steering,
)
from pipeline.model.types import Complexes, Indices, Reals

# "spreading" is spherical with an amplitude that falls as 1/distance across the array.
Wave = Literal["spherical", "spreading", "fresnel"]


class Manifold:
    def __init__(self, geometry: Geometry, region: Region, wave: Wave = "spherical") -> None:
        self.geometry = geometry
        self.region = region
        self.wave = wave
        self._waves = {wave: self}
        self._columns = np.ascontiguousarray(geometry.positions_m.T)
        self._squared = np.sum(geometry.positions_m**2, axis=1)

    def with_wave(self, wave: Wave) -> "Manifold":
        if wave not in self._waves:
            self._waves[wave] = Manifold(self.geometry, self.region, wave)
        return self._waves[wave]

    def subarray(self, elements: Indices) -> "Manifold":
        geometry = Geometry(self.geometry.positions_m[elements], self.geometry.wavelength_m)
        return Manifold(geometry, self.region, self.wave)

    def steering(self, coordinates: Reals) -> Complexes:
        """Phase-only responses to any number of sources, (K, M)."""
        return steering(
            self.geometry.positions_m,
            self.geometry.wavelength_m,
            self.region.places(coordinates),
            "fresnel" if self.wave == "fresnel" else "spherical",
        ).T

    def respond(self, coordinates: Reals) -> Complexes:
        """The responses to a few sources, then their derivative by each seen coordinate.

        Shaped (1 + seen, K, M). With q = 1/r, the lead ℓ = |s| - |s - p| solves
        2ℓ - qℓ² = 2p·u - q|p|², and differentiating that gives the slopes below.
        """
        region, count = self.region, len(coordinates)
        frames = np.array([region.frame(across, up) for across, up, _ in coordinates.tolist()])
        slopes = frames.reshape(count, 3, 3).swapaxes(0, 1) @ self._columns
        along = lead = slopes[0]
        stretch: Reals | float = 1.0  # |s - p| / |s|
        if INVERSE_RANGE not in region.seen:
            slopes = slopes[1 : 1 + len(region.seen)]
        else:
            inverse_range = coordinates[:, INVERSE_RANGE:]
            if self.wave == "fresnel":
                bend = (along * along - self._squared) / 2
                lead, gain = along + inverse_range * bend, 1 + inverse_range * along
            else:
                excess = along + along - inverse_range * self._squared
                stretch = np.sqrt(np.maximum(1 - inverse_range * excess, 1e-6))
                lead, gain = excess / (1 + stretch), 1 / stretch
                bend = (lead * lead - self._squared) * gain / 2
            slopes[: len(region.seen) - 1] = slopes[1 : len(region.seen)] * gain
            slopes[len(region.seen) - 1] = bend
            slopes = slopes[: len(region.seen)]

        turn = 1j * self.geometry.wavenumber
        rows = np.empty((1 + len(slopes), *along.shape), complex)
        np.exp(turn * lead, out=rows[0])
        rates = turn * slopes
        if self.wave == "spreading" and INVERSE_RANGE in region.seen:
            rows[0] /= stretch
            rates += inverse_range * slopes / stretch
            rates[-1] += lead / stretch
        np.multiply(rates, rows[0], out=rows[1:])
        return rows

    @cached_property
    def centred(self) -> "Manifold":
        """The same array about its own centre, over a region that covers this one."""
        return self if self.geometry.is_centred else self.about_centre_of(slice(None))

    def about_centre_of(self, elements: Indices | slice) -> "Manifold":
        """Those elements about their own centre, without the angular limits, which shift."""
        whole, region = Geometry(self.geometry.offsets_m, self.geometry.wavelength_m), self.region
        far_field = INVERSE_RANGE not in region.seen
        ranges = 0.0 if far_field else 1 / region.box[INVERSE_RANGE, 1], math.inf
        level = math.degrees(region.places(region.box.T)[0, ELEVATION])
        elevations = None if ELEVATION in region.seen else (level, level)
        positions_m = self.geometry.positions_m[elements]
        part = Geometry(positions_m - positions_m.mean(axis=0), whole.wavelength_m)
        return Manifold(
            part, Region(whole, None, elevations, ranges, far_field, region.facing), self.wave
        )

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
