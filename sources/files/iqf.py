"""Heimdall's .iqf files: frames as they came from the receiver, usually one to a file."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from sources.files.byte_ranges import ByteRange, whole_file
from sources.files.segments import FileSource, SampleBytes, Segment, truncation_warning
from sources.options import SourceOptions
from sources.radios.heimdall_frames import (
    DATATYPE,
    HEADER_BYTES,
    FrameHeader,
    Sequencer,
    overdrive_warning,
    parse_header,
)

_FILL_STEP_BYTES = 2**16


def read(path: Path, options: SourceOptions) -> FileSource:
    return read_sequence([path], options)


def read_sequence(paths: list[Path], options: SourceOptions) -> FileSource:
    counters: Counter[str] = Counter()
    sequencer = Sequencer(counters)
    segments = []
    warnings: list[str] = []
    overdrive_flags = 0
    files = [whole_file(path) for path in paths]
    for file in files:
        for header, payload in _frames(file, warnings):
            if head := sequencer.place(header):
                block = SampleBytes(payload, DATATYPE, header.channels, header.snapshots)
                segments.append(Segment(block, head))
                overdrive_flags |= header.overdrive_flags
    if overdrive_flags:
        warnings.append(overdrive_warning(overdrive_flags))
    label = "Heimdall .iqf (cf32_le)"
    return FileSource(label, segments, options, warnings, counters, files=[*files])


def _frames(rest: ByteRange, warnings: list[str]) -> Iterator[tuple[FrameHeader, ByteRange]]:
    while rest.size >= HEADER_BYTES:
        header = parse_header(rest.read(0, HEADER_BYTES), rest.name)
        yield header, rest.part(HEADER_BYTES, header.payload_bytes)
        if rest.size < HEADER_BYTES + header.payload_bytes:
            break
        rest = _after_fill(rest.part(HEADER_BYTES + header.payload_bytes))
    if rest.size:
        warnings.append(truncation_warning(rest.name))


def _after_fill(rest: ByteRange) -> ByteRange:
    """The stock recorder writes its whole buffer, so zeros follow the payload."""
    while rest.read(0, 1) == b"\0":
        raw = rest.read(0, _FILL_STEP_BYTES)
        rest = rest.part(len(raw) - len(raw.lstrip(b"\0")))
    return rest
