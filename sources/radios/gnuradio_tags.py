"""What GNU Radio's rx_rate, rx_freq and rx_time tags say about the samples that follow them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pipeline.step.frame import Frame
from sources.heads import frame_at, positive

# A radio whose clock was never set counts from when it was switched on.
_UTC_RANGE_S = (1e9, 1e10)
# A longer step is the clock being set.
_LONGEST_LOSS_S = 86_400


@dataclass(frozen=True)
class _Stamp:
    """Whole seconds stay apart, as one double cannot resolve a sample of a Unix time."""

    seconds: int
    fraction: float
    sample: int


class TagFollower:
    """`head` describes the next snapshot of the stream."""

    def __init__(self, head: Frame, counters: Counter[str]) -> None:
        self.head = head
        self._counters = counters
        self._stamp: _Stamp | None = None

    def advance(self, snapshots: int) -> None:
        self.head = frame_at(self.head, self.head.first_sample + snapshots)

    def lose(self, snapshots: int) -> None:
        self._counters["lost_snapshots"] += snapshots
        self.advance(snapshots)

    def forget_time(self) -> None:
        self._stamp = None
        self.head = replace(self.head, utc_s=None)

    def apply(self, tags: Mapping[str, Any]) -> None:
        rate_hz = positive(tags.get("rx_rate")) or self.head.rate_hz
        if rate_hz != self.head.rate_hz:
            self._stamp = None
        carrier_hz = positive(tags.get("rx_freq")) or self.head.carrier_hz
        self.head = replace(self.head, rate_hz=rate_hz, carrier_hz=carrier_hz)
        match tags.get("rx_time"):
            case (int(seconds), float(fraction)) if abs(fraction) < _UTC_RANGE_S[1]:
                self._set_time(seconds, fraction)

    def _set_time(self, seconds: int, fraction: float) -> None:
        """After an overflow the radio stamps the next sample, and only that shows the loss."""
        if (last := self._stamp) and (rate_hz := self.head.rate_hz):
            passed_s = (seconds - last.seconds) + (fraction - last.fraction)
            lost = passed_s * rate_hz - (self.head.first_sample - last.sample)
            if 0.5 < lost < min(_LONGEST_LOSS_S * rate_hz, 2**48):
                self.lose(round(lost))
        self._stamp = _Stamp(seconds, fraction, self.head.first_sample)
        is_utc = _UTC_RANGE_S[0] < seconds < _UTC_RANGE_S[1]
        self.head = replace(self.head, utc_s=seconds + fraction if is_utc else None)
