"""A logged journey, looked up by UTC."""

from bisect import bisect_right
from collections.abc import Iterable
from datetime import UTC, datetime

from pipeline.errors import ArraylocError
from pipeline.model.pose import Pose
from sources.position.readings import NO_HEADING, STALE_S, Reading

MAX_GAP_S = 10.0  # track loggers thin their points; a longer gap could hide a whole turn


class Journey:
    live = False

    def __init__(self, readings: Iterable[Reading], name: str) -> None:
        by_time = {reading.time_s: reading for reading in readings}
        if not by_time:
            raise ArraylocError(
                f"{name} holds no position with a date and time. Give --gps a GPX track with "
                "times, an NMEA log with RMC or ZDA sentences, or gpsd."
            )
        self._name = name
        self._times = sorted(by_time)
        self._readings = [by_time[time_s] for time_s in self._times]

    def pose_at(self, utc_s: float | None) -> tuple[Pose, str | None]:
        if utc_s is None:
            raise ArraylocError(
                f"{self._name} is matched to the samples by UTC, and the source has no clock. Use "
                "a recording with a start time, such as SigMF with core:datetime, or --position."
            )
        times = self._times
        after = bisect_right(times, utc_s)
        if self._are_joined(after - 1, after):
            share = (utc_s - times[after - 1]) / (times[after] - times[after - 1])
            pose = self._reading(after - 1).pose().towards(self._reading(after).pose(), share)
        else:
            around = range(max(after - 1, 0), min(after + 1, len(times)))
            nearest = min(around, key=lambda index: abs(times[index] - utc_s))
            if abs(utc_s - times[nearest]) > STALE_S:
                return Pose(), self._why_stale(is_inside=len(around) == 2)
            pose = self._reading(nearest).pose(utc_s - times[nearest])
        return pose, NO_HEADING if pose.heading_deg is None else None

    def close(self) -> None:
        """The file has been read whole."""

    def _are_joined(self, first: int, second: int) -> bool:
        times = self._times
        return first >= 0 and second < len(times) and times[second] - times[first] <= MAX_GAP_S

    def _reading(self, index: int) -> Reading:
        before = index - self._are_joined(index - 1, index)
        after = index + self._are_joined(index, index + 1)
        return self._readings[index].with_course(self._readings[before], self._readings[after])

    def _why_stale(self, is_inside: bool) -> str:
        if is_inside:
            return f"There are no bearings, as the GPS fix is stale: {self._name} has a gap here."
        first, last = (datetime.fromtimestamp(self._times[end], UTC) for end in (0, -1))
        return (
            f"There are no bearings, as the GPS fix is stale: {self._name} covers only "
            f"{first:%Y-%m-%d %H:%M:%S} to {last:%Y-%m-%d %H:%M:%S} UTC. Check the source's clock."
        )
