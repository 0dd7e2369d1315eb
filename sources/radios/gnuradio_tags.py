"""What GNU Radio's rx_rate, rx_freq and rx_time tags say about the samples that follow them."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pipeline.step.frame import Frame
from sources.heads import frame_at, positive

RATE_CURE = "If the flowgraph resamples, give the rate after that with --rate."

# A radio whose clock was never set counts from when it was switched on.
_UTC_RANGE_S = (1e9, 1e10)
# A longer step is the clock being set.
_LONGEST_LOSS_S = 86_400
_SAME_RATE = 0.01


@dataclass(frozen=True)
class _Stamp:
    """Whole seconds stay apart, as one double cannot resolve a sample of a Unix time."""

    seconds: int
    fraction: float
    sample: int


class TagFollower:
    """`head` describes the next snapshot of the stream.

    GNU Radio passes rx_rate unchanged through a decimating filter, so the user's rate overrules it.
    """

    def __init__(self, head: Frame, counters: Counter[str], rate_hz: float | None = None) -> None:
        self.head = replace(head, rate_hz=rate_hz)
        self.doubt: str | None = None  # about the rate, from the latest time stamp
        self._given_hz = rate_hz
        self._tagged_hz: float | None = None
        self._clock_hz: float | None = None  # the rate between the last two stamps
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
        self._tagged_hz = positive(tags.get("rx_rate")) or self._tagged_hz
        rate_hz = self._given_hz or self._tagged_hz
        if rate_hz != self.head.rate_hz:
            self._stamp = None
        carrier_hz = positive(tags.get("rx_freq")) or self.head.carrier_hz
        self.head = replace(self.head, rate_hz=rate_hz, carrier_hz=carrier_hz)
        match tags.get("rx_time"):
            case (int(seconds), float(fraction)) if abs(fraction) < _UTC_RANGE_S[1]:
                self._set_time(seconds, fraction)

    def _set_time(self, seconds: int, fraction: float) -> None:
        """After an overflow the radio stamps the next sample, and only that shows the loss."""
        last, self._stamp = self._stamp, _Stamp(seconds, fraction, self.head.first_sample)
        if last and (rate_hz := self.head.rate_hz):
            passed_s = (seconds - last.seconds) + (fraction - last.fraction)
            counted = self.head.first_sample - last.sample
            if counted and passed_s > 0 and self._is_counted(counted / passed_s, rate_hz):
                return
            lost = passed_s * rate_hz - counted
            if 0.5 < lost < min(_LONGEST_LOSS_S * rate_hz, 2**48):
                self.lose(round(lost))
                self._stamp = _Stamp(seconds, fraction, self.head.first_sample)
        is_utc = _UTC_RANGE_S[0] < seconds < _UTC_RANGE_S[1]
        self.head = replace(self.head, utc_s=seconds + fraction if is_utc else None)

    def _is_counted(self, clock_hz: float, rate_hz: float) -> bool:
        """Whether a stamp is only the count of samples over a tagged rate that is overruled.

        Also doubts the rate if two stamps running show the same other one, as overflows do not.
        """
        before_hz, self._clock_hz, self.doubt = self._clock_hz, clock_hz, None
        if _agree(clock_hz, rate_hz):
            return False
        if _agree(clock_hz, self._tagged_hz):
            self.doubt = (
                f"The time stamps follow the rx_rate tag of {self._tagged_hz:.7g} Hz, and not "
                "--rate, so only the first is used."
            )
            return True
        if _agree(clock_hz, before_hz) or clock_hz > rate_hz:
            self.doubt = (
                f"By the radio's clock about {float(f'{clock_hz:.3g}'):.7g} samples come in a "
                f"second, but the rate is declared as {rate_hz:.7g} Hz. {RATE_CURE}"
            )
        return False


def _agree(rate_hz: float, other_hz: float | None) -> bool:
    return other_hz is not None and math.isclose(rate_hz, other_hz, rel_tol=_SAME_RATE)
