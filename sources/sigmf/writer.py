"""Writing frames as one SigMF recording that is valid at every instant."""

import errno
import json
import os
import tarfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from io import FileIO
from pathlib import Path

import msgspec
import numpy as np

from pipeline.errors import ArraylocError
from pipeline.limits import MAX_TEXT_BYTES
from pipeline.step.frame import Frame
from sources.files.byte_ranges import write_all
from sources.files.notes import Notes
from sources.sigmf.description import Captures, global_fields
from sources.sigmf.metadata import ARCHIVE, DATA, META

# The captures come last in the metadata, so one more can be written over this ending.
_ENDING = b"\n]}\n"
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
        self._captures = Captures()
        self._destination = destination
        self._overwrite = overwrite
        self._files = ExitStack()
        self._last: Frame | None = None
        if not destination.meta.parent.is_dir():
            raise ArraylocError(f"The folder {destination.meta.parent} does not exist. Create it.")
        for path in [] if overwrite else destination.files:
            if path.exists():
                raise ArraylocError(f"{path} exists. Choose another name, or give --overwrite.")

    def write(self, frame: Frame) -> None:
        try:
            if self._last is None:
                self._begin(frame)
            elif frame.samples.shape[1] != self._last.samples.shape[1]:
                raise ArraylocError("The source changed its channel count. Record it anew.")
            elif not self._captures.covers(self._last, frame):
                self._add_capture(self._capture_line(frame))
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
        overall = global_fields(frame, self.notes)
        start = json.dumps({"global": overall, "annotations": [], "captures": []}, indent=2)
        opening = start[: start.rindex("]")].encode()
        write_all(self._meta, opening + b"\n" + self._capture_line(frame) + _ENDING)

    def _capture_line(self, frame: Frame) -> bytes:
        return b"    " + msgspec.json.encode(self._captures.begin(frame, self.snapshots))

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
        meta, captures = self._destination.meta, self._captures
        place = captures.fixed_place()
        if not (self.notes.annotations or place):
            return
        try:
            document = json.loads(meta.read_bytes())
            document["annotations"] = captures.placed(self.notes.annotations, self.snapshots)
            if place:
                document["global"]["core:geolocation"] = place  # where older readers look
            indent = 2 if len(document["captures"]) < _MOST_INDENTED else None
            text = json.dumps(document, indent=indent) + "\n"
            if len(text) > MAX_TEXT_BYTES:
                raise OSError(errno.EFBIG, os.strerror(errno.EFBIG))
            with _draft_of(meta) as draft:
                draft.write_text(text)
        except OSError as error:
            raise ArraylocError(
                f"Cannot add the annotations to {meta}: {error.strerror}. The samples are kept."
            ) from error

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
