"""Long tables of real or complex numbers, read in the dialect that their start shows."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import ArraylocError
from pipeline.parsing.tables import COMMENT, COULD_BE_THOUSANDS

_DIGITS = r"(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?"
# MATLAB displays 1 + 2i, and old NumPy saved (1+-2j).
_SPACED_COMPLEX = re.compile(rf"(?<=[\w.]) *([-+]) +(?=-?(?:{_DIGITS}|nan|inf)[ij])", re.IGNORECASE)
_IMAGINARY_UNIT = re.compile(r"(?<=[\d.nf])\*?(?:im|i)(?=\)?$)", re.IGNORECASE)
# C++ and Fortran print (1,2).
_BRACKETED_PARTS = re.compile(r"\( *([-+.\de]+) *, *\+?([-+.\de]+) *\)", re.IGNORECASE)
_UNIT_AFTER_NAME = re.compile(r"(?<=\w) +(?=[(\[][^\W\d]+[)\]])")


@dataclass(frozen=True)
class Dialect:
    delimiter: str  # a space stands for any run of white space
    decimal_comma: bool

    def cells(self, line: str) -> list[str]:
        """Trimmed, and without the empty ones that end the line."""
        if "(" in line and not self.decimal_comma:
            line = _BRACKETED_PARTS.sub(r"\1+\2j", line)
        if "+ " in line or "- " in line:
            line = _SPACED_COMPLEX.sub(r"\1", line)
        if self.delimiter == " ":
            line = " ".join(_UNIT_AFTER_NAME.sub("", line).split())
        if '"' in line:
            cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True), [])
        else:
            cells = line.split(self.delimiter)
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def number(self, cell: str) -> complex | None:
        """`1.5`, `1+2i` or `(1+2j)`; None if it is none of them."""
        text = cell.replace(",", ".") if self.decimal_comma else cell
        # Python would take j for 1j, and (5) for 5 where a spreadsheet means -5.
        if text in ("j", "J") or (text.endswith(")") and text[-2:-1] not in "ijIJ"):
            return None
        try:
            return complex(text)
        except ValueError:
            text = text.strip("'\u200b").replace("−", "-").replace("+-", "-")
        try:
            return complex(_IMAGINARY_UNIT.sub("j", text))
        except ValueError:
            return None

    def is_row(self, line: str) -> bool:
        return bool(line.strip(f' \t"{self.delimiter}')) and not COMMENT.match(line)

    def regular_rows(self, lines: list[str], width: int, used: list[int]) -> NDArray[Any] | None:
        """The columns `used`, by NumPy's quick parser. None unless every line is a plain row."""
        text = "\n".join(line.rstrip(self.delimiter) for line in lines)
        text = (text.replace(",", ".") if self.decimal_comma else text).replace("i", "j")
        # NumPy would read (5) as 5, and might keep a comment whose first cell is not used.
        if text.count(")") != text.count("j)") or any(mark in text for mark in ("#", "%", "//")):
            return None
        if not text.strip():
            return None
        try:
            table = np.loadtxt(
                text.split("\n"),
                complex if "j" in text else float,
                delimiter=self.delimiter.strip(" ") or None,
                quotechar='"',
                converters=dict.fromkeys({*range(width)} - {*used}, len),
                ndmin=2,
            )
        except ValueError:
            return None
        return table[:, used] if table.shape[1] == width else None

    def numbers_in(self, line: str) -> int:
        if COMMENT.match(line):
            return 0
        return sum(self.number(cell) is not None for cell in self.cells(line))


def find_dialect(lines: Sequence[str], name: str) -> Dialect:
    """The one that reads most of the lines' text as numbers."""
    dialects = [Dialect(mark, comma) for comma in (False, True) for mark in ";\t, "]
    lines = [line for line in lines if not COMMENT.match(line)]

    def numeric_cells(dialect: Dialect) -> list[str]:
        cells = (cell for line in lines for cell in dialect.cells(line))
        return [cell for cell in cells if dialect.number(cell) is not None]

    def digits_read(dialect: Dialect) -> int:
        return len(re.sub(r"\D", "", "".join(numeric_cells(dialect))))

    dialect = max(dialects, key=digits_read)
    cells = numeric_cells(dialect)
    marked = [cell for cell in cells if "." in cell or "," in cell]
    # Counts such as 1,234 or 1.234 beside 567 are grouped, where true decimals would vary.
    is_grouped = 0 < len(marked) < len(cells) and all(map(COULD_BE_THOUSANDS.fullmatch, marked))
    if is_grouped and dialect != Dialect(",", decimal_comma=False):
        raise ArraylocError(
            f"The mark in {marked[0]!r} in {name} could mean thousands or decimals. Save the "
            "numbers without grouping."
        )
    return dialect
