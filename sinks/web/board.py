"""Every stream's history, shared between the thread that is given messages and the server's."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import msgspec

from sinks.web.atlas import Atlas
from sinks.web.history import Condition, History
from sinks.web.messages import Fix, PageEstimate, Status, Track, View
from sinks.web.tiles import Tiles

MAX_STREAMS = 64
VERSION = 1


@dataclass
class Cursor:
    """The stream that one browser asks for, and how much it already has."""

    wanted: str | None = None
    history: History | None = None
    epoch: int = 0
    sent_s: float = -math.inf
    atlas: dict[str, Any] | None = field(default_factory=dict)  # At first, none that it could be.


@dataclass(frozen=True)
class Vitals:
    """What the metrics say of one stream."""

    stream: str
    condition: Condition
    tracks: int
    status: Status | None


class Board:
    def __init__(
        self, clock: Callable[[], float] = time.monotonic, tiles: Tiles | None = None
    ) -> None:
        self.unreadable_messages = 0
        self._clock = clock
        self._lock = threading.Lock()
        self._streams: dict[str, History] = {}
        self._atlas = Atlas(tiles)

    def add(self, raw: dict[str, Any]) -> None:
        try:
            message = msgspec.convert(raw, PageEstimate | Fix | Status | View)
        except msgspec.ValidationError:
            self.unreadable_messages += 1
            return
        with self._lock:
            self._history_of(message.stream).add(message, self._clock())
            self._atlas.add(message, self._clock())

    def news(self, cursor: Cursor) -> dict[str, Any]:
        """What a browser lacks. `fresh` tells it to forget the past it holds. Moves the cursor."""
        with self._lock:
            now_s = self._clock()
            news: dict[str, Any] = {
                "v": VERSION,
                "streams": [
                    {
                        "name": name,
                        "condition": history.condition(now_s),
                        "is_fuser": history.is_fuser,
                    }
                    for name, history in sorted(self._streams.items())
                ],
            }
            name = cursor.wanted if cursor.wanted in self._streams else self._default_stream()
            history = History(now_s) if name is None else self._streams[name]
            fresh = history is not cursor.history or history.epoch != cursor.epoch
            news |= history.report(-math.inf if fresh else cursor.sent_s, now_s)
            cursor.history, cursor.epoch, cursor.sent_s = history, history.epoch, history.heard_s
            if (atlas := self._atlas.page(now_s)) is not cursor.atlas:
                news["atlas"] = cursor.atlas = atlas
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

    def heard(self, stream: str | None, within_s: float) -> tuple[PageEstimate | None, list[Track]]:
        """An array's last estimate, and those of its tracks that were detected just now."""
        with self._lock:
            for name, history in self._streams.items():
                if stream in (None, name) and (estimate := history.estimate):
                    since_s = self._clock() - within_s
                    return estimate, [t for t in estimate.tracks if history.seen_s[t.id] > since_s]
        return None, []

    def _default_stream(self) -> str | None:
        """A fuser, or the first heard that has estimates: a waiting worker has little to show."""
        streams = self._streams
        return max(
            streams,
            key=lambda name: (streams[name].is_fuser, streams[name].estimate is not None),
            default=None,
        )

    def _history_of(self, stream: str) -> History:
        if stream not in self._streams:
            if len(self._streams) == MAX_STREAMS:
                del self._streams[min(self._streams, key=lambda name: self._streams[name].heard_s)]
            self._streams[stream] = History(self._clock())
        return self._streams[stream]
