"""The one mechanism behind every file format: segments of samples, each at a known place.

A reader only parses headers and lists segments. Framing, seeking and decoding happen here.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from pipeline.errors import ArraylocError
from pipeline.limits import MAX_CHANNELS, SAMPLE_BYTES
from pipeline.model.samples import Samples
from pipeline.model.types import Complexes
from pipeline.step.frame import Frame
from sources.datatypes import Datatype
from sources.files.byte_ranges import ByteRange
from sources.files.notes import Notes
from sources.heads import frame_at
from sources.options import SourceOptions

_PROBED_VALUES = 2**15


class Store(Protocol):
    """Snapshots that can be read in any order."""

    @property
    def channels(self) -> int: ...

    @property
    def snapshots(self) -> int: ...

    @property
    def scattered(self) -> bool:
        """Whether each channel is stored apart from the others."""
        ...

    def read(self, start: int, count: int) -> Complexes:
        """A new C-contiguous complex64 array, (count, channels)."""
        ...


class Growing(Protocol):
    """A file or a folder that a recorder may still be writing."""

    @property
    def name(self) -> str: ...

    def growth(self) -> int:
        """In bytes, since it was opened."""
        ...


@dataclass(frozen=True)
class SampleBytes:
    """Samples in a run of bytes: snapshot after snapshot, or else channel after channel."""

    extent: ByteRange
    datatype: Datatype
    channels: int
    channel_length: int | None = None  # in samples, where whole channels follow each other

    def __post_init__(self) -> None:
        check_channels(self.channels, self.extent.name)

    @property
    def snapshots(self) -> int:
        """Those that are whole, however early the bytes end."""
        samples = self.extent.size // self.datatype.sample_bytes
        if self.channel_length is None:
            return samples // self.channels
        in_last_channel = samples - (self.channels - 1) * self.channel_length
        return max(0, min(in_last_channel, self.channel_length))

    @property
    def scattered(self) -> bool:
        return self.channel_length is not None

    @property
    def ends_mid_snapshot(self) -> bool:
        return self.extent.size % (self.channels * self.datatype.sample_bytes) != 0

    def read(self, start: int, count: int) -> Samples:
        size = self.datatype.sample_bytes
        if self.channel_length is None:
            raw = self.extent.read_rows(
                [start * self.channels * size], count * self.channels * size
            )
            return self.datatype.decode(raw).reshape(count, self.channels)
        starts = range(start * size, self.extent.size, self.channel_length * size)
        raw = self.extent.read_rows(starts[: self.channels], count * size)
        return self.datatype.decode_channels(raw)


@dataclass(frozen=True)
class Segment:
    """Consecutive snapshots. `head` is the frame they start with, without its samples."""

    store: Store
    head: Frame

    @property
    def end(self) -> int:
        return self.head.first_sample + self.store.snapshots


@dataclass
class FileSource:
    """A `Source` over segments that are in order and do not overlap."""

    format: str
    segments: list[Segment]
    options: SourceOptions
    warnings: list[str] = field(default_factory=list)
    counters: Counter[str] = field(default_factory=Counter)
    origin: int = 0  # the receiver's own index of snapshot 0, which aligns one file with another
    files: list[Growing] = field(default_factory=list)
    notes: Notes = field(default_factory=Notes)
    live: bool = field(default=False, init=False)
    length: int | None = field(init=False)

    def __post_init__(self) -> None:
        self.segments = [segment for segment in self.segments if segment.store.snapshots]
        self.length = self.segments[-1].end if self.segments else 0
        self.counters = +self.counters

    def frames(self, start: int = 0, stop: int | None = None) -> Iterator[Frame]:
        for stored in self.segments:
            segment, sample_bytes = _as_read(stored, self.options.compact)
            head, store = self.options.override(segment.head), segment.store
            size = self.options.snapshots_per_frame(store.channels, store.scattered, sample_bytes)
            end = segment.end if stop is None else min(segment.end, stop)
            for first in range(max(start, head.first_sample), end, size):
                samples = store.read(first - head.first_sample, min(size, end - first))
                yield frame_at(head, first, samples)
        if stop is None:
            self._report_growth()

    def _report_growth(self) -> None:
        grown = {file.name: size for file in self.files if (size := file.growth())}
        if grown and not self.counters["unread_bytes"]:
            self.warnings.append(
                f"{next(iter(grown))} grew while it was read, and what was added is left out. Run "
                "again once it is complete, or pipe the samples in."
            )
        if grown:
            self.counters["unread_bytes"] = sum(grown.values())


def _as_read(segment: Segment, compact: bool) -> tuple[Segment, int]:
    """The segment, in integers if that is wanted and possible, and the bytes of a sample."""
    store, head = segment.store, segment.head
    if not (compact and isinstance(store, SampleBytes) and store.datatype.compact().is_compact):
        return segment, SAMPLE_BYTES
    datatype = store.datatype.compact()
    head = replace(head, full_scale=head.full_scale and head.full_scale / store.datatype.scale)
    return Segment(replace(store, datatype=datatype), head), datatype.sample_bytes


def first_snapshots(store: Store) -> Complexes:
    """Enough of them to judge how they are laid out."""
    count = min(store.snapshots, _PROBED_VALUES // store.channels)
    return store.read(0, count) if count else np.empty((0, store.channels), np.complex64)


def check_channels(channels: int, name: str) -> None:
    if not 1 <= channels <= MAX_CHANNELS:
        raise ArraylocError(
            f"{name} would have {channels} channels, and the limit is 1 to {MAX_CHANNELS}. Check "
            "that it is a recording of an array, and not damaged."
        )


def truncation_warning(name: str) -> str:
    return f"{name} is truncated. It is read to its last whole snapshot."
