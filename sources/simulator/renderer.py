"""The samples that a scene's array receives."""

import math

import numpy as np

from pipeline.model.places import INVERSE_RANGE
from pipeline.model.response import Response
from pipeline.model.types import Complexes, Reals
from sources.simulator.scene import Emitter, Scene

_BLOCK_VALUES = 2**17
_LONGEST_BLOCK = 4096
# A moving source is held still for one pose: far shorter than any window, and far cheaper than
# a steering vector for each snapshot.
_LONGEST_POSE_S = 1e-3
_LONGEST_POSE = 64
_CHANNEL_STREAM, _BLOCK_STREAM = range(2)


class Renderer:
    """Renders blocks on a fixed grid, each from its own seed, so any stretch can be had at once."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        channels = len(scene.positions_m)
        self._block_size = _power_of_two(min(_LONGEST_BLOCK, _BLOCK_VALUES / channels))
        self._pose_size = _power_of_two(min(_LONGEST_POSE, _LONGEST_POSE_S * scene.rate_hz))
        gains_db, phases_deg = self._random(_CHANNEL_STREAM).standard_normal((2, channels))
        self.channel_response: Complexes = (
            10 ** (scene.gain_error_db * gains_db / 20)
            * np.exp(1j * np.radians(scene.phase_error_deg * phases_deg))
        ).astype(np.complex64)
        self._latest: tuple[int, Complexes] | None = None

    def samples(self, start: int, stop: int) -> Complexes:
        """Snapshots [start, stop), (snapshots, channels)."""
        size = self._block_size
        return np.concatenate(
            [
                self._block(index)[max(start - index * size, 0) : stop - index * size]
                for index in range(start // size, (stop - 1) // size + 1)
            ]
        )

    def _block(self, index: int) -> Complexes:
        if self._latest is None or self._latest[0] != index:
            self._latest = index, self._render(index)
        return self._latest[1]

    def _render(self, index: int) -> Complexes:
        scene = self._scene
        random = self._random(_BLOCK_STREAM, index)
        times_s = (index * self._block_size + np.arange(self._block_size)) / scene.rate_hz
        samples = _gaussian(random, self._block_size, len(scene.positions_m))
        if scene.emitters:
            pose_times_s = times_s.reshape(-1, self._pose_size).mean(axis=1)
            arrivals = np.stack([self._arrival(e, pose_times_s) for e in scene.emitters], axis=1)
            signals = self._signals(random, times_s).reshape(len(pose_times_s), self._pose_size, -1)
            samples += (signals @ arrivals).reshape(samples.shape)
        samples *= self.channel_response
        return samples

    def _signals(self, random: np.random.Generator, times_s: Reals) -> Complexes:
        """Unit-power signals, (T, K). A part common to all gives each pair the correlation."""
        scene = self._scene
        draws = _gaussian(random, 1 + len(scene.emitters), len(times_s))
        common, own = draws[0], draws[1:]
        signals = math.sqrt(scene.correlation) * common + math.sqrt(1 - scene.correlation) * own
        signals *= [emitter.is_on(times_s) for emitter in scene.emitters]
        return np.ascontiguousarray(signals.T)

    def _arrival(self, emitter: Emitter, times_s: Reals) -> Complexes:
        """The source's complex amplitude at each element, (T, M)."""
        scene = self._scene
        places = emitter.route.places(times_s)
        lead_m = Response(scene.positions_m, wave=scene.wavefront).leads_m(places).T
        arrival = 10 ** (emitter.snr_db / 20) * np.exp(2j * np.pi / scene.wavelength_m * lead_m)
        if scene.spreading and (nearest := emitter.route.nearest_inverse_range()):
            inverse_range = places[:, INVERSE_RANGE]
            # 1/r has no meaning within a radian of the element, so the amplitude stops there.
            closest = inverse_range * scene.wavelength_m / (2 * np.pi)
            arrival *= inverse_range / nearest / np.maximum(1 - inverse_range * lead_m, closest)
        return arrival.T.astype(np.complex64)

    def _random(self, *stream: int) -> np.random.Generator:
        seed = np.random.SeedSequence(self._scene.seed, spawn_key=stream)
        return np.random.Generator(np.random.SFC64(seed))


def _gaussian(random: np.random.Generator, rows: int, columns: int) -> Complexes:
    """Circular Gaussian values of unit power."""
    parts = random.standard_normal((rows, 2 * columns), dtype=np.float32)
    parts *= math.sqrt(0.5)
    return parts.view(np.complex64)


def _power_of_two(limit: float) -> int:
    return 1 << max(int(limit).bit_length() - 1, 0)
