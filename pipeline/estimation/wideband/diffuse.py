"""A room's reverberation, taken as noise that comes equally from all directions."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from pipeline.covariance.stack import CovarianceStack
from pipeline.model.response import Response, Wave
from pipeline.model.types import Complexes, Indices, Reals

_SENSOR_NOISE = 0.1  # beside the diffuse field
# A steady sound's reverberation stands still, so a longer window does not average it: a bin holds
# only a few independent draws of it.
_DRAWS_IN_BIN = 4.0
_SQUINT_SHARE = 0.005  # of a source, that a bin may spill into another eigenvalue


@dataclass(frozen=True, eq=False)
class Whitened(Response):
    """An array's response after `whiten`. Frequencies must be a column, (F, 1), or one number."""

    plain: Response = field(kw_only=True)

    @classmethod
    def of(cls, plain: Response) -> Self:
        return cls(plain.positions_m, plain.wave_speed_m_s, plain.wave, plain.error, plain=plain)

    @cached_property
    def key(self) -> Hashable:
        return "whitened", self.plain.key

    def subarray(self, elements: Indices) -> Self:
        return self.of(self.plain.subarray(elements))

    def with_wave(self, wave: Wave) -> Self:
        return self.of(self.plain.with_wave(wave))

    def steering(
        self, places: Reals, frequency_hz: float | Reals, *, single: bool = False
    ) -> Complexes:
        return self.whiten(self.plain.steering(places, frequency_hz, single=single), frequency_hz)

    def with_slopes(
        self, frames: Reals, inverse_ranges: Reals | None, frequency_hz: float | Reals
    ) -> Complexes:
        return self.whiten(
            self.plain.with_slopes(frames, inverse_ranges, frequency_hz), frequency_hz
        )

    def whiten(self, rows: Complexes, frequency_hz: float | Reals) -> Complexes:
        """Rows (..., F, n, M), so weighted that a diffuse field is white."""
        filters = _whitening(self.plain, np.asarray(frequency_hz, float).tobytes())
        return rows @ (filters if np.ndim(frequency_hz) else filters[0]).astype(rows.dtype)

    def whiten_stack(self, stack: CovarianceStack) -> CovarianceStack:
        half = self.whiten(stack.matrices, stack.frequencies_hz)
        matrices = self.whiten(half.conj().mT, stack.frequencies_hz)
        return replace(
            stack, matrices=matrices, snapshots=np.minimum(stack.snapshots, _DRAWS_IN_BIN)
        )


def is_reverberant(stack: CovarianceStack) -> bool:
    """Whether the lower half of the eigenvalues is too uneven for white noise, in most bins.

    Those of white noise lie within the Marchenko-Pastur limits.
    """
    values, channels = np.linalg.eigvalsh(stack.matrices), stack.matrices.shape[1]
    reach = np.minimum(np.sqrt(channels / stack.snapshots), 0.9)
    highest = values[:, 0] * ((1 + reach) / (1 - reach)) ** 2 + _SQUINT_SHARE * values[:, -1]
    return bool(np.mean(values[:, (channels - 1) // 2] > highest) > 0.5)


@lru_cache(maxsize=8)
def _whitening(response: Response, frequencies_hz: bytes) -> Reals:
    """The symmetric inverse square roots (F, M, M) of the field's coherence, sin(kd) / kd."""
    positions_m = response.positions_m
    gaps_s = np.linalg.norm(positions_m[:, None] - positions_m, axis=2) / response.wave_speed_m_s
    values, vectors = np.linalg.eigh(
        np.sinc(2 * np.frombuffer(frequencies_hz)[:, None, None] * gaps_s)
    )
    return vectors / np.sqrt(values + _SENSOR_NOISE)[:, None] @ vectors.mT
