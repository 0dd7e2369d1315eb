"""The samples that a scene's array receives."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from pipeline.model.types import Complexes, Reals
from sources.simulator.randomness import BLOCK_STREAM, CHANNEL_STREAM, gaussian, generator
from sources.simulator.scene import Emitter, Scene
from sources.simulator.synthesis import Synthesiser

_BLOCK_VALUES = 2**17
_LONGEST_BLOCK = 4096
# A moving source is held still for one pose: far shorter than any window, and far cheaper than
# a steering vector for each snapshot.
_LONGEST_POSE_S = 1e-3
_LONGEST_POSE = 64


class Renderer:
    """Renders blocks on a fixed grid, each from its own seed, so any stretch can be had at once."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        channels = len(scene.positions_m)
        self._block_size = _power_of_two(min(_LONGEST_BLOCK, _BLOCK_VALUES / channels))
        self._pose_size = _power_of_two(
            min(_LONGEST_POSE, _LONGEST_POSE_S * scene.rate_hz, self._block_size)
        )
        gains_db, phases_deg = generator(scene.seed, CHANNEL_STREAM).standard_normal((2, channels))
        self.channel_response: Complexes = (
            10 ** (scene.gain_error_db * gains_db / 20)
            * np.exp(1j * np.radians(scene.phase_error_deg * phases_deg))
        ).astype(np.complex64)
        if scene.receiver_gains is not None:
            self.channel_response *= scene.receiver_gains
        self._white = [emitter for emitter in scene.emitters if not emitter.signal]
        self._layers = [_Blocks(self._render, self._block_size)]
        if len(self._white) < len(scene.emitters):
            synthesiser = Synthesiser(scene)
            self._layers.append(_Blocks(synthesiser.render, synthesiser.block_size))

    def samples(self, start: int, stop: int) -> Complexes:
        """Snapshots [start, stop), (snapshots, channels)."""
        samples = self._layers[0].stretch(start, stop)
        for layer in self._layers[1:]:
            samples += layer.stretch(start, stop)
        samples *= self.channel_response
        return samples

    def _render(self, index: int) -> Complexes:
        """The noise, and the white sources."""
        scene = self._scene
        random = generator(scene.seed, BLOCK_STREAM, index)
        samples = gaussian(random, self._block_size, len(scene.positions_m))
        if self._white:
            times_s = (index * self._block_size + np.arange(self._block_size)) / scene.rate_hz
            pose_times_s = times_s.reshape(-1, self._pose_size).mean(axis=1)
            arrivals = np.stack([self._arrival(e, pose_times_s) for e in self._white], axis=1)
            signals = self._signals(random, times_s).reshape(len(pose_times_s), self._pose_size, -1)
            samples += (signals @ arrivals).reshape(samples.shape)
        return samples

    def _signals(self, random: np.random.Generator, times_s: Reals) -> Complexes:
        """Unit-power signals, (T, K). A part common to all gives each pair the correlation."""
        scene = self._scene
        draws = gaussian(random, 1 + len(self._white), len(times_s))
        common, own = draws[0], draws[1:]
        signals = math.sqrt(scene.correlation) * common + math.sqrt(1 - scene.correlation) * own
        signals *= [emitter.is_on(times_s) for emitter in self._white]
        return np.ascontiguousarray(signals.T)

    def _arrival(self, emitter: Emitter, times_s: Reals) -> Complexes:
        """The source's complex amplitude at each element, (T, M)."""
        scene = self._scene
        places = emitter.route.places(times_s)
        arrival = 10 ** (emitter.snr_db / 20) * scene.response.steering(places, scene.carrier_hz)
        if scene.spreading:
            arrival *= scene.path_gains(emitter.route, places)
        return arrival.astype(np.complex64)


class _Blocks:
    """Any stretch of a signal that is rendered block by block."""

    def __init__(self, render: Callable[[int], Complexes], size: int) -> None:
        self._block, self._size = lru_cache(maxsize=1)(render), size

    def stretch(self, start: int, stop: int) -> Complexes:
        size = self._size
        return np.concatenate(
            [
                self._block(index)[max(start - index * size, 0) : stop - index * size]
                for index in range(start // size, (stop - 1) // size + 1)
            ]
        )


def _power_of_two(limit: float) -> int:
    return 1 << max(int(limit).bit_length() - 1, 0)
