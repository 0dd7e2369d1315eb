"""A log that grows a whole recording at a time, and the ledger of what it holds."""

import hashlib
import os
import shutil
from pathlib import Path

import msgspec

from pipeline.app.new_file import check_free, write_new
from pipeline.errors import ArraylocError
from sinks.lock import claim
from sinks.logs import csv_columns

VERSION = 1
SUFFIX = ".batch"
_TAIL_BYTES = 4096
_CURE = "Give another --out, or --overwrite to start afresh."


class Entry(msgspec.Struct, frozen=True):
    stream: str
    recording: str  # its fingerprint
    end: int  # the log's size in bytes once it was added
    tail: str  # a digest of the bytes before that


class Ledger(msgspec.Struct):
    v: int
    settings: str = ""  # their fingerprint
    entries: list[Entry] = []


class ResumableLog:
    """The ledger is written before the log, so an entry counts only if the log reaches its end."""

    def __init__(self, path: Path, settings: str, overwrite: bool) -> None:
        self.path = path
        self._ledger_path = path.with_name(f".{path.name}{SUFFIX}")
        self._ledger = Ledger(VERSION, settings)
        claim(path).close()
        if overwrite or not (path.is_file() and self._ledger_path.is_file()):
            check_free(path, overwrite)
        else:
            self._ledger.entries = self._finished_entries()

    def holds(self, stream: str, recording: str) -> bool:
        held = [entry.recording for entry in self._ledger.entries if entry.stream == stream]
        if held and held != [recording]:
            raise ArraylocError(f"{self.path} was made from other samples of that name. {_CURE}")
        return bool(held)

    @property
    def columns(self) -> list[str] | None:
        """Those that a CSV log was begun with, which an earlier release may have done."""
        return csv_columns(self.path) if self._ledger.entries else None

    def add(self, stream: str, recording: str, draft: Path) -> None:
        """Take over `draft`, a complete log of the same format in the same folder."""
        with claim(self.path):
            self._add(stream, recording, draft)

    def _add(self, stream: str, recording: str, draft: Path) -> None:
        entries = self._ledger.entries
        start = entries[-1].end if entries else 0
        with draft.open("rb") as addition:
            if start and self.path.suffix.lower() == ".csv":
                addition.readline()  # The log has its header already.
            size = draft.stat().st_size
            added = size - addition.tell()
            entry = Entry(stream, recording, start + added, _tail(draft, size, added))
            ledger = msgspec.structs.replace(self._ledger, entries=[*entries, entry])
            write_new(self._ledger_path, msgspec.json.encode(ledger) + b"\n", overwrite=True)
            if start:
                with self.path.open("r+b") as log:
                    log.truncate(start)  # Anything beyond is an addition that was cut short.
                    log.seek(start)
                    shutil.copyfileobj(addition, log)
                    log.flush()
                    os.fsync(log.fileno())
        if not start:
            draft.replace(self.path)
        self._ledger = ledger

    def _finished_entries(self) -> list[Entry]:
        try:
            ledger = msgspec.json.decode(self._ledger_path.read_bytes(), type=Ledger)
        except msgspec.MsgspecError as error:
            raise ArraylocError(f"Cannot read {self._ledger_path}: {error}. {_CURE}") from error
        if ledger.v != VERSION:
            raise ArraylocError(
                f"{self._ledger_path} has version {ledger.v}, not {VERSION}. {_CURE}"
            )
        if ledger.settings != self._ledger.settings:
            raise ArraylocError(f"{self.path} already exists, made with other settings. {_CURE}")
        size = self.path.stat().st_size
        entries = [entry for entry in ledger.entries if 0 < entry.end <= size]
        if entries and size <= ledger.entries[-1].end:
            last, start = entries[-1], entries[-2].end if len(entries) > 1 else 0
            if last.tail == _tail(self.path, last.end, last.end - start):
                return entries
        raise ArraylocError(f"{self.path} has changed since `batch` wrote it. {_CURE}")


def _tail(path: Path, end: int, available: int) -> str:
    count = max(0, min(available, end, _TAIL_BYTES))
    with path.open("rb") as file:
        file.seek(end - count)
        return hashlib.sha256(file.read(count)).hexdigest()
