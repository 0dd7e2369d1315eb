"""The messages of GNU Radio's ZMQ stream sinks: bare items, or items after a header of tags."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from pipeline.errors import ArraylocError
from pipeline.model.types import Complexes
from pipeline.step.frame import Frame
from sources.datatypes import Datatype
from sources.heads import head_frame
from sources.radios.gnuradio_tags import TagFollower
from sources.radios.pmt import PmtError, PmtReader

_TAGGED = b"\xf0\x5f\x01"  # the magic number, then version 1
_STEPS_TO_BE_SURE = 3
_LONGEST_LOSS = 2**40

_Tags = dict[int, dict[str, Any]]  # by item index


class MalformedMessageError(ValueError):
    """One message cannot be used, though the next may be."""


def split_tags(message: memoryview) -> tuple[int | None, _Tags, memoryview]:
    """The first item's index and the tags, where there is a header, and the items."""
    if message[: len(_TAGGED)] != _TAGGED:
        return None, {}, message
    reader = PmtReader(message, len(_TAGGED))
    tags: _Tags = {}
    try:
        index, count = reader.unpack("<QQ")
        for _ in range(count):
            (at,) = reader.unpack("<Q")
            key, value, _source = reader.value(), reader.value(), reader.value()
            if isinstance(key, str) and key.startswith("rx_"):
                tags.setdefault(at, {})[key] = value
    except PmtError as error:
        raise MalformedMessageError(f"A message's tag header is damaged: {error}.") from error
    return index, tags, message[reader.at :]


class MessageDecoder:
    """Turns one sink's messages into frames, using its item index to see what was lost."""

    def __init__(
        self,
        datatype: Datatype,
        channels: int,
        counters: Counter[str],
        rate_hz: float | None = None,
    ) -> None:
        self.unsure_of_channels = False  # a snapshot was cut, and no index says where
        self.follower = TagFollower(head_frame(datatype), counters, rate_hz)
        self._datatype = datatype
        self._remainder = np.empty(0, np.uint8)  # of a snapshot that the last message cut
        self._channels = channels
        self._counters = counters
        self._last: tuple[int, int] | None = None  # a message's item index and its samples
        self._vector_length = channels
        self._lengths_seen: Counter[int] = Counter()

    def decode(self, message: memoryview) -> list[Frame]:
        index, tags, items = split_tags(message)
        size = self._datatype.sample_bytes
        if len(items) % size:
            self.follower.advance(1)
            raise MalformedMessageError(
                f"A message is not whole samples of {self._datatype.name}. Check --datatype."
            )
        skip = 0 if index is None else self._follow_index(index, len(items) // size)
        lead = len(self._remainder) // size - skip  # the samples that come before item `index`
        # Joining also copies, which a tag header makes necessary by leaving the items unaligned.
        raw = np.concatenate([self._remainder, np.frombuffer(items, np.uint8)[skip * size :]])
        snapshots = len(raw) // (size * self._channels)
        raw, self._remainder = np.split(raw, [snapshots * size * self._channels])
        self.unsure_of_channels = index is None and len(self._remainder) > 0
        block = self._datatype.decode(raw[np.newaxis]).reshape(snapshots, self._channels)
        by_snapshot: _Tags = {0: {}}
        for at in sorted(tags):
            sample = lead + (at - (index or 0)) * self._vector_length
            snapshot = min(max(0, sample // self._channels), snapshots)
            by_snapshot.setdefault(snapshot, {}).update(tags[at])
        return self._cut_at_tags(block, by_snapshot)

    def _cut_at_tags(self, block: Complexes, tags: _Tags) -> list[Frame]:
        frames = []
        for start, end in pairwise([*tags, len(block)]):
            if tags[start]:
                self.follower.apply(tags[start])
            if end > start:
                frames.append(replace(self.follower.head, samples=block[start:end]))
                self.follower.advance(end - start)
        return frames

    def forget_index(self) -> None:
        """On a new connection, the sender may be another run of the flowgraph."""
        self._last, self._remainder = None, self._remainder[:0]
        self.follower.forget_time()

    def _follow_index(self, index: int, samples: int) -> int:
        """Accounts for any loss, and gives the samples to skip so as to start at channel 0."""
        last, self._last = self._last, (index, samples)
        lost = 0
        if last is not None:
            items, last_samples = index - last[0], last[1]
            if items > 0 and last_samples and last_samples % items == 0:
                self._learn_vector_length(last_samples // items)
            lost = items * self._vector_length - last_samples
        channel = index * self._vector_length % self._channels
        held = len(self._remainder) // self._datatype.sample_bytes
        if not lost and channel == held:
            return 0
        self._remainder = self._remainder[:0]
        skip = -channel % self._channels
        if 0 <= lost < _LONGEST_LOSS:
            self.follower.lose(max(1, (held + lost + skip) // self._channels))
        else:
            self._counters["source_restarts"] += 1
            self.follower.advance(1)
            self.follower.forget_time()
        return skip

    def _learn_vector_length(self, length: int) -> None:
        """An item is a snapshot after Streams to Vector, and one sample after Interleave.

        Lost messages only ever make items look shorter than they are.
        """
        self._lengths_seen[length] += 1
        longest = max(self._lengths_seen)
        if self._channels in self._lengths_seen or longest == 1:
            self._vector_length = 1 if longest == 1 else self._channels
        elif self._lengths_seen[longest] >= _STEPS_TO_BE_SURE:
            raise ArraylocError(
                f"GNU Radio sends vectors of {longest} samples of {self._datatype.name}, but "
                f"{self._channels} channels are expected. Correct --array, --datatype or the "
                "sink's vector length."
            )
