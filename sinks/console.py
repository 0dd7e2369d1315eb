"""What a person at the terminal is told: a live table, or plain lines when output is piped."""

import math
import os
import stat
import sys
import time
from collections import deque
from dataclasses import dataclass, field
from typing import TextIO

from pipeline.stream.messages import Message
from pipeline.stream.notices import printable, say
from sinks import wording
from sinks.logs import StandardOutput, json_line
from sinks.sink import Sink

_MAX_STREAMS = 256
_LIVE_REPORT_S = 60.0
_REPLAY_REPORT_S = 2.0


@dataclass
class Followed:
    """The latest of one stream."""

    name: str
    estimate: Message | None = None
    status: Message | None = None
    heard_at: float = -math.inf
    # More than the last, or two workers that share a name would seem to restart all the time.
    runs: deque[str | None] = field(default_factory=lambda: deque(maxlen=16))
    told: deque[str] = field(default_factory=lambda: deque(maxlen=100))
    reported: tuple[str, dict[str, int]] | None = None
    reported_at: float = field(default_factory=time.monotonic)


class Notices:
    """A sink that follows each stream, and tells what is new on standard error.

    Without `with_health` it leaves warnings, rates and losses to the live table.
    """

    def __init__(self, with_health: bool) -> None:
        self.streams: dict[str, Followed] = {}
        self._with_health = with_health

    def handle(self, message: Message) -> None:
        name = message["stream"]
        if name not in self.streams:
            if len(self.streams) == _MAX_STREAMS:
                del self.streams[min(self.streams, key=lambda n: self.streams[n].heard_at)]
            self.streams[name] = Followed(printable(name))
        stream = self.streams[name]
        stream.heard_at = time.monotonic()
        if message["type"] == "estimate":
            last, run = stream.estimate, message.get("run")
            if last and last.get("run") != run and run not in stream.runs:
                gap = f"leaving a gap after {wording.moment(last)}"
                say(f"note: {stream.name} restarted, {gap}. Track ids start again.")
            if run not in stream.runs:
                stream.runs.append(run)
            stream.estimate = message
        elif message["type"] == "status":
            stream.status = message
            for note in message["notes"]:
                self._tell_once(stream, "note", note)
        else:
            return
        if self._with_health:
            for warning in message["warnings"]:
                self._tell_once(stream, "warning", warning)
            if message["type"] == "status":
                self._report(stream, message)

    def close(self) -> None:
        """Nothing is buffered."""

    def _tell_once(self, stream: Followed, kind: str, text: str) -> None:
        if text not in stream.told:
            stream.told.append(text)
            prefix = f"{stream.name}: " if len(self.streams) > 1 else ""
            say(f"{kind}: {prefix}{printable(text)}")

    def _report(self, stream: Followed, status: Message) -> None:
        """Whenever the state or the losses change, and now and then otherwise."""
        state, losses = wording.state_of(status), wording.losses(status)
        has_begun = stream.estimate or status["input_rate_hz"] > 0
        if not (has_begun or status["complete"] or status["state"] == "silent"):
            return
        interval_s = _LIVE_REPORT_S if status["live"] else _REPLAY_REPORT_S
        is_due = status["state"] == "ended" or stream.heard_at > stream.reported_at + interval_s
        if not (is_due or (status["live"] and (state, losses) != stream.reported)):
            return
        stream.reported, stream.reported_at = (state, losses), stream.heard_at
        if state == "running" and status["progress"] is not None:
            state = f"{status['progress']:.0%}"
        say(f"{stream.name}: {state} · {wording.pace(status)} · {wording.list_losses(losses)}")


def open_console(json_lines: bool) -> list[Sink]:
    """With `json_lines`, standard output carries the estimates and nothing else."""
    terminal = _terminal_for_table(json_lines)
    notices = Notices(with_health=terminal is None)
    sinks: list[Sink] = [notices]
    if terminal is not sys.stdout:
        sinks.insert(0, StandardOutput(json_line if json_lines else wording.plain_line))
    if terminal is not None:
        from sinks.table import LiveTable  # Only a terminal is worth loading rich for.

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
