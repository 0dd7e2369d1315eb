"""UTC for a live source that has no clock."""

import math

from pipeline.step.frame import Frame

_REVIEW_S = 5.0  # long enough for a backlog to drain, so that some frame arrives promptly
_TOLERANCE_S = 0.1
_MOST_EARLY_S = 1.0  # a source further ahead is not bound to real time, like an unpaced simulation


class ArrivalClock:
    """Counts samples from the first frame's arrival, which keeps the network's jitter out.

    It is set again when even the promptest frames disagree with it, as after a loss that the source
    did not notice, or when the sample clock has drifted.
    """

    def __init__(self) -> None:
        self._rate_hz: float | None = None
        self._origin_s = 0.0  # the Unix time of snapshot 0
        self._least_delay_s = math.inf
        self._reviewed_s = 0.0

    def utc_s(self, frame: Frame, now_s: float) -> float:
        """The Unix time of the first snapshot of a frame that has just arrived."""
        if not frame.rate_hz:
            return now_s
        origin_s = now_s - (frame.first_sample + len(frame.samples)) / frame.rate_hz
        if frame.rate_hz != self._rate_hz:
            self._rate_hz, self._origin_s = frame.rate_hz, origin_s
            self._least_delay_s, self._reviewed_s = math.inf, now_s
        self._least_delay_s = min(self._least_delay_s, origin_s - self._origin_s)
        if abs(now_s - self._reviewed_s) > _REVIEW_S:
            if abs(self._least_delay_s) > _TOLERANCE_S and self._least_delay_s > -_MOST_EARLY_S:
                self._origin_s += self._least_delay_s
            self._least_delay_s, self._reviewed_s = math.inf, now_s
        return self._origin_s + frame.first_sample / frame.rate_hz
