"""Comparing what a radio delivers with what its sample rate promises."""

import math

_PERIOD_S = 1.0
_JITTER_S = 0.05
_DRIFT = 1e-3  # between two clocks; ten times what a cheap crystal shows


class ShortfallMeter:
    """Buffers delay samples and then catch up, so only the least lag in a period shows a loss."""

    def __init__(self) -> None:
        self._signal_s = 0.0
        self._accounted_s = math.inf  # the lag that is no loss, or has been reported
        self._least_s = math.inf
        self._began_s: float | None = None  # the period's first arrival

    def missed_s(self, now_s: float, signal_s: float) -> float:
        """Note that this much signal has come. Gives what has newly turned out to be missing."""
        self._signal_s += signal_s
        lag_s = now_s - self._signal_s
        self._least_s = min(self._least_s, lag_s)
        self._accounted_s = min(self._accounted_s, lag_s)
        self._began_s = now_s if self._began_s is None else self._began_s
        if (period_s := now_s - self._began_s) < _PERIOD_S:
            return 0.0
        missed_s = self._least_s - self._accounted_s
        self._began_s, self._least_s = None, math.inf
        if missed_s < _JITTER_S:
            self._accounted_s += min(missed_s, _DRIFT * period_s)
            return 0.0
        self._accounted_s += missed_s
        return missed_s
