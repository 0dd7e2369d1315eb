"""Samples as CSV or other text. They are converted once, into a temporary file."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import ArraylocError
from pipeline.limits import MAX_TEXT_BYTES
from pipeline.parsing.number_rows import Dialect, find_dialect
from pipeline.parsing.tables import COMMENT
from pipeline.parsing.text import encoding_of
from sources.files.arrays.choice import read_variables
from sources.files.arrays.lazy import Stored
from sources.files.arrays.text_columns import SampleColumns, find_columns, header_and_first_row
from sources.files.arrays.variables import Variable
from sources.files.byte_ranges import CHUNK_BYTES, unpack, whole_file
from sources.files.segments import FileSource, truncation_warning
from sources.options import SourceOptions

_PROBED_LINES, _PROBED_CHARACTERS = 64, 2**14
_JSON = re.compile(r"\s*(\{|\[\s*([\[{\d-]|$))")


def read(path: Path, options: SourceOptions) -> FileSource:
    try:
        return _read(path, options)
    except csv.Error as error:
        raise ArraylocError(f"{path} is not a table ({error}). Save it as CSV.") from error


def _read(path: Path, options: SourceOptions) -> FileSource:
    blocks = _blocks(path)
    lines = next(blocks, [])
    table, first = _find_table(path, lines, options.known_channels())
    columns = table.columns
    extent = unpack(str(path), table.convert(itertools.chain([lines[first:]], blocks), first + 1))
    width, dtype = len(columns.used) // (2 if columns.is_paired else 1), np.dtype(np.complex64)
    array = Stored(extent, dtype, (extent.size // (width * dtype.itemsize), width))
    real = not (columns.is_paired or table.has_imaginary)
    variable = Variable(path.stem, array.shape, real, lambda: array)
    options = replace(options, variable=None, rate_hz=options.rate_hz or columns.rate_hz)
    source = read_variables(str(path), "text", [variable], options)
    if columns.unused_names:
        names = ", ".join(columns.unused_names[:12])
        source.warnings.append(
            f"These columns of {path.name} are not I/Q, and are left out: {names}."
        )
    if table.short_row:
        source.warnings.append(truncation_warning(path.name))
    return source


def _blocks(path: Path) -> Iterator[list[str]]:
    """The lines, about a megabyte at a time."""
    extent = whole_file(path)
    encoding = encoding_of(extent.read(0, 4))
    with (
        extent.open() as raw,
        io.TextIOWrapper(io.BufferedReader(raw), encoding, "replace") as file,
    ):
        while text := file.read(CHUNK_BYTES):
            if len(rest := file.readline(MAX_TEXT_BYTES)) == MAX_TEXT_BYTES:
                raise ArraylocError(
                    f"{path} has a line over the limit of {MAX_TEXT_BYTES >> 20} MiB. Save one "
                    "snapshot on each line."
                )
            text = (text + rest).replace("\ufeff", "").replace("\x1a", "")
            yield text.removesuffix("\n").split("\n")


def _find_table(path: Path, lines: list[str], channels: int | None) -> tuple["_SampleTable", int]:
    """The table, and the place in `lines` of its first row."""
    places, rows = [], 0
    for place, line in enumerate(lines):
        if rows == _PROBED_LINES:
            break
        if line:
            places.append(place)
            rows += not COMMENT.match(line)
    start = [lines[place] for place in places]
    if start and _JSON.match(start[0]):
        raise ArraylocError(
            f"{path} is JSON, which is not read as samples. Name a .sigmf-meta file, or save the "
            "samples as CSV or with numpy.save."
        )
    dialect = find_dialect([line[:_PROBED_CHARACTERS] for line in start], str(path))
    header, first = header_and_first_row(path, start, dialect)
    body = [dialect.cells(line) for line in start[first:] if dialect.is_row(line)]
    columns = find_columns(path, header, body, dialect, channels)
    return _SampleTable(path, dialect, columns), places[first]


@dataclass
class _SampleTable:
    path: Path
    dialect: Dialect
    columns: SampleColumns
    has_imaginary: bool = False
    short_row: ArraylocError | None = None  # a fault, unless it proves the last

    def convert(self, blocks: Iterator[list[str]], line_number: int) -> Iterator[bytes]:
        """Each block's samples as complex64."""
        columns = self.columns
        for lines in blocks:
            values = self.dialect.regular_rows(lines, columns.width, columns.used)
            if values is None or self.short_row:
                values = self._cell_by_cell(lines, line_number)
            line_number += len(lines)
            self.has_imaginary |= bool(values.imag.any())
            with np.errstate(over="ignore"):
                stored = values.real.astype("f4") if columns.is_paired else values.astype("c8")
            yield stored.tobytes()

    def _cell_by_cell(self, lines: list[str], first_number: int) -> NDArray[Any]:
        dialect, width, used = self.dialect, self.columns.width, self.columns.used
        rows = []
        for number, line in enumerate(lines, first_number):
            if not dialect.is_row(line):
                continue
            if self.short_row:
                raise self.short_row
            if len(cells := dialect.cells(line)) != width:
                cause = f"it has {len(cells)} cells, where the first row has {width}"
                self.short_row = self._fault(number, cause)
                if len(cells) > width:
                    raise self.short_row
            elif None in (row := [dialect.number(cells[column]) for column in used]):
                raise self._fault(number, f"{cells[used[row.index(None)]][:40]!r} is not a number")
            else:
                rows.append(row)
        return np.array(rows, complex)

    def _fault(self, line_number: int, cause: str) -> ArraylocError:
        return ArraylocError(
            f"{self.path}, line {line_number}: {cause}. Correct or remove that line."
        )
