"""Which frames the worker takes, how late they are, and what is lost."""

import math
import time
from collections import Counter

from pipeline.step.frame import Frame
from pipeline.stream.frame_codec import unpack_frame
from pipeline.stream.messages import Header, RejectedError
from pipeline.stream.receiver import Peer, Receiver
from pipeline.stream.sender import PeerLostError

MAX_LAG_S = 0.5
SILENCE_S = 1.0
_CAUGHT_UP_S = 0.05
_LONGEST_SHED_S = 0.25  # A slow link never lets the worker catch up.
_CLOCK_DRIFT = 1e-3  # more than any two clocks differ by


class Feed:
    """One run of one producer."""

    def __init__(self, peer: Peer, header: Header) -> None:
        self.peer = peer
        self.header = header  # the latest
        self.channels: int | None = None
        self.next_sent = header.sent
        self.last_first_sample = -1
        self.next_sample = 0
        self.heard_at = time.monotonic()
        self._offset_s = math.inf
        self._offset_at = self.heard_at

    def observe_clock(self, now: float) -> None:
        """The quickest delivery so far stands for no lag, so the two clocks need not agree."""
        drifted = self._offset_s + _CLOCK_DRIFT * (now - self._offset_at)
        self._offset_s, self._offset_at = min(drifted, now - self.header.clock_s), now

    def lag_s(self, now: float) -> float:
        """How long ago the latest frame was ready."""
        return max(0.0, now - self.header.clock_s - self._offset_s)


class Admission:
    def __init__(self, receiver: Receiver, counters: Counter[str]) -> None:
        self.receiver = receiver
        self.feed: Feed | None = None
        self._counters = counters

    def receive(self) -> tuple[Feed, Frame | None] | None:
        """The next frame of the one producer being followed, if one comes within a tick."""
        received = self.receiver.receive()
        if received is None:
            feed = self.feed
            if feed and not feed.header.live and not self.receiver.reply(feed.peer):
                raise _replay_cut("Its producer went away")
            return None
        peer, parts = received
        try:
            header, frame = unpack_frame(parts)
            return self._admit(peer, header), frame
        except RejectedError as rejection:
            self._counters[f"frames_{rejection}"] += 1
            return None

    def _admit(self, peer: Peer, header: Header) -> Feed:
        now, feed = time.monotonic(), self.feed
        if feed is None:
            feed = self._follow(peer, header)
        elif fault := _fault(feed, header):
            # A live feed that has yielded nothing usable for a while gives way, to another
            # producer or to its own, if a wild index has made all its frames look old.
            is_stuck = feed.header.live and now > feed.heard_at + SILENCE_S
            is_gone = fault == "second_producer" and not self.receiver.reply(feed.peer)
            if is_gone and not feed.header.live:
                raise _replay_cut("Its producer went away")
            if fault == "malformed" or not (is_stuck or is_gone):
                if fault == "second_producer":
                    self.receiver.reply(peer, refused="it has a producer. Start another worker.")
                raise RejectedError(fault)
            self._counters["producer_restarts"] += 1
            feed = self._follow(peer, header)
        if missing := header.sent - feed.next_sent:
            if not header.live:
                raise _replay_cut(f"{missing} snapshots did not arrive")
            self._counters["samples_missing"] += missing
        feed.peer, feed.header, feed.heard_at = peer, header, now
        feed.next_sent = header.sent + header.snapshots
        if header.snapshots:
            feed.channels, feed.last_first_sample = header.channels, header.first_sample
            feed.next_sample = header.first_sample + header.snapshots
        feed.observe_clock(now)
        return feed

    def _follow(self, peer: Peer, header: Header) -> Feed:
        if header.sent and not header.live:
            raise _replay_cut("It had begun before this worker started")
        self._counters["samples_before_joining"] += header.sent
        self.feed = Feed(peer, header)
        return self.feed


def _fault(feed: Feed, header: Header) -> str | None:
    if header.run != feed.header.run:
        return "second_producer"
    if header.live != feed.header.live:
        return "malformed"
    if header.snapshots:
        if feed.channels not in (None, header.channels):
            return "malformed"
        if header.first_sample < feed.next_sample:
            return "duplicate" if header.first_sample == feed.last_first_sample else "out_of_order"
    return "out_of_order" if header.sent < feed.next_sent else None


def _replay_cut(cause: str) -> PeerLostError:
    return PeerLostError(f"The replay is incomplete. {cause}. Start the replay again.")


class Shedder:
    """Decides when a worker that has fallen behind throws samples away.

    Every gap restarts the window, so scattered drops would stop all estimates. Instead the whole
    backlog goes at once, and never again before an estimate has come of what followed.
    """

    def __init__(self) -> None:
        self._shedding_until = -math.inf
        self._has_earned = False
        self._snapshots_since = 0

    def should_shed(self, lag_s: float, now: float) -> bool:
        if lag_s < _CAUGHT_UP_S:
            self._shedding_until = -math.inf
        elif lag_s > MAX_LAG_S and self._has_earned:
            self._shedding_until = now + _LONGEST_SHED_S
            self._has_earned, self._snapshots_since = False, 0
        return now < self._shedding_until

    def note_progress(self, snapshots: int, estimates: int, window: int | None) -> None:
        # Samples that give no estimate at all, such as NaN, must not hold shedding off for ever.
        self._snapshots_since += snapshots
        self._has_earned |= estimates > 0 or self._snapshots_since > 3 * (window or 0)
