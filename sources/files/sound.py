"""WAV, FLAC and the other files that libsndfile reads, holding I/Q pairs or real channels."""

import os
import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pipeline.errors import ArraylocError
from pipeline.model.types import Complexes
from pipeline.parsing.quantities import parse_frequency
from sources.datatypes import converter_datatype, unscaled_datatype
from sources.files.arrays.stores import Paired
from sources.files.byte_ranges import ByteRange, unpack, whole_file
from sources.files.segments import (
    FileSource,
    SampleBytes,
    Segment,
    Store,
    check_channels,
    truncation_warning,
)
from sources.heads import head_frame, positive
from sources.options import SourceOptions

if TYPE_CHECKING:
    import soundfile

SUFFIXES = (
    *(".wav", ".rf64", ".w64", ".flac", ".aif", ".aiff", ".aifc", ".caf", ".au", ".snd", ".ogg"),
    *(".oga", ".opus", ".mp3", ".nist", ".sph", ".voc", ".paf", ".pvf", ".ircam", ".htk", ".avr"),
)
MAGIC = (
    rb"(RIF[FX]|RF64)....WAVE|riff\x2e\x91\xcf\x11|fLaC|FORM....(AIF[FC]|8SVX|16SV)|caff\0\x01"
    rb"|OggS\0|\.snd\0|NIST_1A|Creative Voice|ID3[\x02-\x04]\0"
)

_ENCODINGS = {
    **{"PCM_U8": ("u", 8), "PCM_16": ("i", 16), "PCM_24": ("i", 24), "PCM_32": ("i", 32)},
    **{"PCM_S8": ("i", 8), "FLOAT": ("f", 32), "DOUBLE": ("f", 64)},
}
_FIRST_CHUNK = 12
_CHUNK = struct.Struct("<4sI")
_DS64 = struct.Struct("<8xQ")  # the true size of the data
_AUXI = struct.Struct("<HH2xHHHHH16xI")  # the start time, less its weekday, and the frequency
_SIZE_FIELD_RANGE = 2**32
_MAX_CHUNKS = 10_000
_FREQUENCY_IN_NAME = re.compile(r"(?<![\d.])\d+(?:\.\d+)?[kmg]?hz", re.IGNORECASE)
_LOSSY = ("VORBIS", "OPUS", "MPEG")
_DECODED_SNAPSHOTS = 1024


class _Decoded:
    """Real channels that only libsndfile can decode, such as FLAC's."""

    scattered = False

    def __init__(self, name: str, file: "soundfile.SoundFile") -> None:
        self._name, self._file = name, file
        self.channels, self.snapshots = file.channels, file.frames

    def read(self, start: int, count: int) -> Complexes:
        with suppress(RuntimeError):  # the base of libsndfile's errors
            self._file.seek(start)
            if len(values := self._file.read(count, "float32", always_2d=True)) == count:
                return values.astype(np.complex64)
        raise ArraylocError(f"{self._name} is damaged after snapshot {start}. Copy it again.")


