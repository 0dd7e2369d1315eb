"""The array response: every steering vector, and every derivative of one, comes from here.

Element m at p sees a source at s as a = exp(j k ℓ), with the wavenumber k = 2π f / c and the lead
ℓ = |s| - |s - p|. A measured response overrides the two methods that give vectors, so callers
must not assume that |a|² = M.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from pipeline.model.places import INVERSE_RANGE, directions
from pipeline.model.response_error import ResponseError
from pipeline.model.types import Complexes, Indices, Reals
from pipeline.parsing.quantities import SPEED_OF_LIGHT

# "spreading" is spherical, with an amplitude that falls as 1/distance across the array.
Wave = Literal["spherical", "spreading", "fresnel", "plane"]

_LEAST_STRETCH_SQUARED = 1e-6  # keeps the slopes finite for a source on top of an element


@dataclass(frozen=True, eq=False)
class Response:
    """Ideal, isotropic elements. A frequency is one number, or one for each place."""

    positions_m: Reals  # (M, 3)
    wave_speed_m_s: float = SPEED_OF_LIGHT
    wave: Wave = "spherical"
    error: ResponseError | None = None  # known only from a calibration

    def __len__(self) -> int:
        return len(self.positions_m)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Response) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    @cached_property
    def key(self) -> Hashable:
        """Equal for equal responses, so that they share their search grids."""
        positions = np.asarray(self.positions_m, float).tobytes()
        return positions, self.wave_speed_m_s, self.wave, self.error

    @property
    def ideal(self) -> "Response":
        """Ideal elements in the same positions: this very object, unless it was measured."""
        return self

    def decoupling(self, frequency_hz: float) -> Complexes | None:
        """The T (M, M) that brings T a nearest to the `ideal` response; None if a is ideal.

        A method that needs a regular array can work on T R Tᴴ, whose noise is σ² T Tᴴ. T undoes
        gains and coupling exactly, and a pattern only in part.
        """
        return None

    def subarray(self, elements: Indices) -> Self:
        return replace(self, positions_m=self.positions_m[elements])

    def with_wave(self, wave: Wave) -> Self:
        return replace(self, wave=wave)

    def leads_m(self, places: Reals) -> Reals:
        """How much sooner the wave from places (..., 3) reaches each element than the origin."""
        return self._path(directions(places) @ self._columns, places[..., INVERSE_RANGE:])[0]

    def steering(
        self, places: Reals, frequency_hz: float | Reals, *, single: bool = False
    ) -> Complexes:
        """The responses (..., M) to places (..., 3). `single` precision suits a search grid."""
        along = directions(places) @ self._columns
        lead, stretch = self._path(along, places[..., INVERSE_RANGE:])
        phases = (self._wavenumber(frequency_hz) * lead).astype("f4" if single else "f8")
        vectors = np.empty(phases.shape, "c8" if single else "c16")
        vectors.real, vectors.imag = np.cos(phases), np.sin(phases)
        if self.wave == "spreading":
            vectors /= stretch
        return vectors

    def with_slopes(
        self, frames: Reals, inverse_ranges: Reals | None, frequency_hz: float | Reals
    ) -> Complexes:
        """The responses, then their derivative along each tangent, then that by inverse range.

        `frames` (1 + T, ..., 3) are unit directions u, then their derivatives by T coordinates of
        the caller's choice. With `inverse_ranges` q (...) the result is (2 + T, ..., M); with None
        the sources are far, and it is (1 + T, ..., M). The slopes come from differentiating
        2ℓ - qℓ² = 2p·u - q|p|².
        """
        slopes = frames @ self._columns
        lead = along = slopes[0]
        if inverse_ranges is None:
            slopes = slopes[1:]
        else:
            inverse = inverse_ranges[..., None]
            lead, stretch = self._path(along, inverse)
            if self.wave == "plane":
                gain, bend = stretch, 0 * along
            elif self.wave == "fresnel":
                gain, bend = 1 + inverse * along, (along * along - self._squared) / 2
            else:
                gain = 1 / stretch
                bend = (lead * lead - self._squared) * gain / 2
            slopes[:-1] = slopes[1:] * gain
            slopes[-1] = bend

        turn = 1j * self._wavenumber(frequency_hz)
        phases, rates = turn * lead, turn * slopes
        rows = np.empty((1 + len(slopes), *phases.shape), complex)
        np.exp(phases, out=rows[0])
        if self.wave == "spreading" and inverse_ranges is not None:
            rows[0] /= stretch
            rates += inverse * slopes / stretch
            rates[-1] += lead / stretch
        np.multiply(rates, rows[0], out=rows[1:])
        return rows

    def _path(self, along: Reals, inverse: Reals) -> tuple[Reals, Reals | float]:
        """The lead and the stretch |s - p| / |s|, from p·u and the inverse range."""
        if self.wave == "plane":
            return along, 1.0
        if self.wave == "fresnel":
            return along + inverse * (along * along - self._squared) / 2, 1.0
        # This form subtracts no large distances, and passes smoothly through the far field.
        excess = along + along - inverse * self._squared
        stretch = np.sqrt(np.maximum(1 - inverse * excess, _LEAST_STRETCH_SQUARED))
        return excess / (1 + stretch), stretch

    def _wavenumber(self, frequency_hz: float | Reals) -> float | Reals:
        wavenumber = 2 * np.pi / self.wave_speed_m_s * frequency_hz
        return wavenumber[..., None] if isinstance(wavenumber, np.ndarray) else wavenumber

    @cached_property
    def _columns(self) -> Reals:
        return np.ascontiguousarray(self.positions_m.T)

    @cached_property
    def _squared(self) -> Reals:
        return np.sum(self.positions_m**2, axis=1)
