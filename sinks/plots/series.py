"""A log's estimates rearranged into one table for each track, in bounded memory."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pipeline.stream.messages import Message

# Several times what a picture can resolve.
MOST_ESTIMATES = 10_000

_KEYS = (
    "azimuth_deg",
    "azimuth_std_deg",
    "elevation_deg",
    "elevation_std_deg",
    "range_m",
    "range_std_m",
)
_ROW = np.dtype([(name, float) for name in ("time", *_KEYS)])


@dataclass(frozen=True, eq=False)
class Series:
    """Each table has the fields `time` and those of a detection's place. NaN is unknown."""

    time_label: str
    detections: np.ndarray
    tracks: list[tuple[int, np.ndarray]]  # an id recurs where the stream restarted
    truths: list[np.ndarray]


def series_of(estimates: Iterable[Message]) -> Series:
    kept = _thinned(estimates)
    in_seconds = all(estimate["time_s"] is not None for estimate in kept)
    time_key = "time_s" if in_seconds else "end_sample"
    detections = [
        _row(estimate[time_key], place) for estimate in kept for place in estimate["detections"]
    ]
    return Series(
        time_label="time (s)" if in_seconds else "end of window (samples)",
        detections=np.array(detections, dtype=_ROW),
        tracks=_lives(kept, "tracks", time_key),
        truths=[table for _, table in _lives(kept, "truth", time_key)],
    )


def _lives(estimates: list[Message], key: str, time_key: str) -> list[tuple[int, np.ndarray]]:
    """An id and a table for each unbroken presence within one run."""
    lives: list[tuple[int, list[tuple[float, ...]]]] = []
    present: dict[tuple[str | None, int], list[tuple[float, ...]]] = {}
    for estimate in estimates:
        before, present = present, {}
        for place in estimate.get(key) or ():
            name = estimate.get("run"), place["id"]
            rows = present[name] = before.get(name, [])
            if not rows:
                lives.append((place["id"], rows))
            rows.append(_row(estimate[time_key], place))
    return [(number, np.array(rows, dtype=_ROW)) for number, rows in lives]


def _thinned(estimates: Iterable[Message]) -> list[Message]:
    """Every estimate, or every second, fourth, ... as the length demands."""
    kept: list[Message] = []
    stride = 1
    for index, estimate in enumerate(estimates):
        if index % stride == 0:
            kept.append(estimate)
        if len(kept) > MOST_ESTIMATES:
            kept, stride = kept[::2], 2 * stride
    return kept


def _row(time: float, place: Message) -> tuple[float, ...]:
    values = (np.nan if place.get(key) is None else place[key] for key in _KEYS)
    return (time, *values)
