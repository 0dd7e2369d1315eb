"""A track's file: SigMF for a baseband signal, WAV for sound. Both are valid at every instant."""

import itertools
import json
import struct
from collections.abc import Callable
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.beamforming.signal import Signal, track_name
from pipeline.errors import ArraylocError
from pipeline.step.frame import Frame
from sources.files.byte_ranges import write_all
from sources.files.notes import Notes
from sources.sigmf.writer import Destination, SigmfWriter

_PLACE = ("azimuth_deg", "elevation_deg", "range_m", "bearing_deg", "frequency_hz", "bandwidth_hz")
_IEEE_FLOAT = 3
_LONGEST_WAV = (2**31 - 2**12) // 4  # samples; many programs read the sizes as signed
_LONGEST_SILENCE_S = 60.0


class SigmfRecording:
    """A pause, a drop or a change of frequency begins a new capture."""

    def __init__(self, base: Path, first: Signal) -> None:
        self._destination, self._rate_hz = Destination.named(str(base)), first.rate_hz
        notes = Notes(overall={"arrayloc:track": _description(first)})
        self._writer = SigmfWriter(self._destination, notes=notes)
        self._failed = False

    def takes(self, signal: Signal) -> bool:
        same = signal.rate_hz == self._rate_hz and np.iscomplexobj(signal.samples)
        return same and not (self._failed and not self._writer.snapshots)

    def write(self, signal: Signal) -> None:
        samples, rate_hz = signal.samples[:, None], signal.rate_hz
        try:
            self._writer.write(
                Frame(
                    samples, signal.first_sample, rate_hz, signal.frequency_hz, utc_s=signal.utc_s
                )
            )
        except ArraylocError:
            self._failed = True
            raise

    def close(self) -> None:
        self._writer.close()
        if not self._writer.snapshots:  # or a full disk would gain two empty files at every try
            for path in self._destination.files:
                path.unlink(missing_ok=True)


class WavRecording:
    """Mono, in 32-bit floats, so that nothing clips. A pause is silence, so that time holds."""

    def __init__(self, base: Path, first: Signal) -> None:
        self._rate_hz, self._first_sample = round(first.rate_hz or 1), first.first_sample
        self._comment = json.dumps(_description(first) | {"utc_s": first.utc_s}).encode() + b"\0"
        self._samples = 0
        self._path = base.with_suffix(".wav")
        self._file = FileIO(self._path, "x")

    def takes(self, signal: Signal) -> bool:
        start = signal.first_sample - self._first_sample
        return (
            round(signal.rate_hz or 1) == self._rate_hz
            and np.isrealobj(signal.samples)
            and 0 <= start - self._samples <= _LONGEST_SILENCE_S * self._rate_hz
            and start + len(signal.samples) <= _LONGEST_WAV
        )

    def write(self, signal: Signal) -> None:
        start, data_at = signal.first_sample - self._first_sample, len(self._header())
        try:
            self._file.seek(data_at + 4 * start)  # what is skipped reads as zeros
            write_all(self._file, signal.samples.astype("<f4").tobytes())
        except OSError:
            with suppress(OSError):
                self._file.truncate(data_at + 4 * self._samples)
            raise
        self._samples = start + len(signal.samples)
        self._file.seek(0)
        write_all(self._file, self._header())

    def close(self) -> None:
        self._file.close()
        if not self._samples:
            self._path.unlink(missing_ok=True)

    def _header(self) -> bytes:
        rate, size = self._rate_hz, 4 * self._samples
        form = _chunk(b"fmt ", struct.pack("<HHIIHHH", _IEEE_FLOAT, 1, rate, 4 * rate, 4, 32, 0))
        form += _chunk(b"fact", struct.pack("<I", self._samples))
        form += _chunk(b"LIST", b"INFO" + _chunk(b"ICMT", self._comment))
        body = b"WAVE" + form + b"data" + struct.pack("<I", size)
        return b"RIFF" + struct.pack("<I", len(body) + size) + body


Recording = SigmfRecording | WavRecording


def start_recording(folder: Path, first: Signal) -> Recording:
    """Under the track's name, with a number added if a file has that already."""
    kind: Callable[[Path, Signal], Recording]
    kind = SigmfRecording if np.iscomplexobj(first.samples) else WavRecording
    name = track_name(first.id)
    bases = (folder / (f"{name}-{part}" if part > 1 else name) for part in itertools.count(1))
    suffixes = (".sigmf-meta", ".sigmf-data", ".wav")
    free = next(base for base in bases if not any(base.with_suffix(s).exists() for s in suffixes))
    return kind(free, first)


def _description(first: Signal) -> dict[str, Any]:
    place = {name: getattr(first.source, name) for name in _PLACE}
    return {"id": first.id, "time_s": first.time_s} | place


def _chunk(name: bytes, body: bytes) -> bytes:
    return name + struct.pack("<I", len(body)) + body + b"\0" * (len(body) % 2)
