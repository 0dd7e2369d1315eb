"""Logs of estimates, as JSON Lines or CSV."""

import contextlib
import csv
import errno
import json
import mmap
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from io import FileIO
from itertools import chain, islice
from pathlib import Path

import msgspec

from pipeline.errors import ArraylocError
from pipeline.stream.messages import VERSION, Message, check_estimate
from sinks import csv_rows

_to_json = msgspec.json.Encoder(enc_hook=str).encode


def json_line(estimate: Message) -> bytes:
    return _to_json(estimate) + b"\n"


@dataclass(frozen=True)
class _Format:
    header: bytes
    encode: Callable[[Message], bytes]


_FORMATS = {
    ".jsonl": _Format(b"", json_line),
    ".csv": _Format(csv_rows.HEADER, csv_rows.encode),
}
SUFFIXES = tuple(_FORMATS)


class Log:
    """A sink that writes each estimate as it comes, with one system call.

    The path is checked at once. The file is touched only when there is a result to put in it, so a
    command that fails on its input can be corrected and run again. `resume` carries on with a file
    that an earlier process began.
    """

    def __init__(self, path: Path, overwrite: bool = False, *, resume: bool = False) -> None:
        self._path = path
        self._file: FileIO | None = None
        if path.is_dir() or not path.parent.is_dir():
            raise ArraylocError(f"Cannot write {path}. Name a file in a folder that exists.")
        is_device = path.exists() and not path.is_file()  # such as a named pipe: nothing to lose
        self._mode = "ab" if resume else "wb" if overwrite or is_device else "xb"
        suffix = path.suffix.lower() or (".jsonl" if is_device else "")
        if suffix not in _FORMATS:
            raise ArraylocError(f"Cannot tell how to write {path}. End its name in .jsonl or .csv.")
        self._format = _FORMATS[suffix]
        if self._mode == "xb" and os.path.lexists(path):
            raise _write_error(path, FileExistsError())
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise _write_error(path, PermissionError(errno.EACCES, os.strerror(errno.EACCES)))

    @property
    def has_begun(self) -> bool:
        return self._file is not None

    def handle(self, message: Message) -> None:
        if message["type"] == "estimate":
            self._write(self._format.encode(message))
        elif message["type"] == "status" and message["complete"]:
            self._write(b"")  # No estimates is a result too.

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _write(self, data: bytes) -> None:
        if self._file is None:
            try:
                is_new = self._mode != "ab" or _drop_cut_line(self._path) == 0
                self._file = FileIO(self._path, self._mode)
            except OSError as error:
                raise _write_error(self._path, error) from error
            data = self._format.header + data if is_new else data
        _write_all(self._file.fileno(), data, self._path)


class StandardOutput:
    """A sink that writes each estimate to standard output, in the form that `encode` gives it."""

    def __init__(self, encode: Callable[[Message], bytes]) -> None:
        self._encode = encode

    def handle(self, message: Message) -> None:
        if message["type"] == "estimate":
            _write_all(sys.stdout.fileno(), self._encode(message), "standard output")

    def close(self) -> None:
        """Nothing is buffered."""


def _write_all(descriptor: int, data: bytes, name: Path | str) -> None:
    try:
        while data:
            data = data[os.write(descriptor, data) :]
    except OSError as error:
        raise _write_error(name, error) from error


def read_log(path: str | os.PathLike[str]) -> Iterator[Message]:
    """The estimates in a log of either format. A last line that was cut short is left out."""
    count = 0
    try:
        with Path(path).open(encoding="utf-8-sig", errors="replace") as file:
            for estimate in _decode(_whole_lines(file)):
                if estimate["v"] != VERSION:
                    raise ArraylocError(
                        f"{path} is a log of version {estimate['v']!r}, and this arrayloc reads "
                        f"version {VERSION}. Upgrade arrayloc."
                    )
                check_estimate(estimate)
                count += 1
                yield estimate
    except OSError as error:
        raise ArraylocError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except ArraylocError:
        raise
    except (ValueError, KeyError, TypeError, csv.Error, msgspec.ValidationError) as error:
        fault = f"is damaged after estimate {count}" if count else "is not a log of estimates"
        raise ArraylocError(f"{path} {fault}. Give a log as --out wrote it.") from error


def _whole_lines(lines: Iterable[str]) -> Iterator[str]:
    """Stops at a line without an end: if its writer is still at work, the rest is no new line."""
    for line in lines:
        if not line.endswith("\n"):
            with contextlib.suppress(json.JSONDecodeError):
                if isinstance(json.loads(line), dict):
                    yield line
            return
        if not line.isspace():
            yield line


def _decode(lines: Iterator[str]) -> Iterator[Message]:
    first = list(islice(lines, 1))
    if first and first[0].startswith("v,"):
        return csv_rows.decode(chain(first, lines))
    return map(json.loads, chain(first, lines))


def _drop_cut_line(path: Path) -> int:
    """Shorten the file to its whole lines, and return its size."""
    if not path.is_file() or path.stat().st_size == 0:
        return 0
    with path.open("r+b") as file:
        with mmap.mmap(file.fileno(), 0) as content:
            size = content.rfind(b"\n") + 1
        return file.truncate(size)


def _write_error(name: Path | str, error: OSError) -> ArraylocError:
    if isinstance(error, FileExistsError):
        return ArraylocError(f"{name} already exists. Give another name, or --overwrite.")
    if isinstance(error, BrokenPipeError):
        return ArraylocError(f"Cannot write to {name}: the program reading it closed the pipe.")
    is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    cure = "The disk is full: free some space, or write elsewhere" if is_full else "Write elsewhere"
    return ArraylocError(f"Cannot write to {name}: {error.strerror}. {cure}.")
