"""The value of `--array`: a preset, a CSV file or positions."""

import os
import re
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from pipeline.errors import ArraylocError
from pipeline.model.layout import (
    PRESET_FORMS,
    Layout,
    is_preset,
    layout_from_positions,
    parse_preset,
)
from pipeline.parsing.quantities import is_length_unit, parse_length
from pipeline.parsing.tables import Row, is_number, read_table

# x, X (mm), x_m, pos_x, x position [cm]: the axis, and whatever is left over as its unit.
_AXIS_NAME = re.compile(r"([xyz])(?: (.+))?")
_FILLER_WORDS = {"pos", "position", "coord", "coordinate", "offset", "element", "antenna"}
_UNIT_WORDS = {
    **{
        prefix + word: symbol + "m"
        for prefix, symbol in {"": "", "centi": "c", "milli": "m", "micro": "u"}.items()
        for word in ("metre", "metres", "meter", "meters")
    },
    **dict.fromkeys(["wavelength", "wavelengths", "lambda", "λ"], "wl"),
    **{'"': "in", "″": "in", "'": "ft", "′": "ft"},
}
_UNIT_IN_TITLE = re.compile(
    r"(?:\bin |units?\W*|[(\[])(mm|cm|wavelengths|inch(?:es)?|feet|ft|(?:milli|centi)met\w+"
    r"|in(?=\s*([)\]]|$)))\b|\b(inches)\b",
    re.IGNORECASE,
)
_UNIT_CELL = re.compile(r"\W*([^\W\d]{0,11})\W*")
_CHANNEL_NAMES = {"channel", "chan", "ch"}
_SUMMARIES = {"total", "totals", "sum", "mean", "average"}


@dataclass(frozen=True)
class _Column:
    index: int
    unit: str = ""


def load_layout(array: str | os.PathLike[str] | ArrayLike) -> Layout:
    if isinstance(array, str) and is_preset(array):
        return parse_preset(array)
    if not isinstance(array, str | os.PathLike):
        return layout_from_positions(array)
    path = Path(array).expanduser()
    if not os.path.exists(path):  # noqa: PTH110  # Unlike Path.exists, it takes any text.
        raise _neither_preset_nor_file(str(array))
    return _read_geometry(path)


def _neither_preset_nor_file(text: str) -> ArraylocError:
    word = re.split(r"[\W\d]", text.lower())[0]
    shuffled = [name for name in PRESET_FORMS if sorted(name) == sorted(word)]
    close = shuffled or get_close_matches(word, PRESET_FORMS, 1)
    if close and not Path(text).suffix[1:].isalpha():
        cure = f"Did you mean {PRESET_FORMS[close[0]]}?"
    else:
        cure = f"Give a CSV file of x,y,z, or one of {', '.join(PRESET_FORMS.values())}."
    return ArraylocError(f"The array {text!r} is neither a preset nor a file that exists. {cure}")


def _read_geometry(path: Path) -> Layout:
    """One row for each element, after any titles and perhaps a header that names the columns."""
    titles, header, body = _sections(read_table(path), path)
    columns = _named_columns(header) if header else _unnamed_columns(body, path)
    if header:
        body = _in_channel_order(body, header)
        columns = {
            a: c for a, c in columns.items() if any(row.cell(c.index) for row in body)
        } or columns
    if not any(c.unit or body[0].cell(c.index)[-1:].isalpha() for c in columns.values()):
        _check_no_unit_in(titles, path)
    if header:
        columns = _with_shared_unit(columns, header, body, path)
    positions = np.zeros((len(body), 3))
    in_wavelengths = set()
    for position, row in zip(positions, body, strict=True):
        if header and len(row.cells) > len(header.cells):
            raise _row_error(path, row, "it has more cells than the header")
        if any(cell.casefold().rstrip(":") in _SUMMARIES for cell in row.cells):
            raise _row_error(path, row, "it is a summary of the others")
        for axis, column in columns.items():
            position[axis], relative = _length(path, row, column)
            in_wavelengths |= {relative} if position[axis] else set()
    if len(in_wavelengths) > 1:
        raise ArraylocError(f"{path} mixes wavelengths and metres. Use one of them throughout.")
    try:
        return replace(layout_from_positions(positions), in_wavelengths=True in in_wavelengths)
    except ArraylocError as error:
        raise ArraylocError(f"{path}: {error}") from error


def _sections(rows: list[Row], path: Path) -> tuple[list[Row], Row | None, list[Row]]:
    """The titles, the header and the rows of elements."""
    first = next((n for n, row in enumerate(rows) if row.numbers >= min(2, len(row.cells))), None)
    if first is None:
        raise ArraylocError(f"{path} holds no positions. Write one row of x,y,z for each element.")
    width = len(rows[first].cells)
    at = next((n for n in reversed(range(first)) if _is_header(rows[n], width)), None)
    body = [row for row in rows[first if at is None else at + 1 :] if not row.comment]
    if at is not None:
        header = rows[at]
        if len(body) > 1 and all(_UNIT_CELL.fullmatch(cell) for cell in body[0].cells):
            units = body.pop(0)
            names = [_with_unit(name, units.cell(n)) for n, name in enumerate(header.cells)]
            header = replace(header, cells=names)
        return rows[:at], header, body
    # It could be a mistyped element, or a header for other coordinates.
    above = rows[first - 1]
    if above.line + 1 == rows[first].line and not above.comment and len(above.cells) == width:
        raise ArraylocError(
            f"{path}, line {above.line} is neither numbers nor a header naming x, y and z. "
            "Correct it, or start it with # if it is a title."
        )
    return rows[:first], None, body


