"""The frames of Heimdall, the first-generation KrakenSDR software, on the wire and in files."""

import struct
from collections import Counter
from dataclasses import dataclass

from pipeline.errors import ArraylocError
from pipeline.limits import MAX_FRAME_BYTES
from pipeline.step.frame import Frame
from sources.datatypes import parse_datatype
from sources.heads import head_frame, positive

HEADER_BYTES = 1024
DATATYPE = parse_datatype("cf32_le")

_SYNC_WORD = 0x2BF7B95A
_MAX_CHANNELS = 32
_DATA, _CALIBRATION = 0, 3
_INDEX_RANGE = 2**32
# The fields of `FrameHeader`, within version 7 of the firmware's C struct.
_FIELDS = struct.Struct("<II20xI8xQ8xQI4xQ4xI12xII128xII4xI")


@dataclass(frozen=True)
class FrameHeader:
    sync_word: int
    frame_type: int
    channels: int
    carrier_hz: int
    rate_hz: int
    snapshots: int
    end_time_ms: int
    index: int
    component_bits: int
    overdrive_flags: int
    delays_aligned: int
    phases_aligned: int
    noise_source_on: int

    @property
    def payload_bytes(self) -> int:
        return self.snapshots * self.channels * 2 * self.component_bits // 8

    def reason_to_skip(self) -> str | None:
        """The noise source would look like a strong signal with equal phase at every element."""
        if self.frame_type == _CALIBRATION or self.noise_source_on:
            return "calibration_frames"
        if self.frame_type != _DATA or not self.snapshots:
            return "dummy_frames"
        if not (self.delays_aligned and self.phases_aligned):
            return "unsynchronised_frames"
        return None


def parse_header(raw: bytes, name: str) -> FrameHeader:
    header = FrameHeader(*_FIELDS.unpack_from(raw))
    if header.sync_word != _SYNC_WORD:
        raise ArraylocError(
            f"{name} has no Heimdall sync word where a frame should start. It must come from "
            "firmware with header version 7."
        )
    if header.channels > _MAX_CHANNELS or header.payload_bytes > MAX_FRAME_BYTES:
        raise ArraylocError(
            f"{name} declares a frame of {header.channels} channels and {header.snapshots} "
            f"snapshots, over the limit of {_MAX_CHANNELS} channels or {MAX_FRAME_BYTES >> 20} "
            "MiB. Unless it is damaged, lower cpi_size."
        )
    if not header.reason_to_skip() and (header.component_bits != 32 or not header.channels):
        raise ArraylocError(
            f"{name} has {header.channels} channels of {header.component_bits}-bit samples. Take "
            "the 32-bit frames from the end of Heimdall's chain."
        )
    return header


def overdrive_warning(flags: int) -> str:
    channels = [str(channel) for channel in range(_MAX_CHANNELS) if flags >> channel & 1]
    return f"The receiver reports clipping on channel {', '.join(channels)}. Lower the gain."


class Sequencer:
    """Gives each usable frame its place in the stream, and counts the others."""

    def __init__(self, counters: Counter[str]) -> None:
        self._counters = counters
        self._last_index: int | None = None
        self._last_data: FrameHeader | None = None
        self._position = 0

    def place(self, header: FrameHeader) -> Frame | None:
        """The frame's head, or None if it is to be skipped. The first usable one starts at 0."""
        data = self._last_data
        if data and self._last_index is not None:
            self._position += self._missed(header, self._last_index, data)
        self._last_index = header.index
        if reason := header.reason_to_skip():
            self._counters[reason] += 1
            if data:  # Calibration frames are not decimated, so they run at another rate.
                self._position += max(1, header.snapshots * data.rate_hz // max(1, header.rate_hz))
            return None
        rate_hz = positive(header.rate_hz)
        utc_s = None
        if header.end_time_ms and rate_hz:
            utc_s = header.end_time_ms / 1000 - header.snapshots / rate_hz
        # No DC advice: the firmware removes each channel's mean as it calibrates.
        head = head_frame(
            DATATYPE,
            self._position,
            rate_hz=rate_hz,
            carrier_hz=positive(header.carrier_hz),
            utc_s=utc_s,
        )
        self._position += header.snapshots
        self._last_data = header
        return head

    def _missed(self, header: FrameHeader, last_index: int, data: FrameHeader) -> int:
        """The snapshots that went missing just before this frame."""
        step = (header.index - last_index) % _INDEX_RANGE
        if step > _INDEX_RANGE // 2:
            self._counters["source_restarts"] += 1
            return data.snapshots
        if step > 1:
            self._counters["lost_frames"] += step - 1
        return max(0, step - 1) * data.snapshots
