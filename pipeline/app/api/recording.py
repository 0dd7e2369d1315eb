"""Any source that `run` can open, from Python."""

import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from os import PathLike, fspath
from typing import Any

import numpy as np

from pipeline.app.api.keywords import Array, Keywords
from pipeline.app.command import Values
from pipeline.app.excerpt import excerpt
from pipeline.app.options import SOURCE_OPTIONS, names
from pipeline.app.settings import layout_of, open_posed
from pipeline.errors import ArraylocError
from pipeline.model.samples import Samples
from pipeline.model.types import Reals
from pipeline.parsing.quantities import SPEED_OF_LIGHT, Span
from pipeline.step.frame import Frame

_READING = Keywords(
    (*SOURCE_OPTIONS, "start", "duration", *names("pose")), ("array", "frequency", "channels")
)


class Recording:
    """What `read` opened. Nothing is held in memory until `samples` is asked for."""

    def __init__(self, files: Sequence[str], values: Values) -> None:
        self._files, self._values = files, values
        self._source = open_posed(files, values)
        length = None if values.duration is None else Span(values.duration, in_seconds=True)
        self._has_end = length is not None or not self._source.live
        self._unread: Iterator[Frame] | None = excerpt(self._source, values.start, length)
        self._head, self._length = next(self._unread), length
        self._layout = layout_of(values)

    def __repr__(self) -> str:
        channels = self._head.samples.shape[1]
        return (
            f"<Recording {self._files[0]!r}: {self._source.format}, {channels} channels, "
            f"frequency_hz={self.frequency_hz}, rate_hz={self.rate_hz}>"
        )

    @property
    def frequency_hz(self) -> float | None:
        """The carrier at the start, if the file or the caller declares it."""
        return self._head.carrier_hz

    @property
    def rate_hz(self) -> float | None:
        return self._head.rate_hz

    @property
    def array(self) -> Reals | None:
        """The elements' positions in metres, (M, 3), if the file or the caller gives them."""
        if self._layout is None:
            return self._head.positions_m
        if not self.frequency_hz:
            return None if self._layout.in_wavelengths else self._layout.positions
        wave_speed = self._head.wave_speed_m_s or SPEED_OF_LIGHT
        return self._layout.metres(wave_speed / self.frequency_hz)

    @cached_property
    def samples(self) -> Samples:
        """All of them, (snapshots, channels), without the gaps: complex64, or float32 if real."""
        self.check_has_end()
        return np.concatenate(list(self.blocks()))

    def blocks(self) -> Iterator[Samples]:
        """The same samples about a megabyte at a time, for files larger than memory."""
        head = self._head
        for frame in self.frames():
            if frame.averaged:
                raise ArraylocError(
                    f"{self._files[0]} holds covariances, not samples. Pass the recording itself "
                    "to `locate` or `Stream.replay`."
                )
            if (frame.carrier_hz, frame.rate_hz) != (head.carrier_hz, head.rate_hz):
                raise ArraylocError(
                    f"{self._files[0]} is retuned at snapshot {frame.first_sample}. Choose one "
                    "tuning with start= and duration=, or pass the recording to `Stream.replay`."
                )
            yield frame.samples.real.copy() if frame.real else frame.samples

    def check_has_end(self) -> None:
        if not self._has_end and self._source.length is None:
            raise ArraylocError(f"{self._files[0]} never ends. Give `read` a duration.")

    def frames(self) -> Iterator[Frame]:
        """The blocks with all that the file says of them, as `locate` and `Stream` take them."""
        # The first pass goes on from the first frame, since a pipe cannot be read again.
        unread, self._unread = self._unread, None
        if unread:
            yield self._head
        else:
            self._source = open_posed(self._files, self._values)
        yield from unread or excerpt(self._source, self._values.start, self._length)
        for text in self._source.warnings:
            warnings.warn(text, stacklevel=3)

    def completing(self, values: Values) -> Values:
        """The values, with the array that `read` was given if they have none."""
        return (
            Values(**vars(values) | {"array": self._values.array})
            if values.array is None
            else values
        )


@_READING.document
def read(
    path: str | PathLike[str] | Sequence[str | PathLike[str]],
    array: Array | None = None,
    frequency: float | str | None = None,
    **options: Any,
) -> Recording:
    """Open anything that `arrayloc run` can: a file, one file for each channel, or "sim:NAME".

    Give `array`, `frequency` and the keywords only where the file does not declare them. What is
    wrong with a file that can still be read comes as a Python warning.
    """
    paths = [path] if isinstance(path, str | PathLike) else path
    return Recording([fspath(one) for one in paths], _READING.values(options, array, frequency))
