"""Writing frames as one SigMF recording that is valid at every instant."""

import json
import tarfile
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from io import FileIO
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from pipeline.errors import ArraylocError
from pipeline.limits import MAX_TEXT_BYTES
from pipeline.step.frame import Frame
from sources.files.byte_ranges import write_all
from sources.sigmf.metadata import (
    ARCHIVE,
    DATA,
    EXTENSION_NAME,
    EXTENSION_VERSION,
    META,
    Capture,
    Global,
    Point,
)

_SIGMF_VERSION, _SPATIAL_VERSION = "1.2.5", "1.1.0"
# The captures come last in the metadata, so one more can be written over this ending.
_ENDING = b"\n]}\n"


@dataclass(frozen=True)
class Destination:
    """The files behind NAME, NAME.sigmf-meta or NAME.sigmf-data, or the archive NAME.sigmf."""

    meta: Path
    data: Path
    archive: Path | None

    @classmethod
    def named(cls, name: str) -> "Destination":
        path = Path(name).expanduser()
        suffix = path.suffix.lower()
        if not path.name or name.endswith("/") or name == "-":
            raise ArraylocError(
                f"{name!r} is not a file name. Give one such as roof or roof.sigmf."
            )
        base = path.stem if suffix in (META, DATA, ARCHIVE) else path.name
        archive = path if suffix == ARCHIVE else None
        return cls(path.with_name(base + META), path.with_name(base + DATA), archive)

    @property
    def files(self) -> list[Path]:
        return [self.meta, self.data, *filter(None, [self.archive])]


class SigmfWriter:
    """Nothing is buffered, and a capture is described before its samples are written.

    So a recorder that is killed leaves true metadata, and at worst part of a last snapshot. No
    file is touched before the first frame.
    """

    def __init__(self, destination: Destination, overwrite: bool = False) -> None:
        self.snapshots = 0
        self._destination = destination
        self._overwrite = overwrite
        self._files = ExitStack()
        self._first: Frame | None = None
        self._last: Frame | None = None
        if not destination.meta.parent.is_dir():
            raise ArraylocError(f"The folder {destination.meta.parent} does not exist. Create it.")
        for path in [] if overwrite else destination.files:
            if path.exists():
                raise ArraylocError(f"{path} exists. Choose another name, or give --overwrite.")

    def write(self, frame: Frame) -> None:
        try:
            if self._first is None or self._last is None:
                self._begin(frame)
            elif frame.samples.shape[1] != self._first.samples.shape[1]:
                raise ArraylocError("The source changed its channel count. Record it anew.")
            elif not _continues(self._last, frame):
                self._add_capture(self._capture(frame, self._first))
            samples = frame.samples.real if frame.real else frame.samples
            stored = np.ascontiguousarray(samples, samples.dtype.newbyteorder("<"))
            self._append_samples(stored.reshape(-1).view(np.uint8).data)
        except OSError as error:
            kept = f" The {self.snapshots} snapshots so far are kept." if self.snapshots else ""
            raise ArraylocError(
                f"Cannot write {self._destination.data}: {error.strerror}.{kept} Record where "
                "there is space and permission."
            ) from error
        self._last = frame
        self.snapshots += len(frame.samples)

    def close(self) -> None:
        self._files.close()
        if self._destination.archive and self.snapshots:
            self._pack(self._destination.archive)

    def _begin(self, frame: Frame) -> None:
        for path in self._destination.files if self._overwrite else []:
            path.unlink(missing_ok=True)
        self._data = self._files.enter_context(FileIO(self._destination.data, "x"))
        self._meta = self._files.enter_context(FileIO(self._destination.meta, "x"))
        self._first = frame
        start = json.dumps({"global": _global(frame), "annotations": [], "captures": []}, indent=2)
        opening = start[: start.rindex("]")].encode()
        write_all(self._meta, opening + b"\n" + self._capture(frame, frame) + _ENDING)

    def _capture(self, frame: Frame, first: Frame) -> bytes:
        positions = frame.positions_m
        capture = Capture(
            sample_start=self.snapshots,
            global_index=frame.first_sample,
            carrier_hz=frame.carrier_hz,
            time=None if frame.utc_s is None else _timestamp(frame.utc_s),
            geometry=None if positions is None else [Point(tuple(p)) for p in positions.tolist()],
            rate_hz=None if frame.rate_hz == first.rate_hz else frame.rate_hz,
        )
        return b"    " + msgspec.json.encode(capture)

    def _add_capture(self, capture: bytes) -> None:
        end = self._meta.seek(-len(_ENDING), 2)
        addition = b",\n" + capture + _ENDING
        if end + len(addition) > MAX_TEXT_BYTES:
            raise ArraylocError(
                "The source has so many gaps or retunes that the metadata has reached the limit "
                f"of {MAX_TEXT_BYTES >> 20} MiB. What came before is kept; record the rest anew."
            )
        try:
            write_all(self._meta, addition)
        except OSError:
            self._meta.truncate(self._meta.seek(end))
            write_all(self._meta, _ENDING)
            raise

    def _append_samples(self, raw: memoryview) -> None:
        end = self._data.tell()
        try:
            write_all(self._data, raw)
        except OSError:
            self._data.truncate(end)
            raise

    def _pack(self, archive: Path) -> None:
        """Until the archive is whole it has another name, and the two files remain."""
        pair = (self._destination.meta, self._destination.data)
        partial = archive.with_name(archive.name + ".part")
        try:
            with tarfile.open(partial, "w", format=tarfile.PAX_FORMAT) as tar:
                for path in pair:
                    tar.add(path, f"{archive.stem}/{path.name}")
            partial.replace(archive)
        except OSError as error:
            with suppress(OSError):
                partial.unlink()
            raise ArraylocError(
                f"Cannot pack {archive}: {error.strerror}. The recording is kept as {pair[0]}."
            ) from error
        for path in pair:
            path.unlink()


def _global(frame: Frame) -> dict[str, Any]:
    channels = frame.samples.shape[1]
    has_geometry = frame.positions_m is not None
    extensions = {EXTENSION_NAME: EXTENSION_VERSION}
    if has_geometry:
        extensions["spatial"] = _SPATIAL_VERSION
    overall = Global(
        datatype="rf32_le" if frame.real else "cf32_le",
        version=_SIGMF_VERSION,
        rate_hz=frame.rate_hz,
        channels=channels,
        recorder="arrayloc",
        elements=channels if has_geometry else None,
        channel_index=0 if has_geometry else None,
        first_sample=frame.first_sample,
        wave_speed_m_s=frame.wave_speed_m_s,
        has_dc=frame.has_dc,
        full_scale=frame.full_scale,
    )
    declared = [{"name": n, "version": v, "optional": True} for n, v in extensions.items()]
    return msgspec.to_builtins(overall) | {"core:extensions": declared}


def _continues(last: Frame, frame: Frame) -> bool:
    """Whether the capture that `last` is in also describes `frame`."""
    return (
        frame.first_sample == last.first_sample + len(last.samples)
        and (frame.rate_hz, frame.carrier_hz) == (last.rate_hz, last.carrier_hz)
        and (frame.utc_s is None) == (last.utc_s is None)
        and np.array_equal(np.asarray(frame.positions_m), np.asarray(last.positions_m))
    )


def _timestamp(utc_s: float) -> str | None:
    try:
        return datetime.fromtimestamp(utc_s, UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
    except (OverflowError, ValueError):
        return None
