"""The response of real antennas, as a weighted sum of ideal ones.

    a = g ∘ (W a₀)

a₀ is the ideal response of the antennas themselves, followed by that of some auxiliary points
around them. The first M columns of W are thus the coupling matrix. The rest make a smooth pattern
that stands for masts, roofs and the antennas' own shapes (the method of auxiliary sources). As
every term is a true wave, the sum has exact derivatives, and holds near as well as far.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from pipeline.model.response import Response
from pipeline.model.response_error import ResponseError
from pipeline.model.types import Complexes, Indices, Reals

_GRID_BLOCK = 2**20  # ideal responses held at once
_DIRECTIONS_PER_ANTENNA = 16


@dataclass(frozen=True, eq=False)
class Pattern:
    """The antennas at one frequency."""

    frequency_hz: float
    gains: Complexes  # g, (M,)
    weights: Complexes | None = None  # W, (M, M + J); None is the identity
    auxiliary_m: Reals = field(default_factory=lambda: np.empty((0, 3)))  # (J, 3)
    error: ResponseError | None = None

    @property
    def key(self) -> Hashable:
        weights = b"" if self.weights is None else self.weights.tobytes()
        return self.frequency_hz, self.gains.tobytes(), weights, self.auxiliary_m.tobytes()

    def among(self, rows: Indices, channels: int) -> "Pattern":
        """As these rows of a source with more channels. The others get no weight."""
        gains, weights = np.ones(channels, complex), None
        gains[rows] = self.gains
        if self.weights is not None:
            weights = np.zeros((channels, channels + len(self.auxiliary_m)), complex)
            weights[np.ix_(rows, np.r_[rows, channels : weights.shape[1]])] = self.weights
        return replace(self, gains=gains, weights=weights)

    def subarray(self, elements: Indices, positions_m: Reals) -> "Pattern":
        """The antennas left out still couple, so they become auxiliary points."""
        if self.weights is None:
            return replace(self, gains=self.gains[elements])
        others = np.delete(np.arange(self.weights.shape[1]), elements)
        return replace(
            self,
            gains=self.gains[elements],
            weights=self.weights[np.ix_(elements, np.concatenate([elements, others]))],
            auxiliary_m=np.concatenate([positions_m, self.auxiliary_m])[others],
        )


@dataclass(frozen=True, eq=False)
class MeasuredResponse(Response):
    """Between the patterns' frequencies it is interpolated; beyond them the nearest holds."""

    patterns: tuple[Pattern, ...] = ()  # in rising frequency

    @cached_property
    def key(self) -> Hashable:
        return self.ideal.key, self.error, *(pattern.key for pattern in self.patterns)

    @cached_property
    def ideal(self) -> Response:
        return Response(self.positions_m, self.wave_speed_m_s, self.wave)

    def subarray(self, elements: Indices) -> Self:
        elements = np.arange(len(self))[elements]
        patterns = tuple(pattern.subarray(elements, self.positions_m) for pattern in self.patterns)
        return replace(self, positions_m=self.positions_m[elements], patterns=patterns)

    def steering(
        self, places: Reals, frequency_hz: float | Reals, *, single: bool = False
    ) -> Complexes:
        blocks = len(places) * max(map(len, self._radiators)) // _GRID_BLOCK
        if blocks and places.ndim == 2 and np.ndim(frequency_hz) == 0:
            parts = np.array_split(places, 2 * blocks + 1)
            return np.concatenate([self.steering(p, frequency_hz, single=single) for p in parts])
        return self._sum(lambda r: r.steering(places, frequency_hz, single=single), frequency_hz)

    def with_slopes(
        self, frames: Reals, inverse_ranges: Reals | None, frequency_hz: float | Reals
    ) -> Complexes:
        return self._sum(
            lambda r: r.with_slopes(frames, inverse_ranges, frequency_hz), frequency_hz
        )

    def decoupling(self, frequency_hz: float) -> Complexes:
        count = _DIRECTIONS_PER_ANTENNA * max(map(len, self._radiators))
        places = np.zeros((count, 3))
        places[:, 0] = np.linspace(-np.pi, np.pi, count, endpoint=False)
        if self.error:
            places[:, 1] = np.radians(np.clip(0.0, *self.error.coverage.elevations_deg))
            distances = self.error.coverage.distances_deg(places)
            places = places[distances <= distances.min()]
        real, ideal = self.steering(places, frequency_hz), self.ideal.steering(places, frequency_hz)
        # A narrow sector leaves some combinations of antennas unseen; those keep their gains.
        undo_gains = np.diag(np.vecdot(real.T, ideal.T) / np.vecdot(real.T, real.T))
        return (undo_gains + np.linalg.lstsq(real, ideal - real @ undo_gains, 1e-4)[0]).T

    def _sum(
        self, waves: Callable[[Response], Complexes], frequency_hz: float | Reals
    ) -> Complexes:
        """The weighted sum of `waves`, which is linear, so it serves for slopes too."""
        if len(self.patterns) == 1:
            return _mixed(waves(self._radiators[0]), self._lone_mixer)
        knots = np.arange(len(self.patterns))
        position = np.asarray(np.interp(frequency_hz, self._frequencies_hz, knots))
        shares = np.maximum(1 - np.abs(position[..., None] - knots), 0)
        total = sum(
            _mixed(waves(self._radiators[k]), self._mixers[k]) * shares[..., k, None].astype("f4")
            for k in np.flatnonzero(shares.reshape(-1, len(knots)).any(axis=0))
        )
        assert isinstance(total, np.ndarray)
        return total * np.exp(shares @ self._log_gains).astype(total.dtype)

    @cached_property
    def _radiators(self) -> list[Response]:
        return [
            replace(self.ideal, positions_m=np.concatenate([self.positions_m, p.auxiliary_m]))
            for p in self.patterns
        ]

    @cached_property
    def _frequencies_hz(self) -> Reals:
        return np.array([pattern.frequency_hz for pattern in self.patterns])

    @cached_property
    def _mixers(self) -> list[Complexes]:
        ones = np.ones(len(self), complex)
        return [ones if p.weights is None else p.weights.T.copy() for p in self.patterns]

    @cached_property
    def _lone_mixer(self) -> Complexes:
        return self._mixers[0] * self.patterns[0].gains

    @cached_property
    def _log_gains(self) -> Complexes:
        """Gains are interpolated in decibels and phase, which a cable's length turns evenly."""
        gains = np.array([pattern.gains for pattern in self.patterns])
        phases = np.unwrap(np.angle(gains), axis=0)
        return np.log(np.abs(gains)) + 1j * phases


def _mixed(waves: Complexes, mixer: Complexes) -> Complexes:
    mixer = mixer.astype(waves.dtype, copy=False)
    return waves * mixer if mixer.ndim == 1 else waves @ mixer
