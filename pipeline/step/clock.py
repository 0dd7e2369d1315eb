"""Seconds from a stream's start, when its sample rate may change on the way."""

from collections import deque
from typing import NamedTuple

_REMEMBERED_CHANGES = 2**12  # `batch` tells of a whole piece's changes before it asks


class _Epoch(NamedTuple):
    sample: int
    time_s: float
    rate_hz: float


class SampleClock:
    def __init__(self) -> None:
        self._epochs: deque[_Epoch] = deque(maxlen=_REMEMBERED_CHANGES)

    def observe(self, sample: int, rate_hz: float | None) -> None:
        """The stream has this rate from this sample on. Samples told of before are ignored."""
        if rate_hz is None:
            return
        if not self._epochs:
            self._epochs.append(_Epoch(0, 0.0, rate_hz))
        last = self._epochs[-1]
        if rate_hz != last.rate_hz and sample > last.sample:
            time_s = last.time_s + (sample - last.sample) / last.rate_hz
            self._epochs.append(_Epoch(sample, time_s, rate_hz))

    def time_s(self, sample: float) -> float | None:
        for epoch in reversed(self._epochs):
            if epoch.sample <= sample:
                return epoch.time_s + (sample - epoch.sample) / epoch.rate_hz
        return None
