"""The first stage: reads a source, and sends its frames to a worker."""

import contextlib
import ctypes
import itertools
import math
import time
from collections.abc import Callable, Generator, Iterator
from typing import Any

from pipeline.errors import ArraylocError
from pipeline.limits import USUAL_FRAME_BYTES
from pipeline.parsing.quantities import Span
from pipeline.step.frame import Frame, Source
from pipeline.stream.admission import MAX_LAG_S
from pipeline.stream.frame_codec import FrameDescriber, cut
from pipeline.stream.messages import VERSION, Header, new_run_id, pack_struct
from pipeline.stream.notices import printable
from pipeline.stream.sender import PeerLostError, Sender

PACED_FRAME_S = 0.004
REPLAY_QUEUE_FRAMES = 16
LIVE_QUEUE_BYTES = 128 * 2**20
LIVE_QUEUE_S = 1.0
_CHECK_S = 0.05
_SET_UP_S = 10.0
_TRIM_S = 5.0
_FASTEST_CLOCK = 1.001  # of a radio, against ours


class Producer:
    """`paced` holds each frame back until its last snapshot is due, as if a radio had taken it."""

    def __init__(
        self,
        source: Source,
        sender: Sender,
        stream: str,
        *,
        paced: bool,
        duration_s: float | None,
        stopping: Callable[[], bool],
        start: Span | None = None,
    ) -> None:
        self._source, self._sender, self._stopping = source, sender, stopping
        self._paced, self._start, self._duration_s = paced, start, duration_s
        self._reading = contextlib.ExitStack()
        self._live = sender.live
        self._is_piped = source.length is None and not source.live
        self._identity = {"v": VERSION, "stream": stream, "run": new_run_id(), "live": self._live}
        self._describer = FrameDescriber()
        self._sent = 0
        self._length = source.length
        self._largest_frame_bytes = 0

    def run(self) -> bool:
        """Send the whole source. False if the user stopped it first."""
        with self._reading:
            return self._run()

    def _run(self) -> bool:
        sender = self._sender
        sender.begin(self._live)
        sender.wait_for_receiver()
        checked_at = trimmed_at = time.monotonic()
        timed = self._no_faster() if self._is_piped else self._on_time()
        for frame, ready_at in timed if self._paced else self._at_once():
            if self._stopping():
                return False
            self._send(frame, ready_at)
            if ready_at > checked_at + _CHECK_S:
                checked_at = ready_at
                sender.check()
                if sender.link.departures:
                    sender.redial()  # The next worker should start with fresh samples.
            if self._live and ready_at > trimmed_at + _TRIM_S:
                trimmed_at = ready_at
                _return_freed_memory()
        if self._stopping():
            return False
        end = self._header(time.monotonic(), {"end": True}), b""
        if not (sender.finish(end, patient=True) or self._stopping()):
            raise PeerLostError(f"The stream ended with no worker at {sender.link.endpoint}.")
        return not self._stopping()

    def _at_once(self) -> Iterator[tuple[Frame | None, float]]:
        return ((frame, time.monotonic()) for frame in self._frames(0))

    def _no_faster(self) -> Iterator[tuple[Frame | None, float]]:
        """A pipe cannot skip ahead, and may come from a radio that keeps its own time."""
        due = time.monotonic()
        for frame in self._frames(0):
            if frame is not None:
                signal_s = len(frame.samples) / _rate_for("--realtime", frame)
                due = max(due + signal_s / _FASTEST_CLOCK, time.monotonic() - LIVE_QUEUE_S)
                time.sleep(max(0.0, due - time.monotonic()))
            yield frame, time.monotonic()

    def _on_time(self) -> Iterator[tuple[Frame | None, float]]:
        frames = self._frames(0)
        due = None
        while frame := next(filter(None, frames), None):
            rate_hz = _rate_for("--realtime", frame)
            if due is None:
                yield frame, time.monotonic()
                # The clock starts once the worker has set itself up for this array.
                self._await_first_receipt()
                due = time.monotonic()
                continue
            due += len(frame.samples) / rate_hz
            time.sleep(max(0.0, due - time.monotonic()))
            yield frame, due
            if (late_s := time.monotonic() - due) > MAX_LAG_S:
                reached = frame.first_sample + len(frame.samples)
                skipped = min(round(late_s * rate_hz), (self._length or 2**62) - reached)
                frames = self._frames(reached + skipped)
                self._sent += skipped
                due += late_s

    def _await_first_receipt(self) -> None:
        sender, limit = self._sender, time.monotonic() + _SET_UP_S
        sender.wait_for(
            lambda: sender.receipts or sender.link.departures or time.monotonic() > limit
        )

    def _read(self, start: int) -> Iterator[Frame | None]:
        self._reading.close()
        return self._reading.enter_context(frames_of(self._source, start))

    def _from_start(self, start: Span) -> Iterator[Frame | None]:
        """`start` counts from the source's first snapshot."""
        frames = self._read(0)
        for head in frames:
            if head is not None:
                break
            yield None
        else:
            return
        first = first_wanted(self._source, head, start)
        is_radio = self._source.live and not self._paced
        if is_radio or first <= head.first_sample + len(head.samples):
            frames = itertools.chain([head], frames)
        else:
            frames = self._read(first)
        for frame in frames:
            if frame is None or frame.first_sample + len(frame.samples) <= first:
                yield None
            else:
                yield cut(frame, max(0, first - frame.first_sample), len(frame.samples))

    def _frames(self, start: int) -> Iterator[Frame | None]:
        """The source's frames, cut to size and to the duration."""
        if start and self._length is not None and start >= self._length:
            return
        skipped, self._start = self._start, None
        for frame in self._from_start(skipped) if skipped else self._read(start):
            if frame is None:
                yield None
                continue
            if self._duration_s is not None:
                wanted = max(1, round(self._duration_s * _rate_for("--duration", frame)))
                self._length = min(frame.first_sample + wanted, self._length or 2**62)
                self._duration_s = None
            snapshots, channels = frame.samples.shape
            left = math.inf if self._length is None else self._length - frame.first_sample
            kept = int(min(snapshots, left))
            most = USUAL_FRAME_BYTES // (channels * frame.samples.itemsize)
            if self._paced and frame.rate_hz:
                most = min(most, math.ceil(PACED_FRAME_S * frame.rate_hz))
            for first in range(0, kept, most):
                yield cut(frame, first, min(first + most, kept))
            # At its own end a source is left to finish, as it may still have a warning to add.
            if left <= snapshots and self._length != self._source.length:
                return

    def _send(self, frame: Frame | None, ready_at: float) -> None:
        sender = self._sender
        if frame is None:
            if sender.link.peers:
                sender.offer((self._header(ready_at, {}), b""))
            return
        if self._live and frame.samples.nbytes > self._largest_frame_bytes:
            self._size_live_queue(frame)
        if sender.link.peers:
            # A paced source can wait a little, and then skip in one piece. A radio cannot.
            useful_until = ready_at + (MAX_LAG_S if self._paced and not self._is_piped else 0)
            header = self._header(ready_at, self._describer.fields(frame))
            sender.send((header, frame.samples), useful_until)
        self._sent += len(frame.samples)  # The worker counts what it does not get.

    def _size_live_queue(self, frame: Frame) -> None:
        """ZeroMQ counts messages. Once full it takes none until half empty, so gaps are few."""
        self._largest_frame_bytes = frame.samples.nbytes
        depth = LIVE_QUEUE_BYTES / frame.samples.nbytes
        if frame.rate_hz:
            depth = min(depth, LIVE_QUEUE_S * frame.rate_hz / len(frame.samples))
        # A radio may deliver seconds of signal at once, as many full frames.
        at_least = LIVE_QUEUE_BYTES // USUAL_FRAME_BYTES
        self._sender.set_depth(int(min(max(depth, at_least), 10_000)))

    def _header(self, ready_at: float, fields: dict[str, Any]) -> bytes:
        header = Header(
            **self._identity,  # type: ignore[arg-type]
            **fields,
            sent=self._sent,
            clock_s=ready_at,
            length=self._length,
            counters=self._source.counters,
            warnings=[printable(warning) for warning in self._source.warnings],
        )
        return pack_struct(header)


@contextlib.contextmanager
def frames_of(source: Source, start: int = 0) -> Iterator[Iterator[Frame | None]]:
    """The source's frames, closed afterwards: that is when a radio takes leave of its server."""
    frames = source.frames(start)
    try:
        yield frames
    finally:
        if isinstance(frames, Generator):
            frames.close()


def first_wanted(source: Source, head: Frame, start: Span | None) -> int:
    """The index of the snapshot that lies `start` after the source's first, which is in `head`."""
    first = head.first_sample + (start.snapshots(head.rate_hz) if start else 0)
    if source.length is not None and first >= source.length:
        raise ArraylocError(
            f"The source ends at snapshot {source.length}, before {first}. Give an earlier --start."
        )
    return first


def _return_freed_memory() -> None:
    """glibc would keep the memory of a backlog long after the worker has caught up."""
    with contextlib.suppress(AttributeError):  # Other C libraries lack the function.
        ctypes.CDLL(None).malloc_trim(0)


def _rate_for(option: str, frame: Frame) -> float:
    if frame.rate_hz is None:
        raise ArraylocError(
            f"{option} needs the sample rate, and the source declares none. Give --rate."
        )
    return frame.rate_hz
