"""Beams in the frequency domain, by weighted overlap-add (Crochiere, IEEE Trans. ASSP 28, 1980).

One transform of the antennas serves every track. A track takes its own bins, weights them, and
transforms them back at a smaller size, which shifts it to baseband and decimates it. Segments lie
on a grid fixed to the stream, so any stretch can be made by itself and still join its neighbours.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pipeline.beamforming.history import RecentSamples
from pipeline.beamforming.signal import Reception
from pipeline.beamforming.weights import from_snapshots, steering
from pipeline.model.types import Complexes, Indices, Reals

_SEGMENTS_PER_WINDOW = 8
_SIZES = (64, 8192)
_TRANSITS_PER_SEGMENT = 16  # a delay acts as a phase only if it is a small part of a segment
# Bins share their weights while bandwidth × transit time is below this, which leaves -40 dB nulls.
_SQUINT = 0.02
# A signal's edges lie under the noise, so it is wider than it measures.
_PASSED, _SKIRT_BINS = 1.25, 4
_OVERSAMPLING = 2.0
# A silent FM carrier must have room to speak, since a recording cannot change its rate.
_LEAST_RADIO_RATE_HZ = 25e3


class Channel(NamedTuple):
    """The bins that make up an output. Bin 0 is the carrier."""

    centre: int
    size: int


class Subbands:
    def __init__(self, reception: Reception, window: int) -> None:
        assert reception.rate_hz
        self._reception = reception
        extent_m = float(np.linalg.norm(np.ptp(reception.response.positions_m, axis=0)))
        transit = extent_m / reception.response.wave_speed_m_s * reception.rate_hz  # in samples
        wanted = min(max(window / _SEGMENTS_PER_WINDOW, _SIZES[0]), _SIZES[1])
        needed = min(_TRANSITS_PER_SEGMENT * transit, window)
        self.size = 2 ** round(math.log2(max(wanted, needed)))
        self.step = self.size // 2
        self.bin_hz = reception.rate_hz / self.size
        self._bins_per_group = max(1, int(_SQUINT * self.size / max(transit, _SQUINT)))
        self.is_sound = reception.real and reception.mode == "wideband"

    def whole_band(self) -> Channel:
        centre = 0 if self.is_sound else round(self._bin(self._reception.centre_hz))
        return Channel(centre, self.size)

    def channel_for(self, frequency_hz: float, bandwidth_hz: float, old: Channel | None) -> Channel:
        """The old channel while the band fits it; else that recentred; else a wider one."""
        centre, width = self._bin(frequency_hz), self._passed_bins(bandwidth_hz) + 2 * _SKIRT_BINS
        if old and (abs(centre - old.centre) <= (old.size - width) / 2 or old.size == self.size):
            return old
        if old and _PASSED * width <= old.size:
            return Channel(round(centre), old.size)
        least_hz = 0.0 if self._reception.real else _LEAST_RADIO_RATE_HZ
        size = max(max(_OVERSAMPLING * bandwidth_hz, least_hz) / self.bin_hz, _PASSED * width)
        return Channel(round(centre), min(2 ** math.ceil(math.log2(size)), self.size))

    def passband(self, channel: Channel, band: tuple[float, float] | None) -> tuple[Indices, Reals]:
        """The channel's bins that a band (centre, width) occupies, and the gain of each."""
        if self.is_sound:
            return np.arange(self.step + 1), np.ones(self.step + 1)
        bins = channel.centre + np.arange(-channel.size // 2, channel.size // 2)
        if band is None:
            return bins, np.ones(len(bins))
        beyond = (abs(bins - self._bin(band[0])) - self._passed_bins(band[1]) / 2) / _SKIRT_BINS
        kept = beyond < 1
        return bins[kept], np.cos(np.pi / 2 * np.maximum(beyond[kept], 0)) ** 2

    def spectra(self, history: RecentSamples, start: int, end: int) -> Complexes:
        """(M, segments, size) of the segments centred on `start`, `end` and each step between."""
        rows = history.channels(start - self.step, end + self.step, len(self._reception.response))
        segments = sliding_window_view(rows, self.size, axis=1)[:, :: self.step]
        return scipy.fft.fft(segments * _taper(self.size), overwrite_x=True)

    def beams(
        self, spectra: Complexes, bins: Indices, places: Reals, working: Reals
    ) -> tuple[Complexes, Complexes, Reals]:
        """Each place's beam (K, segments, bins), and its weights (groups, M, K) at frequencies."""
        antennas, segments, _ = spectra.shape
        groups = math.ceil(len(bins) / self._bins_per_group)
        each = math.ceil(len(bins) / groups)
        grouped = np.zeros((groups * each, segments, antennas), np.complex64)
        grouped[: len(bins)] = spectra.take(bins, axis=2, mode="wrap").T
        grouped = grouped.reshape(groups, -1, antennas)
        if not working.all():
            grouped *= working
        centres = bins[0] + each * np.arange(groups) + (each - 1) / 2
        frequencies_hz = self._reception.carrier_hz + centres * self.bin_hz
        nominal = steering(self._reception.response, places, frequencies_hz) * working[:, None]
        # Segments overlap by half, so they are worth half their number.
        weights = from_snapshots(nominal, grouped, max(grouped.shape[1] / 2, 1))
        beams = grouped @ weights.conj().astype(np.complex64)
        return beams.reshape(-1, segments, len(places))[: len(bins)].T, weights, frequencies_hz

    def synthesize(
        self, beam: Complexes, bins: Indices, channel: Channel, start: int
    ) -> NDArray[Any]:
        """One beam's samples, from its first segment's centre, `start`, to its last one's."""
        if self.is_sound:
            segments = scipy.fft.irfft(beam, self.size)
        else:
            shifted = np.zeros((len(beam), channel.size), np.complex64)
            shifted[:, (bins - channel.centre) % channel.size] = beam
            if channel.centre % 2:  # the shift turns half a cycle from one segment to the next
                shifted[start // self.step % 2 :: 2] *= -1
            segments = scipy.fft.ifft(shifted, overwrite_x=True)
        segments *= _taper(channel.size) * np.float32(channel.size / self.size)
        half = channel.size // 2
        samples: NDArray[Any] = (segments[:-1, half:] + segments[1:, :half]).reshape(-1)
        return samples.astype(np.float32) if self.is_sound else samples

    def _bin(self, frequency_hz: float) -> float:
        return (frequency_hz - self._reception.carrier_hz) / self.bin_hz

    def _passed_bins(self, bandwidth_hz: float) -> float:
        return _PASSED * bandwidth_hz / self.bin_hz + 2 * _SKIRT_BINS


def _taper(size: int) -> NDArray[np.float32]:
    """The root of Hann's. Applied twice, its half-overlapped copies add to one."""
    return np.sin(np.pi / size * np.arange(size, dtype=np.float32))
