"""A log's estimates rearranged into one table for each track, in bounded memory."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from pipeline.stream.messages import Message
from sinks.thinned import Thinned

# Several times what a picture can resolve.
MOST_ESTIMATES = 10_000

_KEYS = (
    "azimuth_deg",
    "azimuth_std_deg",
    "elevation_deg",
    "elevation_std_deg",
    "range_m",
    "range_std_m",
    "frequency_hz",
    "bandwidth_hz",
)
_ROW = np.dtype([(name, float) for name in ("time", *_KEYS)])


@dataclass(frozen=True, eq=False)
class Series:
    """Each table has the fields `time` and those of a detection's place. NaN is unknown."""

    time_label: str
    detections: np.ndarray
    tracks: list[tuple[int, np.ndarray]]  # an id recurs where the stream restarted
    truths: list[np.ndarray]
    restarts: list[float]
    is_scan: bool


def series_of(estimates: Iterable[Message]) -> Series:
    thinned: Thinned[Message] = Thinned(MOST_ESTIMATES)
    for estimate in estimates:
        thinned.add(estimate)
    kept = thinned.items
    in_seconds = all(estimate["time_s"] is not None for estimate in kept)
    moments = list(_end_to_end(kept, "time_s" if in_seconds else "end_sample"))
    detections = [_row(at.time, place) for at in moments for place in at.estimate["detections"]]
    return Series(
        time_label="time (s)" if in_seconds else "end of window (samples)",
        detections=np.array(detections, dtype=_ROW),
        tracks=_lives(moments, "tracks"),
        truths=[table for _, table in _lives(moments, "truth")],
        restarts=[now.time for before, now in pairwise(moments) if now.lap != before.lap],
        is_scan=any(_has_several_frequencies(estimate) for estimate in kept),
    )


class _Moment(NamedTuple):
    time: float
    lap: int  # counts the restarts
    estimate: Message


def _end_to_end(estimates: list[Message], time_key: str) -> Iterator[_Moment]:
    """A run whose clock starts again follows the one before, a usual step after its end."""
    steps = [b[time_key] - a[time_key] for a, b in pairwise(estimates)]
    usual_step = median([step for step in steps if step > 0] or [1])
    offset, lap = 0.0, 0
    for before, estimate in zip([None, *estimates], estimates, strict=False):
        if before is not None:
            step = estimate[time_key] - before[time_key]
            if step < 0 or estimate.get("run") != before.get("run"):
                offset, lap = offset + (usual_step - step if step <= 0 else 0), lap + 1
        yield _Moment(estimate[time_key] + offset, lap, estimate)


def _lives(moments: list[_Moment], key: str) -> list[tuple[int, np.ndarray]]:
    """An id and a table for each unbroken presence within one run."""
    lives: list[tuple[int, list[tuple[float, ...]]]] = []
    present: dict[tuple[int, int], list[tuple[float, ...]]] = {}
    for time, lap, estimate in moments:
        before, present = present, {}
        for place in estimate.get(key) or ():
            name = lap, place["id"]
            rows = present[name] = before.get(name, [])
            if not rows:
                lives.append((place["id"], rows))
            rows.append(_row(time, place))
    return [(number, np.array(rows, dtype=_ROW)) for number, rows in lives]


def _has_several_frequencies(estimate: Message) -> bool:
    places = [*estimate["detections"], *estimate["tracks"]]
    return len({place.get("frequency_hz") for place in places} - {None}) > 1


def _row(time: float, place: Message) -> tuple[float, ...]:
    values = (np.nan if place.get(key) is None else place[key] for key in _KEYS)
    return (time, *values)
