"""The TOML file that `calibrate` writes and `--calibration` reads.

Version 1 holds a gain and a phase for each channel. Version 2 may add the array, the frequency,
and the antennas' response at one or more frequencies. Rows follow the order of `responses`.
"""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np

from pipeline.errors import ArraylocError
from pipeline.limits import MAX_CHANNELS
from pipeline.model.calibration import Calibration, combined
from pipeline.model.measured_response import Pattern
from pipeline.model.response_error import Coverage, ErrorSize, ResponseError
from pipeline.model.types import Complexes, Indices, Reals
from pipeline.parsing.text import read_toml

VERSION = 2

_CURE = "Correct it, or write a new one with `arrayloc calibrate`."

_Decibels = Annotated[float, msgspec.Meta(ge=-200, le=200)]
_Degrees = Annotated[float, msgspec.Meta(ge=-3600, le=3600)]
_Hertz = Annotated[float, msgspec.Meta(ge=1e-18, le=1e18)]
_Finite = Annotated[float, msgspec.Meta(ge=-1e12, le=1e12)]
_Fraction = Annotated[float, msgspec.Meta(ge=0, le=100)]
_PerMetre = Annotated[float, msgspec.Meta(ge=0)]
_Point = tuple[_Finite, _Finite, _Finite]


class _Table(msgspec.Struct, forbid_unknown_fields=True):
    pass


class _Response(_Table):
    channel: Annotated[int, msgspec.Meta(ge=0)]
    gain_db: _Decibels
    phase_deg: _Degrees


class _Size(_Table):
    misfit: _Fraction
    shifts: tuple[_Fraction, _Fraction, _Fraction]


class _Error(_Table):
    within: _Size
    beyond: _Size
    sectors_deg: Annotated[tuple[tuple[_Degrees, _Degrees], ...], msgspec.Meta(min_length=1)]
    elevations_deg: tuple[_Degrees, _Degrees]
    reach_deg: Annotated[float, msgspec.Meta(gt=0, le=360)]
    inverse_ranges_per_m: tuple[_PerMetre, _PerMetre] = Coverage().inverse_ranges_per_m
    reach_per_m: Annotated[float, msgspec.Meta(gt=0)] = math.inf


class _Pattern(_Table):
    frequency_hz: _Hertz
    gain_db: list[_Decibels]
    phase_deg: list[_Degrees]
    auxiliary_m: list[_Point] = []
    real: list[list[_Finite]] = []
    imag: list[list[_Finite]] = []
    error: _Error | None = None


class _File(_Table):
    version: int
    channels: Annotated[int, msgspec.Meta(ge=1, le=MAX_CHANNELS)]
    responses: Annotated[list[_Response], msgspec.Meta(min_length=1)]
    frequency_hz: _Hertz | None = None
    includes_receiver: bool = True
    positions_m: list[_Point] | None = None
    patterns: list[_Pattern] = []


def read_calibration(*paths: Path) -> Calibration:
    """One file, or several combined."""
    return combined([_read(path) for path in paths])


def _read(path: Path) -> Calibration:
    table = read_toml(path)
    if not isinstance(table.get("version"), int):
        raise ArraylocError(f"{path} is not a calibration file: it has no version number. {_CURE}")
    if not 1 <= table["version"] <= VERSION:
        raise ArraylocError(
            f"{path} has calibration version {table['version']}, and this arrayloc reads "
            f"versions 1 to {VERSION}. Upgrade arrayloc, or calibrate again."
        )
    try:
        return _calibration(msgspec.convert(table, _File))
    except (msgspec.ValidationError, ArraylocError) as error:
        raise ArraylocError(f"{path} is not a valid calibration: {error}. {_CURE}") from error


def _calibration(file: _File) -> Calibration:
    gains = np.full(file.channels, np.nan, dtype=complex)
    for row in file.responses:
        if row.channel >= len(gains):
            raise ArraylocError(f"it lists channel {row.channel} of {len(gains)}, counted from 0")
        if not np.isnan(gains[row.channel]):
            raise ArraylocError(f"it lists channel {row.channel} twice")
        gains[row.channel] = 10 ** (row.gain_db / 20) * np.exp(1j * np.radians(row.phase_deg))
    rows = np.array([row.channel for row in file.responses])

    positions_m = None
    if file.positions_m is not None or file.patterns:
        if len(file.positions_m or ()) != len(rows):
            raise ArraylocError("positions_m needs one row for each row of responses")
        positions_m = np.full((len(gains), 3), np.nan)
        positions_m[rows] = file.positions_m
    tables = sorted(file.patterns, key=lambda table: table.frequency_hz)
    if len({table.frequency_hz for table in tables}) < len(tables):
        raise ArraylocError("two patterns have the same frequency_hz")
    patterns = tuple(_pattern(table, rows, len(gains)) for table in tables)
    frequencies_hz = (file.frequency_hz,) if file.frequency_hz else ()
    return Calibration(gains, patterns, positions_m, frequencies_hz, file.includes_receiver)


