"""A stretch of a source's frames, for the commands that read one without starting the pipeline."""

import itertools
import time
from collections.abc import Generator, Iterator
from dataclasses import replace

from pipeline.errors import ArraylocError
from pipeline.parsing.quantities import Span
from pipeline.step.frame import Frame, Source

PATIENCE_S = 10.0


def excerpt(
    source: Source, start: Span | None = None, length: Span | None = None
) -> Iterator[Frame]:
    """At least one frame. `start` counts from the source's first snapshot."""
    frames = _arriving(source.frames())
    head = next(frames, None)
    if head is None:
        raise ArraylocError("The source holds no samples. Check that the recording is complete.")
    first = head.first_sample + (start.snapshots(head.rate_hz) if start else 0)
    if source.length is not None and first >= source.length:
        raise ArraylocError(
            f"The source ends at snapshot {source.length}, before {first}. Give an earlier --start."
        )
    if start:
        frames.close()
    end = None
    # Radios cannot seek, so what comes before `first` is cut here too.
    for frame in _arriving(source.frames(first)) if start else itertools.chain([head], frames):
        offset = frame.first_sample
        if length and end is None:  # Counted from the data, as `first` may lie in a gap.
            end = max(first, offset) + length.snapshots(frame.rate_hz)
        kept = frame.samples[max(0, first - offset) : None if end is None else max(0, end - offset)]
        if len(kept):
            yield replace(frame, samples=kept, first_sample=max(first, offset))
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
