"""Samples as CSV or other text. They are converted once, into a temporary file."""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pipeline.errors import ArraylocError
from pipeline.limits import MAX_TEXT_BYTES
from pipeline.parsing.number_rows import Dialect, find_dialect
from pipeline.parsing.quantities import parse_seconds
from pipeline.parsing.tables import COMMENT
from pipeline.parsing.text import encoding_of
from sources.files.arrays.choice import read_variables
from sources.files.arrays.lazy import Stored
from sources.files.arrays.variables import Variable, quadrature_names
from sources.files.byte_ranges import CHUNK_BYTES, unpack, whole_file
from sources.files.joining import natural_key
from sources.files.segments import FileSource, truncation_warning
from sources.options import SourceOptions

_Line = tuple[int, str]  # its number and its text

_PROBED_LINES, _PROBED_CHARACTERS = 64, 2**14
_FEWEST_STEPS = 4  # Fewer rows could rise evenly by chance.
_JITTER = 2.0  # steps, by which rounding or a computer's clock may move a time
_COUNTER_NAME = re.compile(r"((t|n|time\w*|date\w*|index|idx|sample|snapshot)([\W_]\D*)?)?")
_TIME_NAME = re.compile(r"(?:t|time)[\W_]+(s|ms|us|µs)\W*")
_POLAR_NAME = re.compile(r"phase|angle|arg(?![a-z])")
_FORM = "Give each row the channels as I,Q pairs, or as complex numbers like 1+2i."


@dataclass(frozen=True)
class _Columns:
    """Where the samples lie in each row."""

    width: int
    used: list[int]
    is_paired: bool  # the header says that `used` runs I, Q, I, Q, …
    rate_hz: float | None
    unused_names: list[str]


def read(path: Path, options: SourceOptions) -> FileSource:
    try:
        return _read(path, options)
    except csv.Error as error:
        raise ArraylocError(f"{path} is not a table ({error}). Save it as CSV.") from error