def _pattern(table: _Pattern, rows: Indices, channels: int) -> Pattern:
    if {len(table.gain_db), len(table.phase_deg)} != {len(rows)}:
        raise ArraylocError("a pattern needs a gain_db and a phase_deg for each row of responses")
    gains = 10 ** (np.array(table.gain_db) / 20) * np.exp(1j * np.radians(table.phase_deg))
    weights, points = None, len(table.auxiliary_m)
    if table.real or table.imag or points:
        shape = [len(rows) + points] * len(rows)
        if any(list(map(len, part)) != shape for part in (table.real, table.imag)):
            raise ArraylocError(f"real and imag each need {len(rows)} rows of {shape[0]} numbers")
        weights = np.array(table.real) + 1j * np.array(table.imag)
        if not weights.any(axis=1).all():
            raise ArraylocError("a row of real and imag is all zeros")
    error = None
    if stated := table.error:
        limits = stated.elevations_deg, stated.inverse_ranges_per_m
        if any(low > high for low, high in (*stated.sectors_deg, *limits)):
            raise ArraylocError(
                "each pair in sectors_deg, elevations_deg and inverse_ranges_per_m must rise"
            )
        within, beyond = (ErrorSize(s.misfit, s.shifts) for s in (stated.within, stated.beyond))
        coverage = Coverage(stated.sectors_deg, *limits)
        error = ResponseError(within, beyond, coverage, stated.reach_deg, stated.reach_per_m)
    auxiliary_m = np.array(table.auxiliary_m).reshape(-1, 3)
    return Pattern(table.frequency_hz, gains, weights, auxiliary_m, error).among(rows, channels)


def format_calibration(calibration: Calibration, origin: str) -> str:
    """The text that `read_calibration` reads back. `origin` becomes a comment."""
    rows = np.flatnonzero(~np.isnan(calibration.gains))
    lines = [
        "# A calibration for `arrayloc run --calibration`.",
        "# " + "".join(letter if letter.isprintable() else "?" for letter in origin),
        f"version = {VERSION}",
        f"channels = {len(calibration)}",
        *(f"frequency_hz = {float(f)!r}" for f in calibration.frequencies_hz[:1]),
        *([] if calibration.includes_receiver else ["includes_receiver = false"]),
        "responses = [",
        *(
            f"  {{ channel = {channel}, gain_db = {20 * np.log10(abs(gain)):z8.4f}, "
            f"phase_deg = {np.angle(gain, deg=True):z8.3f} }},"
            for channel, gain in zip(rows, calibration.gains[rows], strict=True)
        ),
        "]",
    ]
    if calibration.positions_m is not None:
        lines += _matrix("positions_m", calibration.positions_m[rows])
    for pattern in calibration.patterns:
        lines += _pattern_lines(pattern, rows)
    return "\n".join(lines) + "\n"


def _pattern_lines(pattern: Pattern, rows: Indices) -> list[str]:
    gains: Complexes = pattern.gains[rows]
    lines = [
        "\n[[patterns]]",
        f"frequency_hz = {float(pattern.frequency_hz)!r}",
        f"gain_db = {_list(np.round(20 * np.log10(np.abs(gains)), 6))}",
        f"phase_deg = {_list(np.round(np.angle(gains, deg=True), 6))}",
    ]
    if error := pattern.error:
        for name, size in (("within", error.within), ("beyond", error.beyond)):
            shifts = _list(size.shifts, digits=3)
            lines.append(f"error.{name} = {{ misfit = {size.misfit:.3g}, shifts = {shifts} }}")
        lines.append(f"error.sectors_deg = [{', '.join(map(_list, error.coverage.sectors_deg))}]")
        lines.append(f"error.elevations_deg = {_list(error.coverage.elevations_deg)}")
        lines.append(f"error.reach_deg = {error.reach_deg:.3g}")
        lines.append(f"error.inverse_ranges_per_m = {_list(error.coverage.inverse_ranges_per_m)}")
        lines.append(f"error.reach_per_m = {error.reach_per_m:.3g}")
    if pattern.weights is not None:
        columns = np.r_[rows, len(pattern.gains) : pattern.weights.shape[1]]
        weights = pattern.weights[np.ix_(rows, columns)]
        lines += _matrix("auxiliary_m", pattern.auxiliary_m)
        lines += _matrix("real", weights.real) + _matrix("imag", weights.imag)
    return lines


def _matrix(name: str, matrix: Reals) -> list[str]:
    return [f"{name} = [", *(f"  {_list(row)}," for row in matrix), "]"] if len(matrix) else []


def _list(numbers: Iterable[float], digits: int = 8) -> str:
    return "[" + ", ".join(f"{number:z.{digits}g}" for number in numbers) + "]"
