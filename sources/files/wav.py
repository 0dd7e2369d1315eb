"""WAV and RF64, holding I/Q pairs or real channels."""

import os
import re
import struct
from datetime import UTC, datetime
from pathlib import Path

from pipeline.errors import ArraylocError
from pipeline.parsing.quantities import parse_frequency
from sources.datatypes import converter_datatype, parse_datatype
from sources.files.byte_ranges import ByteRange, whole_file
from sources.files.segments import Block, FileSource, Segment, truncation_warning
from sources.heads import head_frame, positive
from sources.options import SourceOptions

_ENCODINGS = {
    **{"PCM_U8": ("u", 8), "PCM_16": ("i", 16), "PCM_24": ("i", 24), "PCM_32": ("i", 32)},
    **{"FLOAT": ("f", 32), "DOUBLE": ("f", 64)},
}
_FIRST_CHUNK = 12
_CHUNK = struct.Struct("<4sI")
_DS64 = struct.Struct("<8xQ")  # the true size of the data
_AUXI = struct.Struct("<HH2xHHHHH16xI")  # the start time, less its weekday, and the frequency
_SIZE_FIELD_RANGE = 2**32
_MAX_CHUNKS = 10_000
_FREQUENCY_IN_NAME = re.compile(r"(?<![\d.])\d+(?:\.\d+)?[kmg]?hz", re.IGNORECASE)
_FASTEST_SOUND_M_S = 2e4


def read(path: Path, options: SourceOptions) -> FileSource:
    import soundfile

    extent = whole_file(path)
    try:
        with extent.open() as file:
            info = soundfile.info(os.dup(file.fileno()))  # It closes what it is given.
    except soundfile.LibsndfileError as error:
        raise ArraylocError(
            f"{path} is not a readable WAV file ({error.error_string}). Copy or save it again."
        ) from error
    # libsndfile does not show the auxi chunk, and believes a length that was never filled in.
    chunks, complete = _chunks(extent)
    if info.subtype not in _ENCODINGS or b"data" not in chunks:
        raise ArraylocError(
            f"{path} holds {info.format} with {info.subtype_info} samples. Save it as WAV or RF64 "
            "with PCM or floating-point samples."
        )
    utc_s, carrier_hz = _auxi(chunks.get(b"auxi"))
    carrier_hz = carrier_hz or _carrier_in_name(path, info.samplerate)
    warnings = [] if complete else [truncation_warning(path.name)]
    real = _is_real(path, info.channels, info.samplerate, carrier_hz, options)
    if real is None:
        question = (
            f"{path.name} could hold {info.channels} real channels (--datatype real) or "
            f"{info.channels // 2} of I/Q (--datatype iq)"
        )
        if options.layout is not None:
            raise ArraylocError(f"{question}. Say which, or give --wave-speed for sound.")
        real = True
        warnings.append(f"{question}. They are taken as real.")
    datatype = converter_datatype(*_ENCODINGS[info.subtype], real)
    block = Block(chunks[b"data"], datatype, info.channels if real else info.channels // 2)
    head = head_frame(
        datatype, rate_hz=positive(info.samplerate), carrier_hz=carrier_hz, utc_s=utc_s
    )
    label = f"{info.format} ({'real channels' if real else 'I/Q pairs'}, {datatype.name})"
    return FileSource(label, [Segment(block, head)], options, warnings)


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
    """Whether each WAV channel is an element of its own, by the strongest evidence there is."""
    if options.datatype:
        word = options.datatype.strip().lower()
        real = word == "real" or (word != "iq" and parse_datatype(word).real)
        if channels % 2 and not real:
            raise ArraylocError(
                f"The {channels} channels of {path} cannot be I/Q pairs. Leave out --datatype."
            )
        return real
    carrier_hz = options.carrier_hz or carrier_hz
    sound = (options.wave_speed_m_s or _FASTEST_SOUND_M_S) < _FASTEST_SOUND_M_S
    if channels % 2 or (sound and not carrier_hz):
        return True
    if options.allows(channels) != options.allows(channels // 2):
        return options.allows(channels)
    if carrier_hz and carrier_hz > rate_hz / 2:
        return False
    return True if sound else None
