"""Tables of numbers, as spreadsheets and people save them."""

import csv
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from pipeline.errors import ArraylocError
from pipeline.parsing.text import read_text

_NUMBER = re.compile(
    r"[-+−]?[.,]?\d[\d.,]*(e[-+]?\d+)? ?([a-zµμ]{0,2}|inch(es)?|feet|foot|[\"'″′])", re.IGNORECASE
)
COULD_BE_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
# Thousands are plain where another mark shows the decimals, or where unbreakable spaces group them.
_GROUPED = re.compile(
    r"[-+−]?[1-9]\d{0,2}"
    r"(?:([.,])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+|(?:([\u00a0\u202f])\d{3})+(?:[.,]\d+)?)[^\d.,]*"
)
# A spreadsheet's #REF! or #N/A is a broken cell, and must not pass for a comment.
COMMENT = re.compile(r'\s*"?(?:#(?![A-Z/0]+[!?]|N/[AV]|##+[,;\t])|%|//|```)')
_DELIMITERS = (";", "\t", "|", ",", " ")
_RATED_LINES = 2000


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]
    comment: bool  # It may still be the header, which is how numpy.savetxt writes one.

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    @property
    def numbers(self) -> int:
        return 0 if self.comment else sum(map(is_number, self.cells))


def is_number(cell: str) -> bool:
    """Perhaps with a unit after it."""
    return bool(_NUMBER.fullmatch(cell))


def read_table(path: Path, fitness: Callable[[list[Row]], int] | None = None) -> list[Row]:
    """The rows that are not blank, with trimmed cells, and points for decimal commas.

    `fitness` rates a delimiter by the rows that it gives, for a table that is not mostly numbers.
    """
    lines = [(n, line) for n, line in enumerate(read_text(path).split("\n"), 1) if line.strip()]

    def rating(mark: str) -> int:
        return (fitness or _fitness)([_split(n, line, mark) for n, line in lines[:_RATED_LINES]])

    try:
        delimiter = max(_DELIMITERS, key=rating)
        rows = [_split(n, line, delimiter) for n, line in lines]
    except csv.Error as error:
        raise ArraylocError(f"{path} is not a table ({error}). Save it as CSV.") from error
    return _with_decimal_points([row for row in rows if row.cells], delimiter, path)


def _split(number: int, line: str, delimiter: str) -> Row:
    marker = COMMENT.match(line)
    if marker:
        line = line[marker.end() :]
    elif delimiter == " ":  # Units stay with their column's name.
        line = re.sub(r"\s+(?=[(\[])", "", line)
    line = " ".join(line.split()) if delimiter == " " else line
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    cells = [re.sub(r"\s+#.*", "", cell).strip().strip("\u200b") for cell in cells]
    # A spreadsheet marks text with a leading apostrophe. One that only trails means feet.
    cells = [_plain_number(cell.strip("'") if cell.startswith("'") else cell) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return Row(number, cells, comment=bool(marker))


def _plain_number(cell: str) -> str:
    """A number without its grouping or its full-width signs. Any other cell stays as it is."""
    if grouped := _GROUPED.fullmatch(cell):
        plain = cell.replace(grouped[1] or grouped[2], "")
    else:
        plain = cell if cell.isascii() else unicodedata.normalize("NFKC", cell)
    return plain if plain != cell and is_number(plain) else cell


def _fitness(rows: list[Row]) -> int:
    """How many rows a delimiter cuts into several numbers. A comma also cuts `0,5;1,5`, badly."""
    clean = (row for row in rows if not any(re.search(r"\d[;\t| ]+[-+]?\d", c) for c in row.cells))
    return sum(row.numbers > 1 and not any(c.endswith(",") for c in row.cells) for row in clean)


def _with_decimal_points(rows: list[Row], delimiter: str, path: Path) -> list[Row]:
    """`1,250` is read as 1.25 only in a table that shows its decimal mark to be the comma."""
    numbers = [(row, cell) for row in rows if row.numbers for cell in row.cells if is_number(cell)]
    certain = {
        mark
        for _, cell in numbers
        for mark in ".,"
        if mark in cell and not COULD_BE_THOUSANDS.fullmatch(cell)
    }
    if not certain and any("," in cell for _, cell in numbers) and delimiter == ";":
        certain = {","}
    for row, cell in numbers:
        mark = "," if "," in cell else "."
        if COULD_BE_THOUSANDS.fullmatch(cell) and (certain or {"."}) != {mark}:
            raise ArraylocError(
                f"{path}, line {row.line}: the {mark!r} in {cell!r} could mark thousands or "
                "decimals. Write all numbers with a decimal point and no grouping."
            )
    return [
        Row(row.line, [c.replace(",", ".") if is_number(c) else c for c in row.cells], row.comment)
        for row in rows
    ]
