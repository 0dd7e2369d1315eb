"""The live table. It is drawn from a thread, so a slow terminal holds nothing else up."""

import contextlib
import os
import threading
import time
from collections.abc import Iterator, Mapping
from typing import TextIO

from rich.console import Console, Group, RenderableType
from rich.progress_bar import ProgressBar
from rich.segment import SegmentLines
from rich.table import Table
from rich.text import Text

from pipeline.stream.messages import Message
from pipeline.stream.notices import ERASE_BELOW, printable
from sinks import wording
from sinks.console.notices import Followed
from sinks.console.table import table_of_fixes, table_of_sources
from sinks.sink import result_type

_REDRAW_S = 0.2
_STALE_S = 2.5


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
        share = (console.height - 1) // max(1, len(streams))
        parts = [part for stream in streams for part in render(stream, console.width, share)]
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


def render(stream: Followed, width: int, height: int) -> Iterator[RenderableType]:
    """The table gets the lines that the heading, the health and the warnings leave."""
    status, result = stream.status, stream.result
    has_ended = status is not None and status["state"] == "ended"
    if has_ended and result is None and not (status and status["complete"]):
        return  # It failed on its input, and the error says all.
    quiet_s = time.monotonic() - stream.heard_at
    is_stale = quiet_s > _STALE_S and not has_ended
    is_running = not is_stale and (status is None or status["state"] == "running")
    is_silent = status is not None and status["state"] == "silent"
    state = wording.state_of(status) if status else "running"
    if is_stale:
        state = f"STALE: nothing heard for {quiet_s:.0f} s"
    style = "green" if is_running else "bold red" if is_stale or is_silent else "bold"
    sources = wording.sources_of(result) if result and result["type"] == "estimate" else []
    when = "  ".join([wording.moment(result), *_shared_frequency(sources)]) if result else ""
    yield Text()
    yield Text.assemble(" ", (stream.name, "bold"), "  ", (state, style), "  ", (when, "dim"))

    footer = [*(_health(status, width) if status else ()), *_warnings(status, result)]
    used = len(Console(width=width).render_lines(Group(*footer))) + 2
    room, is_current = (width, height - used), is_running or has_ended
    if stream.fixes:
        yield from table_of_fixes(list(stream.fixes.values()), *room, is_current)
    elif sources:
        yield from table_of_sources(sources, *room, is_current)
    elif result or is_running:
        yield Text(f"\n {_absence(result or status)}\n", "dim")
    yield from footer


def _shared_frequency(sources: list[Message]) -> list[str]:
    """One that all the sources have needs no column."""
    frequencies = {source.get("frequency_hz") for source in sources}
    return [wording.frequency(sources[0])] if len(frequencies) == 1 and any(frequencies) else []


def _absence(latest: Message | None) -> str:
    if latest and result_type(latest) == "fix":
        return "no fixes"
    return "no sources" if latest and latest["type"] == "estimate" else "filling the first window"


def _warnings(*messages: Message | None) -> Iterator[Text]:
    texts = (text for message in messages if message for text in message.get("warnings", ()))
    return (Text(f" warning: {printable(text)}", "yellow") for text in dict.fromkeys(texts))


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
