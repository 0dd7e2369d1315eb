"""What a recording's SigMF metadata says about the frames that are stored in it."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from pipeline.records import utc_text
from pipeline.step.frame import Frame
from sources.files.notes import Annotation, Notes
from sources.heads import frame_at
from sources.sigmf.metadata import EXTENSION_NAME, EXTENSION_VERSION, Capture, Global, Point
from sources.sigmf.spatial import capture_fields

_SIGMF_VERSION, _SPATIAL_VERSION = "1.2.5", "1.1.0"
_POSE_PERIOD_S = 0.2


@dataclass(frozen=True)
class _Start:
    """Where a capture begins, in the stream and in the file."""

    head: Frame
    stored_before: int


class Captures:
    """Those begun so far. They map the stream's snapshots, which have gaps, to the file's."""

    def __init__(self) -> None:
        self._starts: list[_Start] = []

    def covers(self, last: Frame, frame: Frame) -> bool:
        """Whether the latest capture, which ends with `last`, also describes `frame`."""
        return _continues(last, frame) and not _has_moved(self._starts[-1].head, frame)

    def begin(self, frame: Frame, stored: int) -> Capture:
        """`stored` counts the snapshots in the file, here and below."""
        self._starts.append(_Start(frame_at(frame, frame.first_sample), stored))
        positions = frame.positions_m
        return Capture(
            sample_start=stored,
            global_index=frame.first_sample,
            carrier_hz=frame.carrier_hz,
            time=utc_text(frame.utc_s),
            geometry=None if positions is None else [Point(tuple(p)) for p in positions.tolist()],
            rate_hz=None if frame.rate_hz == self._starts[0].head.rate_hz else frame.rate_hz,
            **capture_fields(frame.pose),
        )

    def fixed_place(self) -> Any:
        """The array's geolocation, if it never changed."""
        first, *rest = (capture_fields(s.head.pose).get("geolocation") for s in self._starts)
        return first if all(place == first for place in rest) else None

    def placed(self, annotations: Iterable[Annotation], stored: int) -> list[dict[str, Any]]:
        """Those that touch the file's samples, in order and cut to them."""
        placed = []
        for note in annotations:
            is_open = note.end_sample is None
            end = note.first_sample + 1 if note.end_sample is None else note.end_sample
            start = self._stored_before(note.first_sample, stored)
            if (count := self._stored_before(end, stored) - start) > 0:
                length = {} if is_open else {"core:sample_count": count}
                placed.append({"core:sample_start": start} | length | note.fields)
        return sorted(placed, key=lambda fields: fields["core:sample_start"])

    def _stored_before(self, sample: int, stored: int) -> int:
        """How many of the stream's snapshots before this one are in the file."""
        starts = self._starts
        following = bisect_right(starts, sample, key=lambda start: start.head.first_sample)
        if not following:
            return 0
        start = starts[following - 1]
        end = starts[following].stored_before if following < len(starts) else stored
        return min(start.stored_before + sample - start.head.first_sample, end)


def global_fields(frame: Frame, notes: Notes) -> dict[str, Any]:
    channels = frame.samples.shape[1]
    has_geometry = frame.positions_m is not None
    keys = [*notes.overall, *(key for note in notes.annotations for key in note.fields)]
    used = sorted({key.partition(":")[0] for key in keys if ":" in key} - {"core"})
    extensions = {name: notes.extensions.get(name, "1.0.0") for name in used}
    extensions[EXTENSION_NAME] = EXTENSION_VERSION
    is_spatial = has_geometry or frame.pose is not None or "spatial" in extensions
    if is_spatial:
        extensions["spatial"] = _SPATIAL_VERSION
    overall = Global(
        datatype="rf32_le" if frame.real else "cf32_le",
        version=_SIGMF_VERSION,
        rate_hz=frame.rate_hz,
        channels=channels,
        recorder="arrayloc",
        elements=channels if is_spatial else None,
        channel_index=0 if is_spatial else None,
        first_sample=frame.first_sample,
        wave_speed_m_s=frame.wave_speed_m_s,
        has_dc=frame.has_dc,
        full_scale=frame.full_scale,
        averaged=frame.averaged,
    )
    declared = [{"name": n, "version": v, "optional": True} for n, v in extensions.items()]
    return msgspec.to_builtins(overall) | notes.overall | {"core:extensions": declared}


def _continues(last: Frame, frame: Frame) -> bool:
    """Whether the capture that `last` is in also describes `frame`."""
    return (
        frame.first_sample == last.first_sample + len(last.samples)
        and (frame.rate_hz, frame.carrier_hz) == (last.rate_hz, last.carrier_hz)
        and (frame.utc_s is None) == (last.utc_s is None)
        and np.array_equal(np.asarray(frame.positions_m), np.asarray(last.positions_m))
    )


def _has_moved(start: Frame, frame: Frame) -> bool:
    """Whether the pose has changed enough since a capture's `start` to begin another."""
    if start.pose is None or frame.pose is None or not frame.rate_hz:
        return start.pose != frame.pose
    is_due = frame.first_sample - start.first_sample >= _POSE_PERIOD_S * frame.rate_hz
    return is_due and start.pose != frame.pose