def _read(path: Path, options: SourceOptions) -> FileSource:
    warnings: list[str] = []
    lines = _lines(path)
    start = _first_lines(lines)
    if start and re.match(r"\s*(\{|\[\s*([\[{\d-]|$))", start[0][1]):
        raise ArraylocError(
            f"{path} is JSON, which is not read as samples. Name a .sigmf-meta file, or save the "
            "samples as CSV or with numpy.save."
        )
    dialect = find_dialect([text[:_PROBED_CHARACTERS] for _, text in start], str(path))
    header, first = _header_and_first_row(path, start, dialect)
    body = [line for line in start[first:] if _is_row(line, dialect)]
    columns = _columns(
        path, header, [dialect.cells(text) for _, text in body], dialect, options.known_channels()
    )
    rows = itertools.chain(body, (line for line in lines if _is_row(line, dialect)))
    has_imaginary: list[bool] = []

    def chunks() -> Iterator[bytes]:
        values = _values(path, rows, dialect, columns, warnings)
        while len(chunk := np.fromiter(itertools.islice(values, CHUNK_BYTES // 16), complex)):
            has_imaginary.append(bool(chunk.imag.any()))
            with np.errstate(over="ignore"):
                stored = chunk.real.astype("f4") if columns.is_paired else chunk.astype("c8")
            yield stored.tobytes()

    extent = unpack(str(path), chunks())
    width, dtype = len(columns.used) // (2 if columns.is_paired else 1), np.dtype(np.complex64)
    array = Stored(extent, dtype, (extent.size // (width * dtype.itemsize), width))
    real = not (columns.is_paired or any(has_imaginary))
    variable = Variable(path.stem, array.shape, real, lambda: array)
    options = replace(options, variable=None, rate_hz=options.rate_hz or columns.rate_hz)
    source = read_variables(str(path), "text", [variable], options)
    if columns.unused_names:
        names = ", ".join(map(repr, columns.unused_names[:12]))
        warnings.append(f"These columns of {path.name} are not I/Q, and are left out: {names}.")
    source.warnings += warnings
    return source


def _lines(path: Path) -> Iterator[_Line]:
    extent = whole_file(path)
    encoding = encoding_of(extent.read(0, 4))
    with (
        extent.open() as raw,
        io.TextIOWrapper(io.BufferedReader(raw), encoding, "replace") as file,
    ):
        for number, line in enumerate(iter(lambda: file.readline(MAX_TEXT_BYTES), ""), 1):
            if len(line) == MAX_TEXT_BYTES:
                raise ArraylocError(
                    f"{path}, line {number} is over the limit of {MAX_TEXT_BYTES >> 20} MiB. Save "
                    "one snapshot on each line."
                )
            if text := line.strip("\ufeff\x1a\n"):
                yield number, text


def _first_lines(lines: Iterator[_Line]) -> list[_Line]:
    start, size = [], 0
    for line in lines:
        start.append(line)
        size += 0 if COMMENT.match(line[1]) else max(len(line[1]), CHUNK_BYTES // _PROBED_LINES)
        if size >= CHUNK_BYTES or len(start) > _PROBED_CHARACTERS:
            break
    return start


def _is_row(line: _Line, dialect: Dialect) -> bool:
    return bool(line[1].strip(f' \t"{dialect.delimiter}')) and not COMMENT.match(line[1])


def _header_and_first_row(
    path: Path, start: list[_Line], dialect: Dialect
) -> tuple[list[str], int]:
    """The names of the columns, if any, and the place in `start` of the first row of numbers."""
    counts = [dialect.numbers_in(text) for _, text in start]
    if not any(counts):
        raise ArraylocError(f"{path} is text, but holds no table of samples. {_FORM}")
    usual = sorted(filter(None, counts))[sum(map(bool, counts)) // 2]
    first = next(n for n, count in enumerate(counts) if 2 * count > usual)
    cells = dialect.cells(start[first][1])
    numbering = [cell for cell in cells if cell]
    if len(numbering) > 1 and numbering == [str(n) for n in range(len(numbering))]:
        return cells, first + 1  # pandas numbers the columns that have no name.
    headers = []
    for _, text in reversed(start[:first]):
        marker = COMMENT.match(text)
        for mark in dict.fromkeys([dialect.delimiter, ",", " "]):
            names = replace(dialect, delimiter=mark).cells(text[marker.end() if marker else 0 :])
            if len(names) >= len(cells) and quadrature_names(names):
                return names, first
            if len(names) == len(cells) and not any(map(dialect.number, names)):
                headers.append(names)
    return next(iter(headers), []), first


def _columns(
    path: Path, header: list[str], rows: list[list[str]], dialect: Dialect, channels: int | None
) -> _Columns:
    names = [name.lower() for name in header]
    if any(map(_POLAR_NAME.search, names)) and not quadrature_names(names):
        raise ArraylocError(f"{path} holds phases or angles, and not I/Q samples. {_FORM}")
    width = len(header or rows[0]) if rows else 0
    rows = [row for row in rows if len(row) == width]
    if not rows:
        raise ArraylocError(f"{path} has no row of samples that fills its header. {_FORM}")
    numbers = [[dialect.number(row[column]) for row in rows] for column in range(width)]
    numeric = [column for column in range(width) if numbers[column].count(None) < len(rows)]
    # A slow tone rises too. Where the row is just the array's pairs, a counter must be exact.
    unevenness = 1e-6 if width == 2 * (channels or 0) else _JITTER
    counters = {c for c in {0, 1, width - 1} & {*numeric} if _step(numbers[c], unevenness)}
    counters |= {column for column, name in enumerate(names) if _COUNTER_NAME.fullmatch(name)}
    pairs = _named_pairs(names, numeric)
    groups = pairs or [[column] for column in numeric if column not in counters]
    if not groups or 2 * len(numeric) < width:
        raise ArraylocError(f"{path} is text, but holds no table of samples. {_FORM}")
    if names and len({re.sub("[0-9]+", "0", names[group[0]]) for group in groups}) == 1:
        groups.sort(key=lambda group: natural_key(names[group[0]]))
    used = [column for group in groups for column in group]
    unused = [header[column] for column in numeric if column not in {*used, *counters}]
    return _Columns(width, used, bool(pairs), _rate_hz(names, numbers), unused)


def _named_pairs(names: list[str], columns: list[int]) -> list[list[int]]:
    """The columns of each I and its Q. Names may repeat, as in I,Q,I,Q."""
    by_name: dict[str, list[int]] = {}
    for column in columns if names else ():
        by_name.setdefault(names[column], []).append(column)
    pairs = quadrature_names(by_name).items()
    return sorted([*pair] for i, q in pairs for pair in zip(by_name[i], by_name[q], strict=False))


def _step(values: Sequence[complex | None], unevenness: float) -> float | None:
    """By how much a column rises in each row, if it counts rows or time."""
    if len(values) <= _FEWEST_STEPS or any(value is None or value.imag for value in values):
        return None
    with np.errstate(all="ignore"):
        steps = np.diff(np.real(np.array(values)))
        step = float(steps.mean())
        is_even = steps.min() >= 0 and np.abs(steps - step).max() <= unevenness * step
    return step if is_even and 0 < step < np.inf else None


def _rate_hz(names: list[str], numbers: list[list[complex | None]]) -> float | None:
    """From a time column that names its unit, and steps evenly."""
    for name, values in zip(names, numbers, strict=False):
        if (unit := _TIME_NAME.fullmatch(name)) and (step := _step(values, unevenness=0.01)):
            step_s = step * parse_seconds(f"1{unit[1]}")
            return float(f"{1 / step_s:.7g}")
    return None


def _values(
    path: Path, rows: Iterator[_Line], dialect: Dialect, columns: _Columns, warnings: list[str]
) -> Iterator[complex]:
    for number, text in rows:
        cells = dialect.cells(text)
        is_whole = len(cells) == columns.width
        values = [dialect.number(cells[column]) for column in columns.used] if is_whole else [None]
        if None not in values:
            yield from values  # type: ignore[misc]
        elif len(cells) < columns.width and next(rows, None) is None:
            warnings.append(truncation_warning(path.name))
        else:
            cause = f"it has {len(cells)} cells, where the first row has {columns.width}"
            if is_whole:
                cause = f"{cells[columns.used[values.index(None)]][:40]!r} is not a number"
            raise ArraylocError(f"{path}, line {number}: {cause}. Correct or remove that line.")
