"""GNU Radio's File Meta Sink, with its headers among the samples or detached in FILE.hdr."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.errors import ArraylocError
from sources.datatypes import Datatype, converter_datatype
from sources.files.byte_ranges import ByteRange, whole_file
from sources.files.segments import FileSource, SampleBytes, Segment, truncation_warning
from sources.heads import head_frame
from sources.options import SourceOptions
from sources.radios.gnuradio_tags import TagFollower
from sources.radios.pmt import PmtError, PmtReader

HEADER_SUFFIX = ".hdr"

_FIXED_HEADER_BYTES = 149
_MAX_HEADER_BYTES = 2**20
# By GNU Radio's type number, in which 2 stands for both int and long.
_COMPONENTS = {0: ("i", 8), 1: ("i", 16), 2: ("i", 32), 3: ("i", 32), 5: ("f", 32), 6: ("f", 64)}


@dataclass(frozen=True)
class _SegmentHeader:
    size: int
    data_bytes: int
    datatype: Datatype
    vector_length: int
    tags: dict[str, Any]


def has_detached_header(path: Path) -> bool:
    header = path.with_name(path.name + HEADER_SUFFIX)
    return header.is_file() and whole_file(header).read(1, 3) == b"\x07\x02\0"


def read(path: Path, options: SourceOptions) -> FileSource:
    if path.suffix.lower() == HEADER_SUFFIX:
        path = path.with_suffix("")
    pieces, complete = _pieces(path)
    first = pieces[0][0]
    warnings = [] if complete else [truncation_warning(path.name)]
    # A stream that was interleaved, not made into vectors, does not declare its channels.
    channels = first.vector_length if first.vector_length > 1 else options.known_channels() or 1
    interleaved = channels != first.vector_length
    if interleaved:
        warnings.append(f"{path.name} declares one channel. It is read as {channels}, interleaved.")
    counters: Counter[str] = Counter()
    follower = TagFollower(head_frame(first.datatype), counters, options.rate_hz)
    doubt = None
    segments = []
    for header, samples in pieces:
        block = SampleBytes(samples, header.datatype, channels)
        if block.ends_mid_snapshot and header is not pieces[-1][0]:
            raise ArraylocError(
                f"A segment of {path} ends within a snapshot of {channels} channels. Check "
                "--array, or record through Streams to Vector."
            )
        # The sink's clock counts items, so it runs fast where several make up a snapshot.
        runs_fast = interleaved and header is not first
        follower.apply(header.tags | {"rx_time": None} if runs_fast else header.tags)
        doubt = doubt or follower.doubt
        segments.append(Segment(block, follower.head))
        follower.advance(block.snapshots)
    warnings += filter(None, [doubt])
    label = f"GNU Radio File Meta Sink ({first.datatype.name})"
    return FileSource(label, segments, options, warnings, counters)


def _pieces(path: Path) -> tuple[list[tuple[_SegmentHeader, ByteRange]], bool]:
    """Each header with its samples, and whether the file ends where the last one says."""
    detached = has_detached_header(path)
    data = whole_file(path)
    headers = whole_file(path.with_name(path.name + HEADER_SUFFIX)) if detached else data
    header = _header(headers)
    if header is None:
        raise ArraylocError(
            f"{headers.name} does not start with a valid File Meta Sink header. Record it again."
        )
    pieces: list[tuple[_SegmentHeader, ByteRange]] = []
    while True:
        if not detached:
            data = data.part(header.size)
        rest = data.part(header.data_bytes)
        headers = headers.part(header.size) if detached else rest
        following = _header(headers)
        if following is None and header.data_bytes == 0:  # Killed before it filled in the length.
            return [*pieces, (header, data)], data.size == 0
        pieces.append((header, data.part(0, header.data_bytes)))
        if following is None:
            return pieces, data.size == header.data_bytes and not data.truncated
        header, data = following, rest


def _header(extent: ByteRange) -> _SegmentHeader | None:
    """The header at the extent's start, if there is a whole and valid one."""
    try:
        fields = PmtReader(extent.read(0, _FIXED_HEADER_BYTES)).dictionary()
        match fields:
            case {
                "strt": int(size),
                "bytes": int(data_bytes),
                "size": int(item_bytes),
                "type": int(kind),
                "cplx": bool(is_complex),
            } if _FIXED_HEADER_BYTES <= size <= _MAX_HEADER_BYTES and kind in _COMPONENTS:
                extras = extent.read(_FIXED_HEADER_BYTES, size - _FIXED_HEADER_BYTES)
                tags = (PmtReader(extras).dictionary() if extras else {}) | fields
                datatype = converter_datatype(*_COMPONENTS[kind], real=not is_complex)
                vector_length, odd = divmod(item_bytes, datatype.sample_bytes)
                if vector_length > 0 and not odd and data_bytes >= 0:
                    return _SegmentHeader(size, data_bytes, datatype, vector_length, tags)
    except PmtError:
        pass
    return None
