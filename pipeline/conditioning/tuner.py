"""Picking one band out of a wide capture: a band-pass filter and decimator."""

import math

import numpy as np
from numpy.typing import NDArray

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
        # Loaded here, because it would add half a second to the start of every untuned run.
        from scipy.signal import firwin, kaiserord

        self.decimation = max(1, int(rate_hz / bandwidth_hz))
        band = bandwidth_hz / rate_hz
        needed, beta = kaiserord(_ATTENUATION_DB, 2 * (STOP_EDGE - PASS_EDGE) * band)
        if needed > _MAX_TAPS:
            raise ArraylocError(
                f"--bandwidth {bandwidth_hz:g} Hz needs a filter of {needed:.3g} taps at this "
                f"sample rate, and the limit is {_MAX_TAPS:,}. Widen it."
            )
        self._phases = math.ceil(needed / self.decimation)
        self.length = self._phases * self.decimation
        lowpass = firwin(self.length, (PASS_EDGE + STOP_EDGE) * band, window=("kaiser", beta))
        rows = lowpass.reshape(self._phases, self.decimation)
        # The band-pass filter is the low-pass one times a phasor. Splitting that into a turn within
        # each row and a turn from row to row leaves real taps, at half the multiplications.
        turns = np.exp(-1j * math.tau * offset_hz / rate_hz * np.arange(self.length))
        self._taps = rows[::-1].astype(np.float32)
        self._within_row = turns[: self.decimation, None].astype(np.complex64)
        self._across_rows = turns[:: self.decimation][::-1].astype(np.complex64)

        lagged = rows @ rows.T
        correlations = [np.trace(lagged, lag) for lag in range(1 - self._phases, self._phases)]
        # Filtered noise is not white, so a snapshot is worth less than an independent one.
        self.independent_share = float(np.trace(lagged) ** 2 / np.sum(np.square(correlations)))
        self._channels = channels
        self._batch = max(4 * self._phases, _BATCH_ENTRIES // (channels * self._phases))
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
        # Whole snapshots move as single items, which is several times quicker for few channels.
        items = samples[: count * self.decimation].view(f"V{8 * self._channels}")
        rows = items.reshape(count, self.decimation)

        overlap = self._phases - 1
        sums = np.zeros((count + overlap, self._channels), np.complex64)
        sums[:overlap] = self._pending
        for start in range(0, count, self._batch):
            outputs = self._filter(rows[start : start + self._batch])
            sums[start : start + len(outputs)] += outputs
        self._pending = sums[count:]
        unready = min(self._warming, count)
        self._warming -= unready
        return sums[unready:count]

    def _filter(self, rows: NDArray[np.void]) -> Complexes:
        """Polyphase form: each row of inputs has a share in each of the next `phases` outputs."""
        phases, used = self._phases, len(rows) * self._channels
        shares = np.empty((phases, used + phases * self._channels), np.complex64)
        shares[:, used:] = 0
        columns = np.array(rows.T, order="C").view(np.complex64)
        columns *= self._within_row
        np.matmul(self._taps, columns.view(np.float32), out=shares.view(np.float32)[:, : 2 * used])
        # Read with rows one snapshot shorter, each row of shares lags one more than the last.
        skewed = shares.ravel()[: -phases * self._channels].reshape(phases, -1)
        return (self._across_rows @ skewed).reshape(-1, self._channels)
