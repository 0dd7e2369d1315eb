"""Frames to and from the wire. The samples are never copied."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np

from pipeline.limits import MAX_FRAME_BYTES, SAMPLE_BYTES
from pipeline.model.samples import SAMPLE_TYPES
from pipeline.model.types import Reals
from pipeline.step.frame import Frame
from pipeline.stream.messages import NO_POSITIONS, Header, RejectedError, unpack_header

_DATATYPES = {dtype: name for name, dtype in SAMPLE_TYPES.items()}
_FARTHEST_M = 1e9


class FrameDescriber:
    """Gives a frame's header fields, packing its positions only when they change."""

    def __init__(self) -> None:
        self._positions: Reals | None = None
        self._packed = NO_POSITIONS

    def fields(self, frame: Frame) -> dict[str, Any]:
        if frame.positions_m is not self._positions:
            self._positions = frame.positions_m
            rows = None if frame.positions_m is None else frame.positions_m.tolist()
            self._packed = msgspec.Raw(msgspec.msgpack.encode(rows))
        snapshots, channels = frame.samples.shape
        fields = dict(vars(frame), snapshots=snapshots, channels=channels, positions_m=self._packed)
        del fields["samples"]
        return fields | {"datatype": _DATATYPES[frame.samples.dtype]}


def unpack_frame(parts: Sequence[memoryview]) -> tuple[Header, Frame | None]:
    """The header, and the frame if it has snapshots. Raises RejectedError."""
    if len(parts) != 2:
        raise RejectedError("malformed")
    header, payload = unpack_header(parts[0]), parts[1]
    count, dtype = header.snapshots * header.channels, SAMPLE_TYPES[header.datatype]
    if max(count * SAMPLE_BYTES, len(payload)) > MAX_FRAME_BYTES:
        raise RejectedError("oversized")
    size = count * dtype.itemsize
    if size != len(payload) or (header.snapshots and (header.end or not header.channels)):
        raise RejectedError("malformed")
    if not header.snapshots:
        return header, None
    samples = np.frombuffer(payload, dtype).reshape(header.snapshots, header.channels)
    return header, Frame(
        # ZeroMQ packs short messages end to end, at any address.
        samples=samples if samples.flags.aligned else samples.copy(),
        first_sample=header.first_sample,
        rate_hz=header.rate_hz,
        carrier_hz=header.carrier_hz,
        positions_m=_unpack_positions(bytes(header.positions_m)),
        wave_speed_m_s=header.wave_speed_m_s,
        utc_s=header.utc_s,
        real=header.real,
        has_dc=header.has_dc,
        full_scale=header.full_scale,
        averaged=header.averaged,
        pose=header.pose,
        undelayed=header.undelayed,
        truth=None if header.truth is None else tuple(header.truth),
    )


@lru_cache(maxsize=4)
def _unpack_positions(packed: bytes) -> Reals | None:
    try:
        rows = msgspec.msgpack.decode(packed, type=list[tuple[float, float, float]] | None)
    except msgspec.DecodeError as error:
        raise RejectedError("malformed") from error
    if rows is None:
        return None
    positions = np.array(rows)
    if not rows or not (np.abs(positions) <= _FARTHEST_M).all():
        raise RejectedError("malformed")
    return positions


def cut(frame: Frame, start: int, stop: int) -> Frame:
    """The frame's snapshots from `start` to `stop`, counted from its first."""
    if start == 0 and stop >= len(frame.samples):
        return frame
    first, samples = frame.first_sample + start, frame.samples[start:stop]
    return replace(frame, samples=samples, first_sample=first, utc_s=frame.utc_at(first))
