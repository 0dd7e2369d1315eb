"""A stretch of a source's frames, for the commands that read one without starting the pipeline."""

import itertools
import time
from collections.abc import Generator, Iterator

from pipeline.errors import ArraylocError
from pipeline.parsing.quantities import Span
from pipeline.step.frame import Frame, Source
from pipeline.stream.frame_codec import cut
from pipeline.stream.producer import first_wanted

PATIENCE_S = 10.0


def excerpt(
    source: Source, start: Span | None = None, length: Span | None = None
) -> Generator[Frame, None, None]:
    """At least one frame. `start` counts from the source's first snapshot."""
    frames = _arriving(source.frames())
    head = next(frames, None)
    if head is None:
        raise ArraylocError("The source holds no samples. Check that the recording is complete.")
    first = first_wanted(source, head, start)
    seeks = first > head.first_sample + len(head.samples)
    if seeks:
        frames.close()
    end = None
    # Radios cannot seek, so what comes before `first` is cut here too.
    for frame in _arriving(source.frames(first)) if seeks else itertools.chain([head], frames):
        offset = frame.first_sample
        if length and end is None:  # Counted from the data, as `first` may lie in a gap.
            end = max(first, offset) + length.snapshots(frame.rate_hz)
        stop = len(frame.samples) if end is None else min(len(frame.samples), end - offset)
        if (skipped := max(0, first - offset)) < stop:
            yield cut(frame, skipped, stop)
        if end is not None and offset + len(frame.samples) >= end:
            return


def _arriving(frames: Iterator[Frame | None]) -> Generator[Frame, None, None]:
    heard_s = time.monotonic()
    for frame in frames:
        if frame is not None:
            yield frame
            heard_s = time.monotonic()
        elif time.monotonic() - heard_s > PATIENCE_S:
            raise ArraylocError(
                f"The source has sent nothing for {PATIENCE_S:g} s. Check its address, and that "
                "it is running."
            )
