"""The sending end of a link between stages.

A replay waits for room and fails if the receiver goes away. A live stream drops what does not
fit. Either way the end is confirmed by a receipt, because ZeroMQ can lose the last
messages of a connection that closes while its receiver is busy.
"""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import zmq

from pipeline.errors import ArraylocError
from pipeline.stream.endpoint import Endpoint
from pipeline.stream.messages import MAX_MAP_BYTES, unpack_receipt
from pipeline.stream.sockets import TICK_MS, Link, Network

_CUT_LINK_MS = 5000
_RESTART_S = 3.0  # how long the end of a live stream waits for a receiver that is away
_STOPPING_S = 1.0  # how long it waits for a receipt once the user has asked to stop
_BRIEF_S = 0.3  # an absence not worth a word
_MORE = int(zmq.SNDMORE | zmq.NOBLOCK)
_LAST = int(zmq.NOBLOCK)


class PeerLostError(ArraylocError):
    """Another stage went away. Its own error, if it has one, says more."""


class Attendance:
    """Tells the user when the other end of a connecting link is awaited, found or lost."""

    def __init__(self, peer: str, say: Callable[[str], None]) -> None:
        self._peer, self._say = peer, say
        self._said = ""
        self._quiet_until = time.monotonic() + _BRIEF_S

    def check(self, link: Link) -> None:
        link.refresh()
        where = f"{self._peer} at {link.endpoint}"
        advice = "Check the port, that both sides have --key, and that each lists the other's key."
        if link.denied:
            raise ArraylocError(f"The {where} refused the connection. {advice}")
        if link.peers:
            news = f"Connected to the {where}."
            self._quiet_until = time.monotonic() + _BRIEF_S
        elif time.monotonic() < self._quiet_until:
            return
        elif link.departures:
            news = f"Lost the {where}. Waiting for it to return."
        elif link.failed_handshakes:
            news = f"Waiting for a {where}: something answers there, but hangs up. {advice}"
        else:
            news = f"Waiting for a {where}."
        if news != self._said:
            self._said = news
            self._say(news)


class Sender:
    """`peer` names the receiver in messages, which go to `say`."""

    def __init__(
        self,
        network: Network,
        endpoint: Endpoint,
        peer: str,
        *,
        live: bool,
        depth: int,
        stopping: Callable[[], bool],
        say: Callable[[str], None],
    ) -> None:
        self.receipts = 0
        self.wants_views = False
        self.has_connected = False
        self.live = live
        self._network, self._depth = network, depth
        self._peer, self._stopping, self._say = peer, stopping, say
        self._attendance = Attendance(peer, say)
        self._done = False
        self._refusal: str | None = None
        self._departures_before_replay: int | None = None
        self.link = self._dial(endpoint)

    def begin(self, live: bool) -> None:
        """Start a stream, with one of the two kinds of delivery."""
        self.check()
        was_live, self.live = self.live, live
        if live != was_live and self.link.endpoint.is_tcp:
            self.redial()
        self._departures_before_replay = None if live else self.link.departures

    def redial(self) -> None:
        """Connect afresh. What was queued is dropped."""
        self.link.close()
        self.link = self._dial(self.link.endpoint)

    def set_depth(self, messages: int) -> None:
        self._depth = self.link.socket.sndhwm = messages

    def _dial(self, endpoint: Endpoint) -> Link:
        # Left alone, TCP retries a cut link ever more rarely, and resumes minutes late. A replay
        # cannot have this limit, as it also ends a link whose receiver is merely slow.
        limit_ms = _CUT_LINK_MS if self.live else 0
        return self._network.connect(
            zmq.DEALER, endpoint, sndhwm=self._depth, maxmsgsize=MAX_MAP_BYTES, tcp_maxrt=limit_ms
        )

    def check(self) -> None:
        """Read receipts and notice a lost receiver. Call this a few times a second."""
        self._attendance.check(self.link)
        self.has_connected |= bool(self.link.peers or self.link.departures)
        while self.link.socket.poll(0):
            if receipt := unpack_receipt(self.link.socket.recv()):
                self.receipts += 1
                self._done |= receipt.done
                self.wants_views = receipt.views
                self._note_refusal(receipt.refused)
        if not self._done and self._departures_before_replay not in (None, self.link.departures):
            raise PeerLostError(
                f"The {self._peer} at {self.link.endpoint} went away before the replay's end. "
                "Start the replay again."
            )

    def wait_for(self, condition: Callable[[], object]) -> None:
        """Until the condition holds, or the user asks to stop."""
        self.check()
        while not (condition() or self._stopping()):
            self.link.socket.poll(5)
            self.check()

    def wait_for_receiver(self) -> None:
        self.wait_for(lambda: self.link.peers)

    def offer(self, parts: Sequence[Any]) -> bool:
        """Queue a message of two parts, if there is room."""
        try:
            self.link.socket.send(parts[0], _MORE)
            self.link.socket.send(parts[1], _LAST, copy=False)
        except zmq.Again:
            return False
        return True

    def send(self, parts: Sequence[Any], useful_until: float = -math.inf) -> bool:
        """Queue a message, or drop it and return False. A live one waits only while useful."""
        while not self.offer(parts):
            if (self.live and time.monotonic() > useful_until) or self._stopping():
                return False
            self.link.socket.poll(TICK_MS, zmq.POLLOUT)
            self.check()
        return True

    def finish(self, end: Sequence[Any], *, patient: bool) -> bool:
        """Send the last message, and tell whether the receiver confirmed it.

        A patient sender waits as long as the receiver is connected, until the user asks to stop.
        """
        offered_after = None  # this many departures; a receiver that restarts needs it again
        present_at = unhurried_at = time.monotonic()
        while not (self._done or self._refusal):
            now = time.monotonic()
            if self.link.peers or not self.live:
                present_at = now
            if patient and not self._stopping():
                unhurried_at = now
            if now > min(present_at + _RESTART_S, unhurried_at + _STOPPING_S):
                break
            if offered_after != self.link.departures and self.offer(end):
                offered_after = self.link.departures
            self.link.socket.poll(5)
            self.check()
        return self._done

    def _note_refusal(self, reason: str | None) -> None:
        is_new, self._refusal = reason != self._refusal, reason
        if reason and is_new:
            text = f"The {self._peer} at {self.link.endpoint} refuses this stream: {reason}"
            if not self.live:
                raise ArraylocError(text)
            self._say(f"warning: {text}")
