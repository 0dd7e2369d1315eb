"""Random numbers that depend on the scene's seed and their own index alone."""

import math

import numpy as np

from pipeline.model.types import Complexes

CHANNEL_STREAM, BLOCK_STREAM, SIGNAL_STREAM = range(3)
_CHUNK = 4096


def generator(seed: int, *stream: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=stream)))


def gaussian(random: np.random.Generator, rows: int, columns: int) -> Complexes:
    """Circular Gaussian values of unit power."""
    parts = random.standard_normal((rows, 2 * columns), dtype=np.float32)
    parts *= math.sqrt(0.5)
    return parts.view(np.complex64)


class RandomSequence:
    """Circular Gaussian values of unit power, endless in both directions."""

    def __init__(self, seed: int, number: int) -> None:
        self._seed, self._number = seed, number
        self._chunks: dict[int, Complexes] = {}

    def __call__(self, start: int, stop: int) -> Complexes:
        first = start // _CHUNK
        self._chunks = {i: self._chunk(i) for i in range(first, (stop - 1) // _CHUNK + 1)}
        return np.concatenate([*self._chunks.values()])[start - first * _CHUNK :][: stop - start]

    def _chunk(self, index: int) -> Complexes:
        if index in self._chunks:
            return self._chunks[index]
        random = generator(self._seed, SIGNAL_STREAM, self._number, index % 2**64)
        return gaussian(random, 1, _CHUNK)[0]
