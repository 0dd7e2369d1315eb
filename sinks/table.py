"""The live table. It is drawn from a thread, so a slow terminal holds nothing else up."""

import contextlib
import os
import threading
import time
from collections.abc import Iterator, Mapping
from typing import TextIO

from rich import box
from rich.console import Console, Group, RenderableType
from rich.progress_bar import ProgressBar
from rich.segment import SegmentLines
from rich.table import Table
from rich.text import Text

from pipeline.stream.messages import Message
from pipeline.stream.notices import ERASE_BELOW, printable
from sinks import wording
from sinks.console import Followed

_REDRAW_S = 0.2
_STALE_S = 2.5
_COLOURS = ("cyan", "yellow", "magenta", "green", "bright_blue", "bright_red")
_GAUGE_CELLS = 25
_WIDTH_FOR_RATES = 78
_WIDTH_FOR_GAUGE = 108
_WIDTH_OF_ELEVATION = 19


class LiveTable:
    """Shows `streams`, which another sink keeps up to date.

    Between drawings the cursor rests at the table's top. A message from any process then lands
    above the table, and the next drawing follows it.
    """

    def __init__(self, streams: Mapping[str, Followed], terminal: TextIO) -> None:
        self._streams, self._terminal = streams, terminal
        self._console = Console(file=terminal)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_drawing, daemon=True)
        self._thread.start()

    def handle(self, message: Message) -> None:
        """The thread draws at its own pace."""

    def close(self) -> None:
        self._closing.set()
        self._thread.join(1)

    def _keep_drawing(self) -> None:
        with contextlib.suppress(OSError):  # The terminal was closed.
            while not self._closing.wait(_REDRAW_S):
                self._draw(for_good=False)
            self._draw(for_good=True)

    def _draw(self, for_good: bool) -> None:
        columns, rows = os.get_terminal_size(self._terminal.fileno())
        console = self._console
        console.size = (columns or 80) - 1, rows or 24  # A full line would wrap on some terminals.
        streams = list(self._streams.values())
        parts = [part for stream in streams for part in render(stream, console.width)]
        lines = console.render_lines(Group(*parts), pad=False)
        if not for_good:
            lines = lines[: console.height - 1]
        with console.capture() as capture:
            console.print(SegmentLines(lines, new_lines=True), end="")
        # Overwriting each line, rather than erasing first, avoids flicker.
        text = "\r" + capture.get().replace("\n", "\x1b[K\n") + ERASE_BELOW
        if lines and not for_good:
            text += f"\x1b[{len(lines)}A"
        self._terminal.buffer.write(text.encode(self._terminal.encoding, "replace"))
        self._terminal.buffer.flush()


def render(stream: Followed, width: int) -> Iterator[RenderableType]:
    status, estimate = stream.status, stream.estimate
    has_ended = status is not None and status["state"] == "ended"
    if has_ended and estimate is None and not (status and status["complete"]):
        return  # It failed on its input, and the error says all.
    quiet_s = time.monotonic() - stream.heard_at
    is_stale = quiet_s > _STALE_S and not has_ended
    is_running = not is_stale and (status is None or status["state"] == "running")
    is_silent = status is not None and status["state"] == "silent"
    state = wording.state_of(status) if status else "running"
    if is_stale:
        state = f"STALE: nothing heard for {quiet_s:.0f} s"
    style = "green" if is_running else "bold red" if is_stale or is_silent else "bold"
    when = wording.moment(estimate) if estimate else ""
    yield Text()
    yield Text.assemble(" ", (stream.name, "bold"), "  ", (state, style), "  ", (when, "dim"))
    if estimate and wording.sources_of(estimate):
        yield _sources(estimate, width, is_current=is_running or has_ended)
    elif estimate or is_running:
        yield Text("\n no sources\n" if estimate else "\n filling the first window\n", "dim")
    if status:
        yield from _health(status, width)
    warnings = [text for message in (status, estimate) if message for text in message["warnings"]]
    for warning in dict.fromkeys(warnings):
        yield Text(f" warning: {printable(warning)}", "yellow")


def _sources(estimate: Message, width: int, is_current: bool) -> Table:
    items, are_tracks = wording.sources_of(estimate), bool(estimate["tracks"])
    columns = {"    Azimuth °": _with_errors(items, "azimuth", "deg", "")}
    if any(item["elevation_deg"] is not None for item in items):
        columns["   Elevation °"] = _with_errors(items, "elevation", "deg", "")
        width -= _WIDTH_OF_ELEVATION
    columns["     Range m"] = _with_errors(items, "range", "m", "far")
    padded = set(columns)
    columns["SNR dB"] = _numbers(items, "snr_db", ".1f")
    if are_tracks and width >= _WIDTH_FOR_RATES and items[0]["age_s"] is not None:
        columns["°/s"] = _numbers(items, "azimuth_rate_deg_s", "+6.1f")
        columns["m/s"] = _numbers(items, "range_rate_m_s", "+6.2f")
        columns["Age s"] = _numbers(items, "age_s", ".0f")
    if width >= _WIDTH_FOR_GAUGE:
        span = 180 if any(abs(item["azimuth_deg"]) > 90 for item in items) else 90
        half = _GAUGE_CELLS // 2
        title = f"{f'+{span}° left':<{half}}0{f'right -{span}°':>{half}}"
        columns[title] = [_gauge(item["azimuth_deg"], span) for item in items]
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for title in ("Track" if are_tracks else "Detection", *columns):
        table.add_column(title, justify="left" if title in padded else "right", no_wrap=True)
    for number, (item, *cells) in enumerate(zip(items, *columns.values(), strict=True), 1):
        number = item.get("id", number)
        is_coasting = item.get("coasting", False)
        style = _COLOURS[(number - 1) % len(_COLOURS)] if is_current and not is_coasting else "dim"
        table.add_row(f"{'~' if is_coasting else ''}{number}", *cells, style=style)
    if any(item.get("coasting") for item in items):
        table.caption, table.caption_justify = " ~ coasting: predicted, not seen just now", "left"
    return table


def _with_errors(items: list[Message], quantity: str, unit: str, absent: str) -> list[str]:
    """Padded to a steady width, so that the columns do not jump as the digits change."""
    pairs = (wording.measured(item, quantity, unit) or (absent, "") for item in items)
    return [f"{value:>9} {'±' if error else ' '}{error:<6}" for value, error in pairs]


def _numbers(items: list[Message], key: str, form: str) -> list[str]:
    return ["" if item[key] is None else format(item[key], form) for item in items]


def _gauge(azimuth_deg: float, span: int) -> str:
    """Left on the screen is left of the array."""
    place = round((0.5 - azimuth_deg / (2 * span)) * (_GAUGE_CELLS - 1))
    return "".join("●" if cell == place else "·" for cell in range(_GAUGE_CELLS))


def _health(status: Message, width: int) -> Iterator[RenderableType]:
    if status["progress"] is not None and not status["complete"]:
        row = Table.grid(padding=(0, 1))
        bar = ProgressBar(total=1, completed=status["progress"], width=max(1, min(50, width - 8)))
        row.add_row("", bar, f"{status['progress']:.0%}")
        yield row
    losses = wording.losses(status)
    yield Text.assemble(
        (f" {wording.pace(status)} · ", "dim"),
        (wording.list_losses(losses), "yellow" if losses else "dim"),
    )
