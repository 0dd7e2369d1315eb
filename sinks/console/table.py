"""Tracks and fixes as lines of text that fit the terminal, however many there are."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rich.text import Text

from pipeline.stream.messages import Message
from pipeline.stream.notices import printable
from sinks import wording

_COLOURS = ("cyan", "yellow", "magenta", "green", "bright_blue", "bright_red")
_GAUGE_CELLS = 25
_FRAME_LINES = 4  # a blank line, the titles, a rule and a caption
_FEWEST_ROWS = 3
_GAP, _BETWEEN_BLOCKS = "  ", " │"


@dataclass(frozen=True)
class _Column:
    title: str
    cells: Sequence[str]
    spare: int = 0  # Where columns do not fit, the highest goes first. Those with 0 stay.

    @property
    def width(self) -> int:
        return max(map(len, [self.title, *self.cells]))


def table_of_sources(
    items: list[Message], width: int, height: int, is_current: bool
) -> Iterator[Text]:
    """Too many for a row each go side by side in brief. If need be, the weakest are left out."""
    rows = max(_FEWEST_ROWS, height - _FRAME_LINES)
    is_brief, left_out = len(items) > rows, 0
    if is_brief:
        rows += 1  # in place of the blank line
        room = rows * _blocks(_brief_columns(items), width)
        left_out = max(0, len(items) - room)
        items = sorted(items, key=lambda item: -(item["snr_db"] or 0))[:room]
    items = sorted(items, key=lambda item: (item.get("frequency_hz") or 0, item.get("id", 0)))
    columns = _brief_columns(items) if is_brief else _full_columns(items)
    styles = [
        _colour(item.get("id", row)) if is_current and not item.get("coasting") else "dim"
        for row, item in enumerate(items, 1)
    ]
    if not is_brief:
        yield Text()
    yield from _lines(_fitted(columns, width), styles, rows)
    caption = [f"and {left_out} weaker"] if left_out else []
    if any(item.get("coasting") for item in items):
        caption.append("~ coasting: predicted, not seen just now")
    yield Text(f" {' · '.join(caption)}", "dim", no_wrap=True)


def table_of_fixes(
    fixes: list[Message], width: int, height: int, is_current: bool
) -> Iterator[Text]:
    rows = max(_FEWEST_ROWS, height - _FRAME_LINES)
    best = sorted(fixes, key=lambda fix: -len(fix["streams"]))[:rows]
    best.sort(key=lambda fix: fix["id"])
    columns = [
        _Column("Fix", [str(fix["id"]) for fix in best]),
        _Column("Position", [wording.position(fix) for fix in best]),
        _Column("Error", [wording.ellipse(fix) for fix in best]),
        _Column("Up m", _numbers(best, "up_m", ".1f"), spare=1),
        _frequency(best),
        _Column("Stations", [str(len(fix["streams"])) for fix in best], spare=2),
        _Column("Names", [printable(", ".join(fix["streams"])) for fix in best], spare=3),
    ]
    styles = [_colour(fix["id"]) if is_current else "dim" for fix in best]
    yield Text()
    yield from _lines(_fitted(columns, width), styles, rows)
    yield Text(f" and {len(fixes) - rows} with less support" if len(fixes) > rows else "", "dim")


def _full_columns(items: list[Message]) -> list[_Column]:
    columns = [_names(items, "Track" if "id" in items[0] else "Detection")]
    if is_scan := _differ_in_frequency(items):
        widths = [item.get("bandwidth_hz") for item in items]
        named = ["" if hertz is None else f"{wording.with_prefix(hertz)}Hz" for hertz in widths]
        columns += [_frequency(items), _Column("Width", named, spare=2)]
    has_range = not is_scan or any(item["range_m"] for item in items)
    span = 180 if any(abs(item["azimuth_deg"]) > 90 for item in items) else 90
    half = _GAUGE_CELLS // 2
    return [
        *columns,
        _with_errors("Azimuth °", items, "azimuth", "deg"),
        _Column("Bearing °", _numbers(items, "bearing_deg", ".1f")),
        _with_errors("Elevation °", items, "elevation", "deg"),
        _with_errors("Range m", items, "range", "m", "far" if has_range else ""),
        _Column("SNR dB", _numbers(items, "snr_db", ".1f"), spare=1),
        _Column("°/s", _numbers(items, "azimuth_rate_deg_s", "+6.1f"), spare=4),
        _Column("m/s", _numbers(items, "range_rate_m_s", "+6.2f"), spare=5),
        _Column("Age s", _numbers(items, "age_s", ".0f"), spare=3),
        _Column(
            f"{f'+{span}° left':<{half}}0{f'right -{span}°':>{half}}",
            [_gauge(item["azimuth_deg"], span) for item in items],
            spare=6,
        ),
    ]


def _brief_columns(items: list[Message]) -> list[_Column]:
    has_bearings = all(item.get("bearing_deg") is not None for item in items)
    title, key, form = (
        ("Brg °", "bearing_deg", "6.1f") if has_bearings else ("Az °", "azimuth_deg", "+6.1f")
    )
    return [
        _names(items, "Id"),
        *([_frequency(items)] if _differ_in_frequency(items) else []),
        _Column(title, _numbers(items, key, form)),
        _Column("dB", _numbers(items, "snr_db", "2.0f")),
    ]


def _differ_in_frequency(items: list[Message]) -> bool:
    return len({item.get("frequency_hz") for item in items}) > 1


def _names(items: list[Message], title: str) -> _Column:
    numbers = (item.get("id", row) for row, item in enumerate(items, 1))
    marks = ("~" if item.get("coasting") else " " for item in items)
    return _Column(title, [f"{mark}{number}" for mark, number in zip(marks, numbers, strict=True)])


def _frequency(items: list[Message]) -> _Column:
    numbers, unit = wording.frequencies(items)
    return _Column(unit, numbers)


def _with_errors(
    title: str, items: list[Message], quantity: str, unit: str, absent: str = ""
) -> _Column:
    """Padded to a steady width, so that the columns do not jump as the digits change."""
    pairs = (wording.measured(item, quantity, unit) or (absent, "") for item in items)
    cells = [f"{value:>8} {'±' if error else ' '}{error:<6}" for value, error in pairs]
    return _Column(f"{title:^16}", cells)


def _numbers(items: list[Message], key: str, form: str) -> list[str]:
    return ["" if item.get(key) is None else format(item[key], form) for item in items]


def _gauge(azimuth_deg: float, span: int) -> str:
    """Left on the screen is left of the array."""
    place = round((0.5 - azimuth_deg / (2 * span)) * (_GAUGE_CELLS - 1))
    return "".join("●" if cell == place else "·" for cell in range(_GAUGE_CELLS))


def _colour(number: int) -> str:
    return _COLOURS[(number - 1) % len(_COLOURS)]


def _width(columns: list[_Column], gap: str) -> int:
    return 1 + sum(column.width + len(gap) for column in columns) - len(gap)


def _blocks(columns: list[_Column], width: int) -> int:
    between = len(_BETWEEN_BLOCKS)
    return max(1, (width + between) // (_width(columns, " ") + between))


def _fitted(columns: list[_Column], width: int) -> list[_Column]:
    columns = [column for column in columns if "".join(column.cells).strip()]
    while _width(columns, _GAP) > width and any(column.spare for column in columns):
        columns.remove(max(columns, key=lambda column: column.spare))
    return columns


def _lines(columns: list[_Column], styles: list[str], most_rows: int) -> Iterator[Text]:
    """Rows run down each block, then on to the next."""
    blocks = math.ceil(len(styles) / most_rows)
    height, gap = math.ceil(len(styles) / blocks), _GAP if blocks == 1 else " "
    widths = [column.width for column in columns]

    def row(cells: Sequence[str], style: str) -> Text:
        return Text(" " + gap.join(map(str.rjust, cells, widths)), style)

    def line(parts: list[Text]) -> Text:
        return Text(_BETWEEN_BLOCKS, no_wrap=True, overflow="ellipsis").join(parts)

    rows = list(map(row, zip(*(column.cells for column in columns), strict=True), styles))
    yield line([row([column.title for column in columns], "bold")] * blocks)
    yield line([Text(" " + "─" * (_width(columns, gap) - 1))] * blocks)
    for first in range(height):
        yield line(rows[first::height])
