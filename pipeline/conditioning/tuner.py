"""Picking one band out of a wide capture: a band-pass filter and decimator."""

import math

import numpy as np

from pipeline.errors import ArraylocError
from pipeline.model.types import Complexes

# In bandwidths from the centre: flat up to the first, and 80 dB down beyond the second.
PASS_EDGE, STOP_EDGE = 0.40, 0.55
_ATTENUATION_DB = 82
_MAX_TAPS = 2**23
_BATCH_ENTRIES = 2**16


class Tuner:
    """Output j is made of inputs [j·decimation, j·decimation + length), however they are framed.

    The band is not shifted to zero. That would turn all channels alike, which no covariance sees.
    """

    def __init__(self, channels: int, rate_hz: float, offset_hz: float, bandwidth_hz: float):
        self.decimation = max(1, int(rate_hz / bandwidth_hz))
        band = bandwidth_hz / rate_hz
        # Kaiser's formulas for a windowed sinc.
        needed = (_ATTENUATION_DB - 8) / (2.285 * math.tau * (STOP_EDGE - PASS_EDGE) * band)
        if needed > _MAX_TAPS:
            raise ArraylocError(
                f"--bandwidth {bandwidth_hz:g} Hz needs a filter of {needed:.3g} taps at this "
                f"sample rate, and the limit is {_MAX_TAPS:,}. Widen it."
            )
        self._phases = math.ceil(needed / self.decimation)
        self.length = self._phases * self.decimation
        times = np.arange(self.length) - (self.length - 1) / 2
        lowpass = np.sinc((PASS_EDGE + STOP_EDGE) * band * times)
        lowpass *= np.kaiser(self.length, 0.1102 * (_ATTENUATION_DB - 8.7))
        lowpass /= lowpass.sum()
        taps = lowpass * np.exp(-1j * math.tau * offset_hz / rate_hz * times)
        self._taps = taps.reshape(self._phases, self.decimation).astype(np.complex64)

        rows = lowpass.reshape(self._phases, self.decimation)
        lagged = rows @ rows.T
        correlations = [np.trace(lagged, lag) for lag in range(1 - self._phases, self._phases)]
        # Filtered noise is not white, so a snapshot is worth less than an independent one.
        self.independent_share = float(np.trace(lagged) ** 2 / np.sum(np.square(correlations)))
        self._channels = channels
        self.restart(0)

    def restart(self, index: int) -> int:
        """The next input has this index. Returns the index of the next output."""
        self._to_skip = -index % self.decimation
        self._spare = np.empty((0, self._channels), np.complex64)
        self._pending = np.zeros((self._phases - 1, self._channels), np.complex64)
        self._warming = self._phases - 1
        return -(-index // self.decimation)

    def push(self, samples: Complexes) -> Complexes:
        skipped = min(self._to_skip, len(samples))
        self._to_skip -= skipped
        samples = samples[skipped:]
        if len(self._spare):
            samples = np.concatenate([self._spare, samples])
        count = len(samples) // self.decimation
        self._spare = samples[count * self.decimation :]
        rows = samples[: count * self.decimation].reshape(count, self.decimation, self._channels)

        # Polyphase form: each row of inputs adds its share to the next `phases` outputs.
        overlap = self._phases - 1
        sums = np.zeros((count + overlap, self._channels), np.complex64)
        sums[:overlap] = self._pending
        batch = max(1, _BATCH_ENTRIES // (self._channels * self._phases))
        for start in range(0, count, batch):
            part = rows[start : start + batch]
            shares = self._taps @ part.transpose(1, 0, 2).reshape(self.decimation, -1)
            for delay, share in enumerate(shares[::-1].reshape(self._phases, len(part), -1)):
                sums[start + delay : start + delay + len(part)] += share
        self._pending = sums[count:]
        unready = min(self._warming, count)
        self._warming -= unready
        return sums[unready:count]
