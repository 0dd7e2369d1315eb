"""Signals with a band, as each element receives them: delayed, not merely turned in phase.

This is a synthesis filter bank. Each signal is drawn at the lowest rate that holds it, and cut
into half-overlapped Hann frames. Each bin of a frame is weighted by the array's response at that
bin's own frequency. One inverse FFT for each channel then serves all the signals, and the frames
add up to them again (overlap-add; Allen and Rabiner 1977).
"""

import math
from itertools import pairwise

import numpy as np
from scipy import fft

from pipeline.errors import ArraylocError
from pipeline.model.types import Complexes
from sources.simulator.randomness import RandomSequence
from sources.simulator.scene import Emission, Emitter, Scene
from sources.simulator.waveforms import WAVEFORMS, unit_phasors

# A delay of d wraps (π d / frame)² of the amplitude around a frame's end: at most -64 dB.
_HOP_IN_DELAYS = 64
_SHORTEST_HOP, _LONGEST_HOP, _USUAL_HOP_S = 64, 4096, 4e-3
_HOPS_IN_BLOCK, _BLOCK_VALUES, _MOST_HOP_VALUES = 32, 2**19, 2**23
_OVERSAMPLING = 1.5  # room for a signal's skirts
_KEYING = np.array([1, 4, 6, 4, 1], np.float32) / 16  # softens switching, as transmitters do


class Synthesiser:
    def __init__(self, scene: Scene) -> None:
        self._channels = len(scene.positions_m)
        self._hop = hop_size(scene)
        self._hops = min(max(_BLOCK_VALUES // (self._hop * self._channels), 2), _HOPS_IN_BLOCK)
        self.block_size = self._hop * self._hops
        self._transmitters = [
            _Transmitter(scene, emitter, emitter.signal, number, self._hop)
            for number, emitter in enumerate(scene.emitters, start=1)
            if emitter.signal
        ]

    def render(self, index: int) -> Complexes:
        """Block number `index`, (snapshots, channels). Frame n is centred on snapshot n × hop."""
        hop = self._hop
        spectra = np.zeros((self._hops + 1, self._channels, 2 * hop), np.complex64)
        for transmitter in self._transmitters:
            transmitter.add_to(spectra, index * self._hops)
        frames = fft.ifft(spectra, norm="forward", overwrite_x=True)
        added = frames[:-1, :, hop:] + frames[1:, :, :hop]
        return added.swapaxes(1, 2).reshape(-1, self._channels)


def hop_size(scene: Scene) -> int:
    """Half a frame: long beside the delays, and else short beside any motion."""
    reach_m = np.linalg.norm(scene.positions_m, axis=1).max()
    delay = float(reach_m) / scene.wave_speed_m_s * scene.rate_hz
    usual = min(_USUAL_HOP_S * scene.rate_hz, _LONGEST_HOP, _BLOCK_VALUES / len(scene.positions_m))
    hop = 1 << math.ceil(math.log2(max(_HOP_IN_DELAYS * delay, usual / 2, _SHORTEST_HOP)))
    if hop * len(scene.positions_m) > _MOST_HOP_VALUES:
        raise ArraylocError(
            f"A wave takes {delay:,.0f} snapshots from the origin to the farthest element, too "
            "many to render. Lower the rate, or check the array's size and the wave speed."
        )
    return hop


class _Transmitter:
    def __init__(
        self, scene: Scene, emitter: Emitter, signal: Emission, number: int, hop: int
    ) -> None:
        self._scene, self._emitter, self._waveform = scene, emitter, WAVEFORMS[signal.modulation]
        self._hop_s, bin_hz = hop / scene.rate_hz, scene.rate_hz / (2 * hop)
        occupied = 0 if signal.modulation == "carrier" else signal.bandwidth_hz / bin_hz
        wanted = _OVERSAMPLING * occupied / 2 + _SHORTEST_HOP
        self._half = half = min(fft.next_fast_len(math.ceil(wanted)), hop)
        self._rate_hz = 2 * half * bin_hz
        self._width = signal.bandwidth_hz / self._rate_hz
        # An even bin turns a whole number of cycles in a hop, so the frames join in phase.
        centre = 2 * round(signal.offset_hz / bin_hz / 2)
        self._cycles = (signal.offset_hz - centre * bin_hz) / self._rate_hz
        bins = (centre + np.r_[:half, -half:0]) % (2 * hop)
        self._frequencies_hz = scene.carrier_hz + fft.fftfreq(2 * hop, 1 / scene.rate_hz)[bins]
        edges = [0, *np.flatnonzero(np.diff(bins) != 1) + 1, len(bins)]
        self._runs = [(slice(a, b), slice(bins[a], bins[b - 1] + 1)) for a, b in pairwise(edges)]
        power = 10 ** (emitter.snr_db / 10) * signal.bandwidth_hz / scene.rate_hz
        hann = np.sin(np.pi * np.arange(2 * half) / (2 * half)) ** 2
        self._window = (math.sqrt(power) * hann).astype(np.float32)
        shares = (0, scene.correlation), (number, 1 - scene.correlation)
        self._parts = [(RandomSequence(scene.seed, n), math.sqrt(s)) for n, s in shares if s]

    def add_to(self, spectra: Complexes, first_frame: int) -> None:
        half, count = self._half, len(spectra)
        signal = self._signal((first_frame - 1) * half, (first_frame + count) * half)
        if signal is None:
            return
        frames = np.lib.stride_tricks.sliding_window_view(signal, 2 * half)[::half]
        own = fft.fft(frames * self._window, norm="forward")
        route = self._emitter.route
        places = route.places((first_frame + np.arange(count)) * self._hop_s)
        if not np.ptp(places, axis=0).any():
            places = places[:1]
        arrivals = self._scene.response.steering(places[:, None], self._frequencies_hz, single=True)
        if self._scene.spreading:
            arrivals *= self._scene.path_gains(route, places)[:, None].astype(np.float32)
        arrivals = np.ascontiguousarray(arrivals.swapaxes(1, 2))
        for run, bins in self._runs:
            spectra[..., bins] += own[:, None, run] * arrivals[..., run]

    def _signal(self, start: int, stop: int) -> Complexes | None:
        """At this transmitter's own rate, about its centre bin. None while it is off."""
        margin = len(_KEYING) // 2
        on = self._emitter.is_on(np.arange(start - margin, stop + margin) / self._rate_hz)
        if not on.any():
            return None
        cycles = self._cycles * np.arange(start, stop)
        signal = unit_phasors(2 * np.pi * (cycles - np.rint(cycles)))
        signal *= sum(
            w * self._waveform(draws, start, stop, self._width) for draws, w in self._parts
        )
        if not on.all():
            signal *= np.convolve(on, _KEYING, "valid")
        return signal
