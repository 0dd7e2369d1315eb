"""Puts the estimates of every stream on one time scale."""

from datetime import UTC, datetime

from pipeline.fusion.fuser import UPDATE_S
from pipeline.stream.messages import Message


def unix_time(estimate: Message) -> float | None:
    try:
        moment = datetime.fromisoformat(estimate.get("utc") or "")
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        return None


def own_time_s(estimate: Message) -> float:
    """From the stream's start. Without a sample rate, each estimate is an update of its own."""
    time_s = estimate["time_s"]
    return time_s if time_s is not None and abs(time_s) < 1e12 else estimate["seq"] * UPDATE_S


class StreamClock:
    """One stream's times, from the start of all inputs."""

    def __init__(self) -> None:
        self.latest_s: float | None = None
        self._offset_s: float | None = None  # of the stream's own count
        self._own_s = 0.0

    def time_s(self, own_s: float, known_s: float | None, arrival_s: float | None) -> float:
        """`known_s` is by UTC, if the estimate has it.

        Otherwise a live stream counts on from the arrival of its first estimate, and a log from 0,
        with restarted runs laid end to end.
        """
        if known_s is not None:
            self._offset_s = known_s - own_s
        elif self._offset_s is None or own_s < self._own_s:
            self._offset_s = (self.latest_s or 0.0) if arrival_s is None else arrival_s - own_s
        self._own_s, self.latest_s = own_s, own_s + self._offset_s
        return self.latest_s
