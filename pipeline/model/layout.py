"""Where the elements are: the preset arrays, and positions given by the user."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pipeline.errors import ArraylocError
from pipeline.limits import MAX_CHANNELS
from pipeline.model.types import Reals
from pipeline.parsing.quantities import parse_length

PRESET_FORMS = {
    "ula": "ula:M:SPACING",
    "uca": "uca:M:RADIUS",
    "kraken": "kraken:RADIUS",
    "upa": "upa:NYxNZ:SPACING",
}


@dataclass(frozen=True, eq=False)
class Layout:
    """Element positions, (M, 3), in metres or in wavelengths of a carrier not yet known."""

    positions: Reals
    in_wavelengths: bool = False

    def __len__(self) -> int:
        return len(self.positions)

    def metres(self, wavelength_m: float) -> Reals:
        return self.positions * wavelength_m if self.in_wavelengths else self.positions


def layout_from_positions(positions_m: ArrayLike) -> Layout:
    try:
        positions = np.array(positions_m, dtype=float)
    except (TypeError, ValueError):
        positions = np.empty(0)
    if positions.ndim != 2 or positions.shape[1] != 3 or not np.isfinite(positions).all():
        raise ArraylocError("Give the positions as one row of finite x, y, z metres per element.")
    _check_size(len(positions))
    return Layout(positions)


def is_preset(text: str) -> bool:
    return text.partition(":")[0].strip().lower() in PRESET_FORMS


def parse_preset(text: str) -> Layout:
    """One of `PRESET_FORMS`, centred on the origin."""
    kind, *fields = (field.strip() for field in text.lower().split(":"))
    if kind == "kraken":
        fields = ["5", *fields]
    counts = r"\d{1,9}\s*[x×]\s*\d{1,9}" if kind == "upa" else r"\d{1,9}"
    if len(fields) != 2 or not re.fullmatch(counts, fields[0]):
        raise ArraylocError(f"Cannot read the array {text!r}. Write it as {PRESET_FORMS[kind]}.")
    columns, rows = [*map(int, re.findall(r"\d+", fields[0])), 1][:2]
    _check_size(columns * rows)
    size, in_wavelengths = parse_length(fields[1])
    if size <= 0:
        raise ArraylocError(f"The size in the array {text!r} must be above zero.")
    if kind in ("ula", "upa"):
        return Layout(size * _panel(columns, rows), in_wavelengths)
    return Layout(size * _circle(columns, clockwise=kind == "kraken"), in_wavelengths)


def _panel(columns: int, rows: int) -> Reals:
    """A grid in y-z, numbered row by row from the bottom, each row toward +y."""
    row, column = np.divmod(np.arange(columns * rows), columns)
    return np.column_stack([np.zeros(len(row)), column - (columns - 1) / 2, row - (rows - 1) / 2])


def _circle(elements: int, clockwise: bool) -> Reals:
    angles = (-2 if clockwise else 2) * np.pi * np.arange(elements) / elements
    return np.column_stack([np.cos(angles), np.sin(angles), np.zeros(elements)])


def _check_size(elements: int) -> None:
    if not 2 <= elements <= MAX_CHANNELS:
        raise ArraylocError(
            f"The array has {elements} elements. Give at least 2; the limit is {MAX_CHANNELS}."
        )
