"""A table whose header names each column's quantity, and perhaps its unit."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import TypeVar

from pipeline.errors import ArraylocError
from pipeline.parsing.tables import Row, is_number, read_table

T = TypeVar("T")

_UNIT_WORDS = {
    **dict.fromkeys(["degree", "degrees"], "deg"),
    **dict.fromkeys(["metre", "metres", "meter", "meters"], "m"),
    **dict.fromkeys(["sec", "second", "seconds"], "s"),
    "dbi": "db",
}
_FILLER_WORDS = {"in", "name", "part", "number", "index"}


@dataclass(frozen=True)
class Quantity:
    names: tuple[str, ...]
    units: tuple[str, ...] = ()


class NamedColumns:
    """Every such table has an azimuth, by which its header is found. Other columns are ignored."""

    def __init__(self, path: Path, quantities: Mapping[str, Quantity], example: str) -> None:
        self.path, self._quantities = path, quantities
        rows = read_table(path, lambda rows: max(map(self._named_in, rows), default=0))
        header = max(rows[:100], key=self._named_in, default=None)
        if header is None or not self._named_in(header):
            raise ArraylocError(f"{path} has no header with an azimuth. Start it with {example}.")
        self._indices: dict[str, int] = {}
        self.units: dict[str, str] = {}
        for index, cell in enumerate(header.cells):
            if named := self._meaning(cell):
                self._add(*named, index, header)
        self._check_spelling(header)
        self.rows = [row for row in rows if row.line > header.line and not row.comment]
        if not self.rows:
            raise ArraylocError(f"{path} has no rows below its header. Add one for each place.")
        for row in self.rows:
            if len(row.cells) > len(header.cells):
                raise self.error(row, "it has more cells than the header. Use decimal points.")

    def __contains__(self, quantity: str) -> bool:
        return quantity in self._indices

    def text(self, row: Row, quantity: str) -> str:
        return row.cell(self._indices[quantity]) if quantity in self else ""

    def get(self, row: Row, quantity: str, parse: Callable[[str], T]) -> T | None:
        """The cell's value, in its column's unit unless it has its own. None if it is empty."""
        return self.need(row, quantity, parse) if self.text(row, quantity) else None

    def need(self, row: Row, quantity: str, parse: Callable[[str], T]) -> T:
        if not (text := self.text(row, quantity)):
            raise self.error(row, f"the {quantity} is missing. Fill it in, or delete the row.")
        try:
            is_bare = is_number(text) and text[-1].isdigit()
            return parse(text + self.units[quantity] if is_bare else text)
        except ArraylocError as error:
            raise self.error(row, f"the {quantity} {error}") from error

    def error(self, row: Row, problem: str) -> ArraylocError:
        return ArraylocError(f"{self.path}, line {row.line}: {problem}")

    def _add(self, quantity: str, unit: str, index: int, header: Row) -> None:
        units = self._quantities[quantity].units
        if quantity in self:
            raise self.error(header, f"two columns hold the {quantity}. Keep one.")
        if unit and unit not in units:
            name = f"{quantity}_{units[0]}" if units else quantity
            raise self.error(
                header, f"cannot use {header.cell(index)!r}. Give that column as {name}."
            )
        self._indices[quantity], self.units[quantity] = index, unit

    def _check_spelling(self, header: Row) -> None:
        """An optional column that was ignored for a slip in its name would be a silent error."""
        absent = [quantity for quantity in self._quantities if quantity not in self]
        for cell in (cell for cell in header.cells if not self._meaning(cell)):
            for word in re.findall(r"[a-z]+", cell.casefold()):
                for quantity in get_close_matches(word, absent, 1, cutoff=0.8):
                    raise self.error(
                        header,
                        f"{cell!r} looks like the {quantity}. Name it just that, with any unit "
                        "after it, or remove the column.",
                    )

    def _named_in(self, row: Row) -> int:
        """How many of the quantities a row names, if it could be the header."""
        named = {meaning[0] for cell in row.cells if (meaning := self._meaning(cell))}
        return len(named) if "azimuth" in named and not any(map(is_number, row.cells)) else 0

    def _meaning(self, cell: str) -> tuple[str, str] | None:
        """`Azimuth (degrees)` and `azimuthDeg` are both ("azimuth", "deg")."""
        spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", cell).casefold()
        words = [word for word in re.findall(r"[a-z]+", spaced) if word not in _FILLER_WORDS]
        if not 1 <= len(words) <= 2 or re.search(r"[,;\t|]", cell):
            return None
        unit = _UNIT_WORDS.get(words[-1], words[-1]) if len(words) == 2 else ""
        return next(((q, unit) for q, it in self._quantities.items() if words[0] in it.names), None)
