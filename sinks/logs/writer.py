"""The sinks that write each estimate or fix as it comes."""

import mmap
import sys
from collections.abc import Callable, Sequence
from io import FileIO
from pathlib import Path

import msgspec

from pipeline.errors import ArraylocError
from pipeline.stream.messages import Message
from pipeline.stream.notices import say
from sinks.files import check_writable, is_device, open_alone, write_all, write_error
from sinks.logs import csv_rows
from sinks.logs.reader import csv_columns
from sinks.sink import RESULTS, result_type

SUFFIXES = (".jsonl", ".csv")

_to_json = msgspec.json.Encoder(enc_hook=str).encode


def json_line(message: Message) -> bytes:
    return _to_json(message) + b"\n"


class Log:
    """A sink that writes each result with one system call.

    The path is checked at once. The file is touched only when there is a result to put in it, so a
    command that fails on its input can be corrected and run again. `resume` carries on with a file
    that an earlier process began. A CSV log has the `columns` of its first result, unless given.
    """

    def __init__(
        self,
        path: Path,
        overwrite: bool = False,
        *,
        resume: bool = False,
        columns: Sequence[str] | None = None,
    ) -> None:
        self._path, self._may_exist, self._resume = path, overwrite or resume, resume
        self._file: FileIO | None = None
        check_writable(path, self._may_exist)
        suffix = path.suffix.lower() or (".jsonl" if is_device(path) else "")
        if suffix not in SUFFIXES:
            raise ArraylocError(
                f"Cannot tell how to write {path}. End its name in .jsonl, .csv, .geojson or .kml."
            )
        self._is_csv = suffix == ".csv"
        self._columns = (csv_columns(path) if resume else columns) or ()
        self._has_left_out = False

    @property
    def has_begun(self) -> bool:
        return self._file is not None

    def handle(self, message: Message) -> None:
        is_result = message["type"] in RESULTS
        # A complete stream with no results is a result too.
        if is_result or (message["type"] == "status" and message["complete"]):
            self._columns = self._columns or csv_rows.COLUMNS[result_type(message)]
            self._write(self._encode(message) if is_result else b"")

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _encode(self, message: Message) -> bytes:
        if not self._is_csv:
            return json_line(message)
        if message["type"] == csv_rows.type_held(self._columns):
            return csv_rows.encode(message, self._columns)
        if not self._has_left_out:
            self._has_left_out = True
            say(
                f"warning: A CSV log holds estimates or fixes, so {self._path} leaves out each "
                f"{message['type']}. A .jsonl log holds both."
            )
        return b""

    def _write(self, data: bytes) -> None:
        if self._file is None:
            try:
                self._file = open_alone(self._path, self._may_exist)
                kept = _size_of_whole_lines(self._path) if self._resume else 0
                if not is_device(self._path):
                    self._file.truncate(kept)
            except OSError as error:
                raise write_error(self._path, error) from error
            if self._is_csv and not kept:
                data = csv_rows.header(self._columns) + data
        write_all(self._file.fileno(), data, self._path)


class StandardOutput:
    """A sink that writes each result to standard output, in the form that `encode` gives it."""

    def __init__(self, encode: Callable[[Message], bytes]) -> None:
        self._encode = encode

    def handle(self, message: Message) -> None:
        if message["type"] in RESULTS:
            write_all(sys.stdout.fileno(), self._encode(message), "standard output")

    def close(self) -> None:
        """Nothing is buffered."""


def _size_of_whole_lines(path: Path) -> int:
    if not path.is_file() or path.stat().st_size == 0:
        return 0
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return content.rfind(b"\n") + 1
