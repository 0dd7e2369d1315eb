"""The rows of a CSV log, as we wrote it or as a spreadsheet saved it again."""

import csv
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import chain, islice
from typing import Any

from sinks.logs.csv_rows import KINDS, TYPES, Row, type_held

_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 20
_ROWS_FOR_DECIMAL_MARK = 200
_COULD_BE_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = re.compile(r"-?\d+\.\d+")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,'’ \xa0\u202f])\d{3}(\1\d{3})*")
# Spreadsheets write truth values in the user's language.
_TRUE = {"true", "1", "yes", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar"}
_FALSE = {"false", "0", "no", "falsch", "faux", "falso", "onwaar"}


class CellError(ValueError):
    """Its text says where and why."""


@dataclass(frozen=True)
class CsvHeader:
    columns: list[str]
    delimiter: str
    line: int


def find_header(lines: Iterator[str]) -> CsvHeader | None:
    """Takes the lines up to it. A title, or Excel's `sep=;`, may come first."""
    for number, line in enumerate(islice(lines, _MOST_TITLE_LINES), 1):
        for delimiter in _DELIMITERS:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            columns = [cell.strip().lower() for cell in cells]
            if type_held(columns):
                return CsvHeader(columns, delimiter, number)
    return None


def read_rows(lines: Iterable[str], header: CsvHeader) -> Iterator[Row]:
    """With values of the columns' own types. Columns that are not ours are left out."""
    texts = _texts(lines, header)
    head = list(islice(texts, _ROWS_FOR_DECIMAL_MARK))
    mark = _decimal_mark([row for _, row in head], header.delimiter)
    for line, row in chain(head, texts):
        for name, cell in row.items():
            try:
                row[name] = _value(name, cell, mark) if cell else None
            except ValueError as error:
                raise CellError(f"line {line} has {cell[:40]!r} for {name}") from error
        yield row


def _texts(lines: Iterable[str], header: CsvHeader) -> Iterator[tuple[int, Row]]:
    last_line = ""

    def noted(line: str) -> str:
        nonlocal last_line
        last_line = line
        return line

    width, is_trimmed = len(header.columns), False  # Some programs drop a row's empty end.
    reader = csv.reader(map(noted, lines), delimiter=header.delimiter, skipinitialspace=True)
    for cells in reader:
        line = header.line + reader.line_num
        is_short = len(cells) < width
        if is_short and not (last_line.endswith("\n") or is_trimmed):
            return  # Its writer was stopped.
        if any(cell.strip() for cell in cells[width:]):
            raise CellError(f"line {line} has more cells than the header")
        padded = zip(header.columns, [*cells, *[""] * width], strict=False)
        row = {name: cell for name, cell in padded if name in TYPES}
        # Logs that were joined repeat their header.
        if any(cell.strip() for cell in cells) and row["seq"].strip().lower() != "seq":
            is_trimmed |= is_short
            yield line, row


def _decimal_mark(rows: list[Row], delimiter: str) -> str:
    """Whichever mark shows itself where it cannot be grouping thousands."""
    for row in rows:
        for name, cell in row.items():
            marks = re.findall("[.,]", cell) if TYPES[name] is float else []
            is_repeated = not marks or marks.count(marks[-1]) > 1
            if not (is_repeated or _COULD_BE_THOUSANDS.fullmatch(cell.strip())):
                return marks[-1]
    return "," if delimiter == ";" and any("," in row["time_s"] for row in rows) else "."


def _value(name: str, cell: str, mark: str) -> Any:
    kind, trimmed = TYPES[name], cell.strip()
    if not trimmed:
        return None
    if name == "utc":
        return _utc(trimmed)
    if name == "kind":
        if trimmed.lower() not in (*KINDS, "none"):
            raise ValueError(cell)
        return trimmed.lower()
    if kind is str:
        return cell
    if kind is bool:
        if trimmed.lower() not in _TRUE | _FALSE:
            raise ValueError(cell)
        return trimmed.lower() in _TRUE
    if mark == "." and (trimmed.isdecimal() or (kind is float and _PLAIN.fullmatch(trimmed))):
        return kind(trimmed)  # As we wrote it, which is nearly always.
    whole, point, fraction = trimmed.replace("−", "-").partition(mark)
    if _GROUPED.fullmatch(whole):
        whole = re.sub(r"[^-\d]", "", whole)
    elif "." in whole:
        raise ValueError(cell)
    number = float(f"{whole}.{fraction}" if point else whole)
    if not math.isfinite(number) or (kind is int and not number.is_integer()):
        raise ValueError(cell)
    return (int(number) if point else int(whole)) if kind is int else number


def _utc(text: str) -> str:
    """Only ISO 8601 will do: 01/02/2026 could be either of two days."""
    moment = datetime.fromisoformat(text)
    if "T" in text and text.endswith("Z"):
        return text
    moment = moment.astimezone(UTC) if moment.tzinfo else moment
    return moment.replace(tzinfo=None).isoformat(timespec="microseconds") + "Z"
