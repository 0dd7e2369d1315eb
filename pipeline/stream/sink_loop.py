"""The last stage: hands the messages of any number of workers to sinks."""

import time
from collections.abc import Callable

from pipeline.stream.messages import Message, RejectedError, unpack_message
from pipeline.stream.notices import say
from pipeline.stream.receiver import Peer, Receiver
from pipeline.stream.sender import PeerLostError

QUEUE_MESSAGES = 1000
_DRAIN_S = 0.5


class Screen:
    """Unpacks messages, and drops those that cannot be used, with a word at every tenfold."""

    def __init__(self) -> None:
        self._rejected = 0

    def unpack(self, parts: list[memoryview]) -> Message | None:
        try:
            return unpack_message(parts)
        except RejectedError as rejection:
            self._rejected += 1
            if str(self._rejected).rstrip("0") == "1":
                reason = str(rejection).replace("_", " ")
                say(f"warning: Unusable messages dropped: {self._rejected} (the last: {reason}).")
            return None


class SinkLoop:
    def __init__(
        self,
        receiver: Receiver,
        handle: Callable[[Message], None],
        *,
        wants_views: bool,
        stopping: Callable[[], bool],
    ) -> None:
        self._receiver, self._handle = receiver, handle
        self._wants_views, self._stopping = wants_views, stopping
        self._screen = Screen()
        self._replays: dict[Peer, str] = {}  # those under way, with their names
        self._live_streams: set[str] = set()  # these may come back, until they are complete
        self._broken_replays: list[str] = []
        self._has_ended_one = False

    def run(self) -> bool:
        """Until every stream has ended. False if the user stopped a replay first."""
        working_at = time.monotonic()
        while time.monotonic() < working_at + _DRAIN_S:
            received = self._receiver.receive()
            if received is None:
                if self._stopping():
                    break
                self._notice_lost_workers()
                if self._is_over():
                    break
            else:
                self._take(*received)
            if not self._stopping():
                working_at = time.monotonic()
        if self._broken_replays:
            raise PeerLostError(
                f"The replay of {', '.join(self._broken_replays)} is incomplete: its worker "
                "stopped before the end. See the worker's message, and start the replay again."
            )
        return not self._replays

    def _take(self, peer: Peer, parts: list[memoryview]) -> None:
        message = self._screen.unpack(parts)
        if message is None:
            return
        self._handle(message)
        stream = message["stream"]
        if message["type"] != "status":
            return
        self._receiver.link.refresh()
        has_ended = message["state"] == "ended"
        self._receiver.reply(peer, done=has_ended, views=self._wants_views)
        if message["state"] == "waiting":
            return
        if message["live"]:
            self._live_streams.add(stream)
        else:
            self._replays[peer] = stream
        if has_ended and (message["complete"] or not message["live"]):
            self._has_ended_one = True
            self._live_streams.discard(stream)
            self._replays.pop(peer, None)
            if not message["complete"]:
                self._broken_replays.append(stream)

    def _notice_lost_workers(self) -> None:
        for peer in list(self._replays):
            if not self._receiver.reply(peer, views=self._wants_views):
                self._broken_replays.append(self._replays.pop(peer))
                self._has_ended_one = True

    def _is_over(self) -> bool:
        """A worker that is connected but has not begun is waited for."""
        self._receiver.link.refresh()
        is_alone = not self._receiver.link.peers
        return self._has_ended_one and is_alone and not (self._replays or self._live_streams)
