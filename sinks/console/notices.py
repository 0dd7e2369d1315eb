"""Follows each stream, and tells of its notes, warnings, restarts and losses."""

import math
import time
from collections import deque
from dataclasses import dataclass, field

from pipeline.stream.messages import Message
from pipeline.stream.notices import printable, say
from sinks import wording
from sinks.sink import FIX_LIFETIME_S, RESULTS

_MAX_STREAMS = 256
_LIVE_REPORT_S = 60.0
_REPLAY_REPORT_S = 2.0


@dataclass
class Followed:
    """The latest of one stream."""

    name: str
    result: Message | None = None  # an estimate or a fix
    status: Message | None = None
    fixes: dict[int, Message] = field(default_factory=dict)  # the current ones, by id
    heard_at: float = -math.inf
    # More than the last, or two workers that share a name would seem to restart all the time.
    runs: deque[str | None] = field(default_factory=lambda: deque(maxlen=16))
    told: deque[str] = field(default_factory=lambda: deque(maxlen=100))
    reported: tuple[str, dict[str, int]] | None = None
    reported_at: float = field(default_factory=time.monotonic)

    def update_fixes(self, message: Message) -> None:
        """They are replaced whole, as the table's thread may be reading them."""
        fixes = self.fixes | {message["id"]: message} if message["type"] == "fix" else self.fixes
        oldest_s = (message["time_s"] or 0) - FIX_LIFETIME_S
        self.fixes = {
            number: fix
            for number, fix in fixes.items()
            if fix["time_s"] >= oldest_s and fix.get("run") == message.get("run")
        }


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
        if message["type"] in RESULTS:
            last, run = stream.result, message.get("run")
            if last and last.get("run") != run and run not in stream.runs:
                gap = f"leaving a gap after {wording.moment(last)}"
                say(f"note: {stream.name} restarted, {gap}. Track ids start again.")
            if run not in stream.runs:
                stream.runs.append(run)
            stream.result = message
        elif message["type"] == "status":
            stream.status = message
            for note in message["notes"]:
                self._tell_once(stream, "note", note)
        else:
            return
        stream.update_fixes(message)
        if self._with_health:
            for warning in message.get("warnings", ()):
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
        has_begun = stream.result or status["input_rate_hz"] > 0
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