def read(path: Path, options: SourceOptions) -> FileSource:
    extent = whole_file(path)
    file = _open(extent)
    check_channels(file.channels // 2 or 1, str(path))
    # libsndfile does not show the auxi chunk, and believes a length that was never filled in.
    chunks, complete = _chunks(extent)
    utc_s, carrier_hz = _auxi(chunks.get(b"auxi"))
    carrier_hz = carrier_hz or _carrier_in_name(path, file.samplerate)
    warnings = []
    real = _is_real(path, file.channels, file.samplerate, carrier_hz, options)
    if real is None:
        question = (
            f"{path.name} could hold {file.channels} real channels (--datatype real) or "
            f"{file.channels // 2} of I/Q (--datatype iq)"
        )
        if options.layout is not None:
            raise ArraylocError(f"{question}. Say which, or give --wave-speed for sound.")
        real = True
        warnings.append(f"{question}. They are taken as real.")
    datatype = converter_datatype(*_ENCODINGS.get(file.subtype, ("f", 32)), real)
    store: Store
    if file.subtype in _ENCODINGS and b"data" in chunks:
        channels = file.channels if real else file.channels // 2
        store = SampleBytes(chunks[b"data"], datatype, channels)
        file.close()
    else:
        store, complete = _decoded(extent, file)
        store = store if real else Paired(store, "interleaved")
    if not complete:
        warnings.insert(0, truncation_warning(path.name))
    if file.subtype.startswith(_LOSSY):
        warnings.append(
            f"{path.name} is compressed as {file.subtype}, which does not keep the phases between "
            "channels, so the angles may be wrong. Record without loss, as WAV or FLAC."
        )
    head = head_frame(
        datatype, rate_hz=positive(file.samplerate), carrier_hz=carrier_hz, utc_s=utc_s
    )
    label = f"{file.format} ({'real channels' if real else 'I/Q pairs'}, {datatype.name})"
    return FileSource(label, [Segment(store, head)], options, warnings)


def _open(extent: ByteRange) -> "soundfile.SoundFile":
    import soundfile

    try:
        with extent.open() as raw:
            return soundfile.SoundFile(os.dup(raw.fileno()))  # It closes what it is given.
    except soundfile.LibsndfileError as error:
        raise ArraylocError(
            f"{extent.name} is not a readable sound file ({error.error_string}). Copy or save it "
            "again."
        ) from error


def _decoded(extent: ByteRange, file: "soundfile.SoundFile") -> tuple[Store, bool]:
    """The channels, and whether all are there. What cannot seek exactly is unpacked first."""
    store = _Decoded(extent.name, file)
    with suppress(ArraylocError):
        if file.seekable() and not file.subtype.startswith(_LOSSY):
            store.read(max(0, store.snapshots - 1), 1)
            return store, True
    file.close()

    def chunks() -> Iterator[bytes]:
        with _open(extent) as anew, suppress(RuntimeError):  # It fails where the file was cut.
            while chunk := bytes(anew.buffer_read(_DECODED_SNAPSHOTS, "float32")):
                yield chunk

    block = SampleBytes(unpack(extent.name, chunks()), unscaled_datatype(real=True), file.channels)
    return block, block.snapshots >= file.frames


def _chunks(extent: ByteRange) -> tuple[dict[bytes, ByteRange], bool]:
    """The chunks by id, and whether the data is as long as it was declared to be."""
    chunks: dict[bytes, ByteRange] = {}
    complete, at = True, _FIRST_CHUNK
    little_endian = extent.read(0, 4) in (b"RIFF", b"RF64")
    for _ in range(_MAX_CHUNKS if little_endian else 0):
        if at + _CHUNK.size > extent.size:
            break
        name, size = _CHUNK.unpack(extent.read(at, _CHUNK.size))
        rest = extent.part(at + _CHUNK.size)
        if name == b"data" and name not in chunks:
            if b"ds64" in chunks and chunks[b"ds64"].size >= _DS64.size:
                (size,) = _DS64.unpack(chunks[b"ds64"].read(0, _DS64.size))
            elif size:  # Some recorders carry on past 4 GiB and let the field wrap around.
                size += max(0, rest.size - size) // _SIZE_FIELD_RANGE * _SIZE_FIELD_RANGE
            complete = 0 < size <= rest.size
            size = size or rest.size  # A killed recorder leaves 0.
        chunks.setdefault(name, rest.part(0, size))
        at += _CHUNK.size + size + size % 2
    return chunks, complete


def _auxi(chunk: ByteRange | None) -> tuple[float | None, float | None]:
    """The start time and centre frequency that SDR programs add."""
    raw = chunk.read(0, _AUXI.size) if chunk else b""
    if len(raw) < _AUXI.size or raw.lstrip(b"\xff\xfe").startswith(b"<"):  # Some put XML here.
        return None, None
    year, month, day, hour, minute, second, millisecond, frequency = _AUXI.unpack(raw)
    try:
        utc_s = datetime(
            year, month, day, hour, minute, second, 1000 * millisecond, UTC
        ).timestamp()
    except ValueError:
        utc_s = None
    return utc_s, positive(frequency)


def _carrier_in_name(path: Path, rate_hz: float) -> float | None:
    """A frequency no higher than the sample rate is more likely that rate, or a test tone."""
    highest = max(map(parse_frequency, _FREQUENCY_IN_NAME.findall(path.stem)), default=0.0)
    return highest if highest > rate_hz else None


def _is_real(
    path: Path, channels: int, rate_hz: float, carrier_hz: float | None, options: SourceOptions
) -> bool | None:
    """Whether each channel is an element of its own, by the strongest evidence there is."""
    if (real := options.says_real()) is not None:
        if channels % 2 and not real:
            raise ArraylocError(
                f"The {channels} channels of {path} cannot be I/Q pairs. Leave out --datatype."
            )
        return real
    carrier_hz = options.carrier_hz or carrier_hz
    if channels % 2 or (options.is_sound and not carrier_hz):
        return True
    if options.allows(channels) != options.allows(channels // 2):
        return options.allows(channels)
    if carrier_hz and carrier_hz > rate_hz / 2:
        return False
    return True if options.is_sound else None
