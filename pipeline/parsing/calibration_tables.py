"""The tables that `calibrate` reads: places with their recordings, and antenna patterns."""

import cmath
import math
from dataclasses import dataclass
from pathlib import Path

from pipeline.errors import ArraylocError
from pipeline.limits import MAX_CHANNELS
from pipeline.parsing import quantities
from pipeline.parsing.calibration_columns import NamedColumns, Quantity
from pipeline.parsing.quantities import Span
from pipeline.parsing.tables import Row

Place = tuple[float, float, float]  # azimuth and elevation in radians, and inverse range

_WHERE = {
    "azimuth": Quantity(("azimuth", "az"), ("deg",)),
    "elevation": Quantity(("elevation", "el"), ("deg",)),
    "range": Quantity(("range", "distance"), ("m", "cm", "mm", "km")),
    "frequency": Quantity(("frequency", "freq"), ("hz", "khz", "mhz", "ghz")),
}
_PLACES = _WHERE | {
    "file": Quantity(("file", "filename", "path", "recording")),
    "array": Quantity(("array",)),
    "start": Quantity(("start",), ("s", "ms")),
    "duration": Quantity(("duration",), ("s", "ms")),
}
_PATTERN = _WHERE | {
    "channel": Quantity(("channel", "ch", "element", "antenna", "port")),
    "real": Quantity(("real", "re")),
    "imag": Quantity(("imag", "imaginary", "im")),
    "gain": Quantity(("gain", "magnitude", "mag", "amplitude"), ("db", "linear")),
    "phase": Quantity(("phase",), ("deg", "rad")),
}


@dataclass(frozen=True)
class PlacedRecording:
    line: int
    file: Path | None  # None is the command's own source
    place: Place
    start: Span | None = None
    duration: str | None = None  # as written, for its meaning depends on the recording's rate
    frequency_hz: float | None = None
    array: str | None = None


@dataclass(frozen=True)
class PatternEntry:
    """One direction's response at one frequency, by channel."""

    line: int
    place: Place
    frequency_hz: float | None
    values: dict[int, complex]


def read_places(path: Path) -> list[PlacedRecording]:
    table = NamedColumns(path, _PLACES, "file,azimuth_deg")
    recordings = []
    for row in table.rows:
        array = table.get(row, "array", str)
        recordings.append(
            PlacedRecording(
                row.line,
                _beside(path, table.need(row, "file", str)) if "file" in table else None,
                _place(table, row),
                table.get(row, "start", _start),
                table.get(row, "duration", _duration),
                table.get(row, "frequency", _frequency),
                str(_beside(path, array)) if array and ":" not in array else array,
            )
        )
    return recordings


def read_pattern(path: Path) -> list[PatternEntry]:
    example = "azimuth_deg,channel,real,imag or azimuth_deg,channel,gain_db,phase_deg"
    table = NamedColumns(path, _PATTERN, example)
    cartesian = "real" in table and "imag" in table
    if "channel" not in table or not (cartesian or ("gain" in table and "phase" in table)):
        raise ArraylocError(f"{path} lacks a column. Its header needs {example}.")
    if not cartesian and not (table.units["gain"] and table.units["phase"]):
        raise ArraylocError(
            f"{path} does not give the units of gain and phase. Name the columns gain_db or "
            "gain_linear (an amplitude), and phase_deg or phase_rad."
        )
    entries: dict[tuple[Place, float | None], PatternEntry] = {}
    for row in table.rows:
        frequency_hz = table.need(row, "frequency", _frequency) if "frequency" in table else None
        key = _place(table, row), frequency_hz
        values = entries.setdefault(key, PatternEntry(row.line, *key, {})).values
        if (channel := table.need(row, "channel", _channel)) in values:
            raise table.error(
                row,
                f"channel {channel} already has a value in that direction. Keep one "
                "polarisation, and give a column for each of elevation and frequency that varies.",
            )
        values[channel] = _value(table, row, cartesian)
    channels = {channel for entry in entries.values() for channel in entry.values}
    for entry in entries.values():
        if missing := channels - entry.values.keys():
            raise ArraylocError(
                f"{path}, line {entry.line}: that direction has no value for channel "
                f"{min(missing)}. Give every channel in every direction."
            )
    return list(entries.values())


def _beside(table: Path, name: str) -> Path:
    """Names are relative to the table, or failing that to the working folder."""
    spellings = [Path(name).expanduser(), Path(name.replace("\\", "/"))]
    paths = [table.parent / path for path in spellings] + spellings
    try:
        return next((path for path in paths if path.exists()), paths[0])
    except (OSError, ValueError):  # The reader will say what is wrong with the name.
        return paths[0]


def _place(table: NamedColumns, row: Row) -> Place:
    azimuth_deg = table.need(row, "azimuth", quantities.parse_degrees)
    elevation_deg = table.get(row, "elevation", quantities.parse_degrees) or 0.0
    range_m = table.get(row, "range", quantities.parse_metres)
    if abs(elevation_deg) > 90:
        raise table.error(row, "elevation is from the horizon, -90 to 90. Correct it.")
    if range_m is not None and range_m < 1e-9:
        raise table.error(row, "the range must be above zero. Leave it empty for a far source.")
    return math.radians(azimuth_deg), math.radians(elevation_deg), 1 / (range_m or math.inf)


def _value(table: NamedColumns, row: Row, cartesian: bool) -> complex:
    def number(quantity: str) -> float:
        return table.need(row, quantity, lambda text: _number(text, table.units[quantity]))

    if cartesian:
        return complex(number("real"), number("imag"))
    gain, phase = number("gain"), number("phase")
    if table.units["gain"] == "db" and gain > 600:
        raise table.error(row, "the gain is too large to be decibels. Correct it.")
    return cmath.rect(
        10 ** (gain / 20) if table.units["gain"] == "db" else gain,
        math.radians(phase) if table.units["phase"] == "deg" else phase,
    )


def _number(text: str, unit: str) -> float:
    try:
        number = float(text.casefold().removesuffix(unit).removesuffix("°").replace("−", "-"))
    except ValueError:
        number = math.nan
    if not abs(number) < 1e30:
        raise ArraylocError(f"{text.removesuffix(unit)!r} is not a finite number. Correct it.")
    return number


def _channel(text: str) -> int:
    number = _number(text, "")
    if not number.is_integer() or not 0 <= number <= MAX_CHANNELS:
        raise ArraylocError(f"{text!r} is not a channel's number. Count them from 0.")
    return int(number)


def _frequency(text: str) -> float:
    if not 1e-18 <= (hertz := quantities.parse_frequency(text)) <= 1e18:
        raise ArraylocError(f"{text!r} must be above zero.")
    return hertz


def _start(text: str) -> Span:
    return quantities.parse_span(text) if quantities.parse_seconds(text) else Span(0)


def _duration(text: str) -> str:
    if quantities.parse_seconds(text) <= 0:
        raise ArraylocError(f"{text!r} must be above zero.")
    return text
