"""What a person at the terminal is told: a live table, or plain lines when output is piped."""

import os
import stat
import sys
from typing import TextIO

from sinks import wording
from sinks.console.notices import Notices
from sinks.logs import StandardOutput, json_line
from sinks.sink import Sink

__all__ = ["Notices", "open_console"]


def open_console(json_lines: bool) -> list[Sink]:
    """With `json_lines`, standard output carries the results and nothing else."""
    terminal = _terminal_for_table(json_lines)
    notices = Notices(with_health=terminal is None)
    sinks: list[Sink] = [notices]
    if terminal is not sys.stdout:
        sinks.insert(0, StandardOutput(json_line if json_lines else wording.plain_line))
    if terminal is not None:
        from sinks.console.live import LiveTable  # Only a terminal is worth loading rich for.

        sinks.append(LiveTable(notices.streams, terminal))
    return sinks


def _terminal_for_table(json_lines: bool) -> TextIO | None:
    if os.environ.get("TERM") == "dumb":
        return None
    if sys.stdout.isatty():
        return None if json_lines else sys.stdout
    # The far end of a pipe may be writing to this terminal too.
    is_piped = stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode)
    return sys.stderr if sys.stderr.isatty() and not is_piped else None
