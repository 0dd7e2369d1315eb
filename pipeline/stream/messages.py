"""What travels between stages, as docs/wire-format.md describes it. Nothing here needs NumPy."""

import os
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import msgpack
import msgspec
from msgspec import Meta, Struct

from pipeline.fusion.fix import Fix
from pipeline.limits import MAX_CHANNELS
from pipeline.model.pose import Pose
from pipeline.records import VERSION, Estimate, Finite, Positive, TruePosition

MAX_MAP_BYTES = 2**20

Message = dict[str, Any]  # an estimate, a fix, a status or a view

_Index = Annotated[int, Meta(ge=0, le=2**62)]
_Name = Annotated[str, Meta(min_length=1, max_length=100)]
NO_POSITIONS = msgspec.Raw(msgpack.packb(None))


class RejectedError(Exception):
    """A message that cannot be used. Its argument is the reason, as counters name it."""


class Header(Struct, kw_only=True, omit_defaults=True):
    """Goes before a frame's samples. Without snapshots it is a sign of life, or the end."""

    v: int
    stream: _Name
    run: _Name
    live: bool
    sent: _Index  # snapshots of this run before this frame, those dropped on the way included
    clock_s: Finite  # the producer's steady clock when the frame was ready
    end: bool = False
    first_sample: _Index = 0
    snapshots: _Index = 0
    channels: Annotated[int, Meta(ge=0, le=MAX_CHANNELS)] = 0
    datatype: Literal["cf32_le", "ci16_le", "ci8"] = "cf32_le"
    rate_hz: Positive | None = None
    carrier_hz: Annotated[float, Meta(ge=0, le=1e30)] | None = None
    positions_m: msgspec.Raw = NO_POSITIONS  # left packed: it is long and rarely changes
    wave_speed_m_s: Positive | None = None
    utc_s: Finite | None = None
    real: bool = False
    has_dc: bool = False
    full_scale: Positive | None = None
    truth: list[TruePosition] | None = None
    length: _Index | None = None
    counters: Annotated[dict[_Name, _Index], Meta(max_length=64)] = {}
    warnings: list[str] = []
    averaged: Annotated[float, Meta(ge=1, le=1e30)] | None = None
    pose: Pose | None = None
    undelayed: bool = False


class Receipt(Struct, kw_only=True):
    """The only message that travels upstream."""

    v: int
    done: bool = False  # everything up to the end has been dealt with
    views: bool = False  # this sink wants `view` messages
    refused: str | None = None


class _Versioned(Struct):
    v: int


class _Envelope(Struct):
    type: str
    stream: str


class _Status(_Envelope):
    run: str
    state: str
    live: bool
    complete: bool
    time_s: float | None
    progress: float | None
    input_rate_hz: float
    estimate_rate_hz: float
    lag_s: float | None
    counters: dict[str, int]
    warnings: list[str]
    notes: list[str]


_SHAPES = {"estimate": Estimate, "status": _Status, "fix": Fix}
_read_version = msgspec.msgpack.Decoder(_Versioned).decode
_read_header = msgspec.msgpack.Decoder(Header).decode
_read_map = msgspec.msgpack.Decoder(dict[str, Any]).decode
_UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError, OverflowError)

# Sources may hold NumPy scalars where the header has plain numbers.
pack_struct = msgspec.msgpack.Encoder(enc_hook=lambda scalar: scalar.item()).encode


def new_run_id() -> str:
    return os.urandom(6).hex()


def unpack_header(packed: memoryview) -> Header:
    try:
        _check_version(packed)
        return _read_header(packed)
    except _UNREADABLE as error:
        raise RejectedError("malformed") from error


def unpack_receipt(packed: bytes) -> Receipt | None:
    try:
        return msgspec.msgpack.decode(packed, type=Receipt)
    except _UNREADABLE:
        return None


def pack_message(message: Message) -> tuple[bytes, bytes]:
    return message["type"].encode(), msgpack.packb(message)


def unpack_message(parts: Sequence[memoryview]) -> Message:
    """The map, once it is known to hold all that the sinks rely on."""
    if len(parts) != 2:
        raise RejectedError("malformed")
    try:
        _check_version(parts[1])
        message = _read_map(parts[1])
        kind = msgspec.convert(message, _Envelope).type
        msgspec.convert(message, _SHAPES.get(kind, _Envelope))
    except _UNREADABLE as error:
        raise RejectedError("malformed") from error
    return message


def check_estimate(message: Message) -> None:
    """Raises msgspec.ValidationError."""
    msgspec.convert(message, Estimate)


def _check_version(packed: memoryview) -> None:
    if len(packed) > MAX_MAP_BYTES:
        raise RejectedError("oversized")
    if _read_version(packed).v != VERSION:
        raise RejectedError("wrong_version")
