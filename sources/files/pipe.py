"""Bare interleaved samples from standard input or a FIFO."""

import fcntl
import os
import select
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from io import FileIO

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import ArraylocError
from pipeline.step.frame import Frame
from pipeline.stream.frame_codec import cut
from sources.datatypes import bare_datatype
from sources.files import headerless
from sources.files.segments import check_channels, truncation_warning
from sources.heads import head_frame
from sources.options import SourceOptions

STANDARD_INPUT = "-"

_POLL_S = 0.2
_GATHER_S = 0.01  # the longest that samples wait for others to fill their frame
_PIPE_BYTES = 2**20  # the most that Linux grants by default


class Pipe:
    """A `Source` that can be read once. It loses nothing, so a slow reader holds the writer up."""

    live = False
    length: int | None = None

    def __init__(self, name: str, options: SourceOptions, has_format: Callable[[bytes], bool]):
        """`has_format` tells from the first bytes that they are not bare samples."""
        self._name = "Standard input" if name == STANDARD_INPUT else name
        self._options, self._has_format = options, has_format
        datatype = bare_datatype(options.datatype, name)
        if datatype is None:
            raise ArraylocError(
                f"{self._name} is a pipe, which must carry bare samples. Give --datatype, such as "
                "cf32_le, ci16_le or cu8."
            )
        self._datatype = datatype
        self._channels = options.headerless_channels(self._name)
        check_channels(self._channels, self._name)
        self._file = self._open(name)
        self._position = 0
        self._held = np.empty(0, np.uint8)  # of a snapshot that has not arrived in full
        self._has_ended = False
        self.format = f"{headerless.LABEL} pipe ({datatype.name})"
        self.counters: Counter[str] = Counter()
        self.warnings: list[str] = []

    def _open(self, name: str) -> FileIO:
        try:
            # Opening a FIFO would otherwise wait for its writer, deaf to a request to stop.
            is_standard = name == STANDARD_INPUT
            file = FileIO(os.dup(0) if is_standard else os.open(name, os.O_RDONLY | os.O_NONBLOCK))
        except OSError as error:
            raise ArraylocError(f"Cannot read {name}: {error.strerror}. Check it.") from error
        if file.isatty():
            file.close()
            raise ArraylocError(f"{self._name} is a terminal. Pipe the samples in.")
        with suppress(AttributeError, OSError):  # Only Linux has this, and only for true pipes.
            fcntl.fcntl(file, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        return file

    def frames(self, start: int = 0, stop: int | None = None) -> Iterator[Frame | None]:
        while not self._has_ended and (stop is None or self._position < stop):
            frame, first = self._next_frame(), self._position
            if frame is not None:
                self._position += len(frame.samples)
            if frame is None or self._position <= start:
                yield None
            else:
                yield cut(frame, max(0, start - first), (stop or self._position) - first)
        if self._has_ended and not self._position:
            raise ArraylocError(
                f"{self._name} ended before a whole snapshot came. Check the program that feeds it."
            )

    def _next_frame(self) -> Frame | None:
        snapshot_bytes = self._channels * self._datatype.sample_bytes
        raw = self._gather(self._options.snapshots_per_frame(self._channels) * snapshot_bytes)
        whole, self._held = np.split(raw, [len(raw) - len(raw) % snapshot_bytes])
        if self._has_ended and len(self._held):
            self.warnings.append(truncation_warning(self._name))
        if not len(whole):
            return None
        if not self._position:
            self._check_start(whole)
        datatype = self._datatype.compact() if self._options.compact else self._datatype
        samples = datatype.decode(whole[np.newaxis]).reshape(-1, self._channels)
        return self._options.override(head_frame(datatype, self._position, samples=samples))

    def _gather(self, size: int) -> NDArray[np.uint8]:
        buffer, filled = np.empty(size, np.uint8), len(self._held)
        buffer[:filled] = self._held
        deadline = time.monotonic() + _POLL_S
        while filled < size and (wait_s := deadline - time.monotonic()) > 0:
            if not select.select([self._file], [], [], wait_s)[0]:
                break
            count = self._file.readinto(buffer[filled:].data)
            if count == 0:
                self._has_ended = True
                self._file.close()
                break
            filled += count or 0
            deadline = min(deadline, time.monotonic() + _GATHER_S)
        return buffer[:filled]

    def _check_start(self, raw: NDArray[np.uint8]) -> None:
        if self._has_format(raw.tobytes()):
            raise ArraylocError(
                f"{self._name} starts with a header or with text, but a pipe must carry bare "
                "samples. Save it as a file, and name that."
            )
        samples = self._datatype.decode(raw[np.newaxis]).ravel()
        self.warnings += headerless.miscount_warnings(self._name, samples, self._channels)
