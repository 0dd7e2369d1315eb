"""Writing frames as one SigMF recording that is valid at every instant."""

import errno
import json
import os
import tarfile
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from io import FileIO
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from pipeline.errors import ArraylocError
from pipeline.limits import MAX_TEXT_BYTES
from pipeline.records import utc_text
from pipeline.step.frame import Frame
from sources.files.byte_ranges import write_all
from sources.files.notes import Annotation, Notes
from sources.heads import frame_at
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
from sources.sigmf.spatial import capture_fields

_SIGMF_VERSION, _SPATIAL_VERSION = "1.2.5", "1.1.0"
# The captures come last in the metadata, so one more can be written over this ending.
_ENDING = b"\n]}\n"
_POSE_PERIOD_S = 0.2
_MOST_INDENTED = 1000  # captures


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


@dataclass(frozen=True)
class _Run:
    """A capture that has been begun."""

    head: Frame
    stored_before: int


class SigmfWriter:
    """Nothing is buffered, and a capture is described before its samples are written.

    So a recorder that is killed leaves true metadata, and at worst part of a last snapshot. No
    file is touched before the first frame.
    """

    def __init__(
        self, destination: Destination, overwrite: bool = False, notes: Notes | None = None
    ) -> None:
        """The annotations in `notes` are written on closing, cut to the samples that were."""
        self.snapshots = 0
        self.notes = notes or Notes()
        self._runs: list[_Run] = []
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
            elif not _continues(self._last, frame) or _has_moved(self._runs[-1].head, frame):
                self._add_capture(self._capture(frame, self._first))
                self._runs.append(_Run(frame_at(frame, frame.first_sample), self.snapshots))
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
        if self.snapshots:
            self._complete_metadata()
        if self._destination.archive and self.snapshots:
            self._pack(self._destination.archive)

    def _begin(self, frame: Frame) -> None:
        for path in self._destination.files if self._overwrite else []:
            path.unlink(missing_ok=True)
        self._data = self._files.enter_context(FileIO(self._destination.data, "x"))
        self._meta = self._files.enter_context(FileIO(self._destination.meta, "x"))
        self._first = frame
        self._runs.append(_Run(frame_at(frame, frame.first_sample), 0))
        overall = _global(frame, self.notes)
        start = json.dumps({"global": overall, "annotations": [], "captures": []}, indent=2)
        opening = start[: start.rindex("]")].encode()
        write_all(self._meta, opening + b"\n" + self._capture(frame, frame) + _ENDING)

    def _capture(self, frame: Frame, first: Frame) -> bytes:
        positions = frame.positions_m
        capture = Capture(
            sample_start=self.snapshots,
            global_index=frame.first_sample,
            carrier_hz=frame.carrier_hz,
            time=utc_text(frame.utc_s),
            geometry=None if positions is None else [Point(tuple(p)) for p in positions.tolist()],
            rate_hz=None if frame.rate_hz == first.rate_hz else frame.rate_hz,
            **capture_fields(frame.pose),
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

    def _complete_metadata(self) -> None:
        """Adds what is known only at the end, by replacing the file in one step."""
        meta, poses = self._destination.meta, [run.head.pose for run in self._runs]
        if not (self.notes.annotations or any(poses)):
            return
        try:
            document = json.loads(meta.read_bytes())
            document["annotations"] = sorted(
                filter(None, map(self._placed, self.notes.annotations)),
                key=lambda annotation: annotation["core:sample_start"],
            )
            places = [capture_fields(pose).get("geolocation") for pose in poses]
            if places[0] and all(place == places[0] for place in places):
                document["global"]["core:geolocation"] = places[0]  # where older readers look
            text = json.dumps(document, indent=2 if len(poses) < _MOST_INDENTED else None) + "\n"
            if len(text) > MAX_TEXT_BYTES:
                raise OSError(errno.EFBIG, os.strerror(errno.EFBIG))
            with _draft_of(meta) as draft:
                draft.write_text(text)
        except OSError as error:
            raise ArraylocError(
                f"Cannot add the annotations to {meta}: {error.strerror}. The samples are kept."
            ) from error

    def _placed(self, annotation: Annotation) -> dict[str, Any] | None:
        start, end = self._stored_before(annotation.first_sample), annotation.end_sample
        if end is None:
            is_stored = self._stored_before(annotation.first_sample + 1) > start
            return {"core:sample_start": start} | annotation.fields if is_stored else None
        count = self._stored_before(end) - start
        placed = {"core:sample_start": start, "core:sample_count": count}
        return placed | annotation.fields if count > 0 else None

    def _stored_before(self, sample: int) -> int:
        """How many of the stream's snapshots before this one are in the file."""
        runs = self._runs
        following = bisect_right(runs, sample, key=lambda run: run.head.first_sample)
        if not following:
            return 0
        run = runs[following - 1]
        end = runs[following].stored_before if following < len(runs) else self.snapshots
        return min(run.stored_before + sample - run.head.first_sample, end)

    def _pack(self, archive: Path) -> None:
        """Until the archive is whole it has another name, and the two files remain."""
        pair = (self._destination.meta, self._destination.data)
        try:
            with (
                _draft_of(archive) as draft,
                tarfile.open(draft, "w", format=tarfile.PAX_FORMAT) as tar,
            ):
                for path in pair:
                    tar.add(path, f"{archive.stem}/{path.name}")
        except OSError as error:
            raise ArraylocError(
                f"Cannot pack {archive}: {error.strerror}. The recording is kept as {pair[0]}."
            ) from error
        for path in pair:
            path.unlink()


@contextmanager
def _draft_of(path: Path) -> Iterator[Path]:
    """A file that takes this one's name once it is whole."""
    draft = path.with_name(path.name + ".part")
    try:
        yield draft
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def _global(frame: Frame, notes: Notes) -> dict[str, Any]:
    channels = frame.samples.shape[1]
    has_geometry = frame.positions_m is not None
    keys = [*notes.overall, *(key for note in notes.annotations for key in note.fields)]
    used = sorted({key.partition(":")[0] for key in keys if ":" in key} - {"core"})
    extensions = {name: notes.extensions.get(name, "1.0.0") for name in used}
    extensions[EXTENSION_NAME] = EXTENSION_VERSION
    is_spatial = has_geometry or frame.pose is not None or "spatial" in extensions
    if is_spatial:
        extensions["spatial"] = _SPATIAL_VERSION
    overall = Global(
        datatype="rf32_le" if frame.real else "cf32_le",
        version=_SIGMF_VERSION,
        rate_hz=frame.rate_hz,
        channels=channels,
        recorder="arrayloc",
        elements=channels if is_spatial else None,
        channel_index=0 if is_spatial else None,
        first_sample=frame.first_sample,
        wave_speed_m_s=frame.wave_speed_m_s,
        has_dc=frame.has_dc,
        full_scale=frame.full_scale,
        averaged=frame.averaged,
    )
    declared = [{"name": n, "version": v, "optional": True} for n, v in extensions.items()]
    return msgspec.to_builtins(overall) | notes.overall | {"core:extensions": declared}


def _continues(last: Frame, frame: Frame) -> bool:
    """Whether the capture that `last` is in also describes `frame`."""
    return (
        frame.first_sample == last.first_sample + len(last.samples)
        and (frame.rate_hz, frame.carrier_hz) == (last.rate_hz, last.carrier_hz)
        and (frame.utc_s is None) == (last.utc_s is None)
        and np.array_equal(np.asarray(frame.positions_m), np.asarray(last.positions_m))
    )


def _has_moved(start: Frame, frame: Frame) -> bool:
    """Whether the pose has changed enough since a capture's `start` to begin another."""
    if start.pose is None or frame.pose is None or not frame.rate_hz:
        return start.pose != frame.pose
    is_due = frame.first_sample - start.first_sample >= _POSE_PERIOD_S * frame.rate_hz
    return is_due and start.pose != frame.pose
