"""Follows running pipelines from any Python program."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from os import PathLike
from pathlib import Path

import zmq

from pipeline.stream.endpoint import DEFAULT_PUBLISH, parse_endpoint
from pipeline.stream.messages import MAX_MAP_BYTES, Message
from pipeline.stream.sender import Attendance
from pipeline.stream.sink_loop import Screen
from pipeline.stream.sockets import TICK_MS, Network
from sinks.sink import RESULTS

_QUEUE_MESSAGES = 10_000


def subscribe(
    *endpoints: str,
    topics: Sequence[str] = RESULTS,
    key: str | PathLike[str] | None = None,
    timeout_s: float | None = None,
) -> Iterator[Message]:
    """Yield the messages of the pipelines at the endpoints, by default the local one.

    `run` publishes estimates, and `fuse` fixes; each message's `type` tells which it is.

    It waits for a pipeline that is not there yet, and follows one that restarts. It returns when
    every pipeline has reached the end of its recording or duration, and raises TimeoutError after
    `timeout_s` without a message to yield. `key` is a .key_secret file from `arrayloc keys`.
    """
    endpoints = endpoints or (DEFAULT_PUBLISH.address,)
    finished: set[str] = set()
    with Network(None if key is None else Path(key)) as network:
        subscriber = Subscriber(network, endpoints, {*topics, "status"}, say=lambda _: None)
        yielded_at = time.monotonic()
        while len(finished) < len(set(endpoints)):
            for endpoint, message in subscriber.receive():
                if message["type"] == "status" and message["complete"]:
                    finished.add(endpoint)
                if message["type"] in topics:
                    yield message
                    yielded_at = time.monotonic()
            if timeout_s is not None and time.monotonic() > yielded_at + timeout_s:
                raise TimeoutError(f"Nothing came from {', '.join(endpoints)} in {timeout_s:g} s.")


class Subscriber:
    """Has a socket for each endpoint, so it can tell which of them are missing."""

    def __init__(
        self,
        network: Network,
        endpoints: Sequence[str],
        topics: set[str],
        say: Callable[[str], None],
    ) -> None:
        self._followed = {}
        self._poller = zmq.Poller()
        self._screen = Screen()
        self._check_due = -math.inf
        self.idle_at = time.monotonic()  # when nothing was last waiting
        for name in dict.fromkeys(endpoints):
            link = network.connect(
                zmq.SUB, parse_endpoint(name), rcvhwm=_QUEUE_MESSAGES, maxmsgsize=2 * MAX_MAP_BYTES
            )
            for topic in topics:
                link.socket.subscribe(topic)
            self._poller.register(link.socket, zmq.POLLIN)
            self._followed[link.socket] = name, link, Attendance("pipeline", say)

    def receive(self) -> list[tuple[str, Message]]:
        """What comes within a tick: at most one message from each endpoint."""
        if time.monotonic() > self._check_due:
            self._check_due = time.monotonic() + TICK_MS / 1000
            for _, link, attendance in self._followed.values():
                attendance.check(link)
        if not (ready := self._poller.poll(0)):
            ready, self.idle_at = self._poller.poll(TICK_MS), time.monotonic()
        messages = []
        for socket, _ in ready:
            name, link, _ = self._followed[socket]
            if message := self._screen.unpack(link.receive() or []):
                messages.append((name, message))
        return messages

    def skip_to_newest(self) -> list[tuple[str, Message]]:
        """Empties the queues, and keeps only each endpoint's last message of each topic."""
        messages = []
        for socket, (name, link, _attendance) in self._followed.items():
            newest: dict[bytes, list[memoryview]] = {}
            for _ in range(_QUEUE_MESSAGES):
                if not (socket.poll(0) and (parts := link.receive())):
                    break
                newest.pop(topic := bytes(parts[0]), None)  # so that they keep their order
                newest[topic] = parts
            unpacked = filter(None, map(self._screen.unpack, newest.values()))
            messages += [(name, message) for message in unpacked]
        self.idle_at = time.monotonic()
        return messages
