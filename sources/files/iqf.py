"""Heimdall's .iqf files: frames as they came from the receiver, usually one to a file."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from sources.heimdall_frames import (
    DATATYPE,
    HEADER_BYTES,
    Header,
    Sequencer,
    overdrive_warning,
    parse_header,
)
from sources.options import SourceOptions
from sources.recording import Block, Recording, Segment, truncation_warning
from sources.regions import Region, whole_file

_FILL_STEP_BYTES = 2**16


def read(path: Path, options: SourceOptions) -> Recording:
    return read_sequence([path], options)


def read_sequence(paths: list[Path], options: SourceOptions) -> Recording:
    counters: Counter[str] = Counter()
    sequencer = Sequencer(counters)
    segments = []
    warnings: list[str] = []
    overdrive_flags = 0
    for path in paths:
        for header, payload in _frames(whole_file(path), warnings):
            if head := sequencer.place(header):
                block = Block(payload, DATATYPE, header.channels, header.snapshots)
                segments.append(Segment(block, head))
                overdrive_flags |= header.overdrive_flags
    if overdrive_flags:
        warnings.append(overdrive_warning(overdrive_flags))
    return Recording("Heimdall .iqf (cf32_le)", segments, options, warnings, counters)


def _frames(rest: Region, warnings: list[str]) -> Iterator[tuple[Header, Region]]:
    while rest.size >= HEADER_BYTES:
        header = parse_header(rest.read(0, HEADER_BYTES), rest.name)
        yield header, rest.part(HEADER_BYTES, header.payload_bytes)
        if rest.size < HEADER_BYTES + header.payload_bytes:
            break
        rest = _after_fill(rest.part(HEADER_BYTES + header.payload_bytes))
    if rest.size:
        warnings.append(truncation_warning(rest.name))


def _after_fill(rest: Region) -> Region:
    """The stock recorder writes its whole buffer, so zeros follow the payload."""
    while rest.read(0, 1) == b"\0":
        raw = rest.read(0, _FILL_STEP_BYTES)
        rest = rest.part(len(raw) - len(raw.lstrip(b"\0")))
    return rest
