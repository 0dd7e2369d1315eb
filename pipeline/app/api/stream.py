"""The worker's step, fed from Python."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pipeline.app.api.blocks import frame_of
from pipeline.app.api.keywords import Array, Keywords, numbers
from pipeline.app.api.recording import Recording
from pipeline.app.command import Values
from pipeline.app.options import STEP_OPTIONS
from pipeline.app.settings import step_settings
from pipeline.beamforming.signal import Signal
from pipeline.errors import ArraylocError
from pipeline.records import Estimate
from pipeline.step.frame import Frame
from pipeline.step.step import Step
from sources.position import stated_pose

_STREAMING = Keywords((*STEP_OPTIONS, "position", "heading", "stream"), ("array", "frequency"))


class Stream:
    """Estimates and tracks from blocks of any size: the same that `arrayloc run` would give.

    stream = Stream("kraken:20cm", 433.92e6, rate=2.4e6, window="40ms")
    for estimate in stream.push(block):
        print(estimate.tracks)
    """

    @_STREAMING.document
    def __init__(
        self,
        array: Array | None = None,
        frequency: float | str | None = None,
        *,
        signals: bool = False,
        **options: Any,
    ) -> None:
        """`array` and `frequency` may be left to a recording that is given to `replay`.

        With `signals`, it also forms each track's own signal, for `take_signals`.
        """
        self._values = _STREAMING.values(options, array, frequency)
        self._values.signals = signals
        self._start(self._values)

    def _start(self, values: Values) -> None:
        self._step = Step(step_settings(values), values.stream or "array")
        self._next_sample = 0

    def _process(self, frame: Frame) -> list[Estimate]:
        pose = stated_pose(self._values.position, self._values.heading, frame.pose)
        return self._step.process(frame if pose is frame.pose else replace(frame, pose=pose))

    def push(self, block: ArrayLike, first_sample: int | None = None) -> list[Estimate]:
        """Take the next (snapshots, channels), and return the estimates that they complete.

        After losing samples, give the block's `first_sample`, so that no window spans the gap.
        """
        samples = numbers(block, "samples")
        if not samples.size:
            return []
        if samples.ndim not in (1, 2):
            raise ArraylocError(
                f"The block has the shape {samples.shape}. Give (snapshots, channels)."
            )
        first = self._next_sample if first_sample is None else first_sample
        if first < self._next_sample:
            raise ArraylocError(
                f"first_sample is {first}, but the stream has reached {self._next_sample}. "
                "Give blocks in order."
            )
        # The copy lets the caller fill the same buffer again.
        frame = frame_of(np.atleast_2d(samples), first, copy=True)
        estimates = self._process(frame)
        self._next_sample = first + len(frame.samples)
        return estimates

    def finish(self) -> list[Estimate]:
        """The one estimate of `window="all"`, or of a stream shorter than its window."""
        return self._step.finish()

    def replay(self, recording: Recording) -> Iterator[Estimate]:
        """Start afresh, and run a whole recording, with its gaps, retunes, clock and pose."""
        self._start(recording.completing(self._values))
        for frame in recording.frames():
            yield from self._process(frame)
        yield from self.finish()

    def take_signals(self) -> list[Signal]:
        """The stretches of the tracks' own signals since the last call. `finish` ends them."""
        return self._step.take_signals()

    @property
    def notes(self) -> tuple[str, ...]:
        """What `run` says once: the analysis it chose, and what the array cannot tell apart."""
        return tuple(self._step.notes)
