"""Every stream's history, shared between the thread that is given messages and the server's."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import msgspec

from sinks.web.history import Condition, History
from sinks.web.messages import Estimate, Status, View

MAX_STREAMS = 64
VERSION = 1


@dataclass
class Cursor:
    """The stream that one browser asks for, and how much it already has."""

    wanted: str | None = None
    history: History | None = None
    epoch: int = 0
    sent_s: float = -math.inf


@dataclass(frozen=True)
class Vitals:
    """What the metrics say of one stream."""

    stream: str
    condition: Condition
    tracks: int
    status: Status | None


class Board:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.unreadable_messages = 0
        self._clock = clock
        self._lock = threading.Lock()
        self._streams: dict[str, History] = {}

    def add(self, raw: dict[str, Any]) -> None:
        try:
            message = msgspec.convert(raw, Estimate | Status | View)
        except msgspec.ValidationError:
            self.unreadable_messages += 1
            return
        with self._lock:
            self._history_of(message.stream).add(message, self._clock())

    def news(self, cursor: Cursor) -> dict[str, Any]:
        """What a browser lacks. `fresh` tells it to forget the past it holds. Moves the cursor."""
        with self._lock:
            now_s = self._clock()
            news: dict[str, Any] = {
                "v": VERSION,
                "streams": [
                    {"name": name, "condition": history.condition(now_s)}
                    for name, history in sorted(self._streams.items())
                ],
            }
            name = cursor.wanted if cursor.wanted in self._streams else self._default_stream()
            history = History(now_s) if name is None else self._streams[name]
            fresh = history is not cursor.history or history.epoch != cursor.epoch
            news |= history.report(-math.inf if fresh else cursor.sent_s, now_s)
            cursor.history, cursor.epoch, cursor.sent_s = history, history.epoch, history.heard_s
        return news | {"stream": name, "fresh": fresh}

    def vitals(self) -> list[Vitals]:
        with self._lock:
            now_s = self._clock()
            return [
                Vitals(
                    name,
                    history.condition(now_s),
                    len(history.estimate.tracks) if history.estimate else 0,
                    history.status,
                )
                for name, history in self._streams.items()
            ]

    def _default_stream(self) -> str | None:
        """The first heard that has estimates: a worker still waiting has little to show."""
        with_estimates = (name for name, history in self._streams.items() if history.estimate)
        return next(with_estimates, next(iter(self._streams), None))

    def _history_of(self, stream: str) -> History:
        if stream not in self._streams:
            if len(self._streams) == MAX_STREAMS:
                del self._streams[min(self._streams, key=lambda name: self._streams[name].heard_s)]
            self._streams[stream] = History(self._clock())
        return self._streams[stream]
