"""Several recordings, side by side, as the channels of one array."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_

import numpy as np

from pipeline.errors import ArraylocError
from pipeline.model.types import Complexes
from pipeline.step.frame import Frame
from sources.files.segments import FileSource, Segment, Store, check_channels
from sources.heads import frame_at
from sources.options import SourceOptions

# Each channel's tuner may report its own rounding of one setting.
_SAME_SETTING = 1e-7


@dataclass(frozen=True)
class _SideBySide:
    parts: list[tuple[Store, int]]  # each with the index in it of the first common snapshot
    channels: int
    snapshots: int
    scattered = True

    def read(self, start: int, count: int) -> Complexes:
        return np.hstack([store.read(skip + start, count) for store, skip in self.parts])


def join(format_name: str, parts: Mapping[str, FileSource], options: SourceOptions) -> FileSource:
    """The snapshots that all parts hold, aligned by the receiver's own sample index."""
    recordings = list(parts.values())
    for name, recording in parts.items():
        if not recording.segments:
            raise ArraylocError(f"{name} holds no whole snapshot of data. Leave it out.")
    origin = max(recording.origin for recording in recordings)
    warnings = [warning for recording in recordings for warning in recording.warnings]
    segments = []
    for first, end, pieces in _overlaps(recordings, origin):
        heads = [frame_at(options.override(piece.head), first) for piece in pieces]
        warnings += _check_agreement(list(parts), heads)
        channels = sum(piece.store.channels for piece in pieces)
        check_channels(channels, format_name)
        stores = [(piece.store, first - piece.head.first_sample) for piece in pieces]
        segments.append(Segment(_SideBySide(stores, channels, end - first), _joined_head(heads)))
    lengths = {name: sum(s.store.snapshots for s in part.segments) for name, part in parts.items()}
    common = sum(segment.store.snapshots for segment in segments)
    if common < max(lengths.values()):
        shortest = min(lengths, key=lengths.__getitem__)
        warnings.append(
            f"The channels differ in length, as if truncated ({shortest} is the shortest). "
            f"Only the {common} snapshots that all of them hold are read."
        )
    counters: Counter[str] = Counter()
    for recording in recordings:
        counters |= recording.counters
    files = [file for recording in recordings for file in recording.files]
    notes = reduce(or_, (part.notes.shifted(part.origin - origin) for part in recordings))
    warnings = list(dict.fromkeys(warnings))
    return FileSource(format_name, segments, options, warnings, counters, origin, files, notes)


def _overlaps(
    recordings: list[FileSource], origin: int
) -> Iterator[tuple[int, int, list[Segment]]]:
    """Each stretch [first, end) that one segment of every recording covers."""
    queues = [_counted_from(origin, recording) for recording in recordings]
    while all(queues):
        pieces = [queue[-1] for queue in queues]
        first = max(piece.head.first_sample for piece in pieces)
        end = min(piece.end for piece in pieces)
        if first < end:
            yield first, end, pieces
        for queue in queues:
            if queue[-1].end == end:
                queue.pop()


def _counted_from(origin: int, recording: FileSource) -> list[Segment]:
    """The segments, last first, with their indices counted from another origin."""
    shift = recording.origin - origin
    return [
        Segment(s.store, replace(s.head, first_sample=s.head.first_sample + shift))
        for s in reversed(recording.segments)
    ]


def _check_agreement(names: list[str], heads: list[Frame]) -> list[str]:
    """Refuses channels that cannot be coherent, and warns of those that may not be."""
    if len({head.real for head in heads}) > 1:
        raise ArraylocError(f"{names[0]} and the rest mix real and I/Q samples. Use one kind.")
    for field, quantity in (("rate_hz", "sample rate"), ("carrier_hz", "frequency")):
        declared = sorted(
            (value, name)
            for name, head in zip(names, heads, strict=True)
            if (value := getattr(head, field)) is not None
        )
        if declared and not math.isclose(declared[0][0], declared[-1][0], rel_tol=_SAME_SETTING):
            (low, one), (high, other) = declared[0], declared[-1]
            raise ArraylocError(
                f"{one} has a {quantity} of {low:.10g} Hz and {other} of {high:.10g} Hz, so they "
                "are not channels of one capture. Name only files that were recorded together."
            )
    times = [head.utc_s for head in heads if head.utc_s is not None]
    # Unix times as doubles are only good to a quarter of a microsecond.
    if times and max(times) - min(times) > max(1e-6, 1 / (heads[0].rate_hz or math.inf)):
        return ["The channels declare different start times, so they may be out of step."]
    return []


def _joined_head(heads: list[Frame]) -> Frame:
    positions = [head.positions_m for head in heads if head.positions_m is not None]
    limits = {head.full_scale for head in heads}
    return replace(
        heads[0],
        rate_hz=next((head.rate_hz for head in heads if head.rate_hz), None),
        carrier_hz=next((head.carrier_hz for head in heads if head.carrier_hz), None),
        positions_m=np.vstack(positions) if len(positions) == len(heads) else None,
        has_dc=any(head.has_dc for head in heads),
        full_scale=limits.pop() if len(limits) == 1 else None,
    )