def _is_header(row: Row, width: int) -> bool:
    axes = len(_named_columns(row))
    lines_up = len(row.cells) == width and not any(map(is_number, row.cells))
    return (axes > 1 and not row.comment) or (axes > 0 and lines_up)


def _with_unit(name: str, unit: str) -> str:
    """A row of units may repeat what the names already say."""
    words = re.findall(r"[^\W_]+", name.casefold())
    return name if unit.strip("()[]").casefold() in words[1:] else f"{name} {unit}".strip()


def _with_shared_unit(
    columns: dict[int, _Column], header: Row, body: list[Row], path: Path
) -> dict[int, _Column]:
    """A `unit` column gives the unit of all axes. `x,y,z (mm)` may or may not, and is refused."""
    units = {column.unit for column in columns.values()}
    for index, name in enumerate(header.cells):
        if name.casefold() in ("unit", "units"):
            units |= {_UNIT_WORDS.get(unit := row.cell(index).casefold(), unit) for row in body}
    bare = [column for column in columns.values() if not column.unit]
    stated = units - {"", "m"}
    if not (bare and stated):
        return columns
    in_header = any(column.unit for column in columns.values())
    is_zero = all(not row.cell(c.index).strip("0.+-") for c in bare for row in body)
    if in_header and is_zero:
        return columns
    if in_header or len(units - {""}) > 1:
        raise ArraylocError(
            f"{path} does not give one unit for each axis. Put it in each name, like x_mm,y_mm."
        )
    return {axis: replace(column, unit=min(stated)) for axis, column in columns.items()}


def _check_no_unit_in(titles: list[Row], path: Path) -> None:
    for row in titles:
        if match := _UNIT_IN_TITLE.search(" ".join(row.cells)):
            raise ArraylocError(
                f"{path}, line {row.line} mentions {match[1] or match[3]!r}, but bare numbers are "
                "metres. Put the unit in the header, like x_mm,y_mm,z_mm."
            )


def _words(name: str) -> list[str]:
    return re.findall("[^\\W_]+|[\ufffd\"'″′]", name.casefold())


def _named_columns(row: Row) -> dict[int, _Column]:
    """The column of each axis that the row names, if it is a header."""
    columns: dict[int, _Column] = {}
    for index, cell in enumerate(row.cells):
        words = [_UNIT_WORDS.get(word, word) for word in _words(cell) if word not in _FILLER_WORDS]
        # "in" is a unit only at the end: `x in mm`, but `x (in)` and `x in in`.
        words = [word for word in words[:-1] if word != "in"] + words[-1:]
        if match := _AXIS_NAME.fullmatch(" ".join(words)):
            columns.setdefault("xyz".index(match[1]), _Column(index, match[2] or ""))
    return columns


def _unnamed_columns(body: list[Row], path: Path) -> dict[int, _Column]:
    """x,y or x,y,z, perhaps after a column of names or of element numbers."""
    width = len(body[0].cells)
    for row in body:
        if len(row.cells) != width:
            raise _row_error(path, row, f"it has {len(row.cells)} cells, and the first has {width}")
    leading = [row.cells[0] for row in body]
    counts_up = any(leading == [str(n + start) for n in range(len(body))] for start in (0, 1))
    skip = int(not any(map(is_number, leading)) or (width == 4 and counts_up))
    if width - skip not in (2, 3):
        raise ArraylocError(
            f"Cannot tell which of the {width} columns of {path} are x, y and z. Add a header row "
            "that names them."
        )
    return {axis: _Column(axis + skip) for axis in range(width - skip)}


def _in_channel_order(body: list[Row], header: Row) -> list[Row]:
    """Rows are in channel order, unless a column named `channel` numbers them."""
    for index, name in enumerate(header.cells):
        numbers = [row.cell(index) for row in body]
        if name.casefold() in _CHANNEL_NAMES and all(map(str.isdecimal, numbers)):
            return sorted(body, key=lambda row: float(row.cells[index]))
    return body


def _length(path: Path, row: Row, column: _Column) -> tuple[float, bool]:
    cell = row.cell(column.index)
    if not cell:
        raise _row_error(path, row, f"cell {column.index + 1} is empty")
    has_own_unit = not (cell[-1].isdigit() or cell[-1] == ".")
    if not has_own_unit and not is_length_unit(column.unit):
        raise ArraylocError(
            f"The header of {path} gives the unit {column.unit!r}, which is not known. Use m, cm, "
            "mm, in, ft or wl, like x_mm."
        )
    try:
        return parse_length(cell if has_own_unit else f"{cell}{column.unit}")
    except ArraylocError as error:
        raise ArraylocError(f"{path}, line {row.line}: {error}") from error


def _row_error(path: Path, row: Row, cause: str) -> ArraylocError:
    return ArraylocError(
        f"{path}, line {row.line}: {cause}. Write one row of x,y,z for each element; with decimal "
        "commas, separate the cells with semicolons."
    )
