"""ZeroMQ sockets that listen or connect, encrypt if there is a key, and know who is there."""

import errno
import itertools
import socket as system
import sys
from pathlib import Path
from types import TracebackType
from typing import Self

import zmq

from pipeline.errors import ArraylocError
from pipeline.stream.endpoint import Endpoint
from pipeline.stream.notices import say

# Every wait ends this soon, so that loops notice signals and keep their schedules.
TICK_MS = 50
_FLUSH_MS = 200
_serial_numbers = itertools.count()

_OPENED = zmq.EVENT_ACCEPTED | zmq.EVENT_CONNECTED
_DENIED = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_FAILED = _DENIED | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
_WATCHED = _OPENED | _FAILED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED


class AddressInUseError(ArraylocError):
    pass


class Link:
    """A socket, and what had become of its connections at the last `refresh`."""

    def __init__(self, socket: zmq.Socket, endpoint: Endpoint) -> None:
        self.socket = socket
        self.endpoint = endpoint
        self.peers = 0
        self.departures = 0
        self.failed_handshakes = 0
        self.denied = False  # after which ZeroMQ does not dial again
        self._connections = 0
        address = f"inproc://events-{next(_serial_numbers)}"
        socket.monitor(address, _WATCHED)
        self._events = socket.context.socket(zmq.PAIR)
        self._events.rcvhwm = 0  # A full event queue would block ZeroMQ's own thread.
        self._events.connect(address)

    def refresh(self) -> None:
        while self._events.poll(0):
            event = int.from_bytes(self._events.recv_multipart()[0][:2], sys.byteorder)
            if event & _OPENED:
                self._connections += 1
            elif event & _FAILED:
                self.failed_handshakes += 1
                self.denied |= bool(event & _DENIED)
            elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.peers += 1
            else:
                self._connections -= 1
            # The events do not say whether a connection that closed had passed its handshake.
            if self.peers > self._connections:
                self.peers -= 1
                self.departures += 1

    def receive(self) -> list[memoryview] | None:
        """The next message's parts, or None after a tick without one."""
        try:
            part = self.socket.recv(copy=False)
        except zmq.Again:
            return None
        parts = [part.buffer]
        while part.more:
            part = self.socket.recv(copy=False)
            parts.append(part.buffer)
        return parts

    def close(self) -> None:
        if not self.socket.closed:
            self.socket.monitor(None, 0)
            self._events.close(0)
            self.socket.close()


class Network:
    """Makes a process's links, and closes them."""

    def __init__(self, key: Path | None = None) -> None:
        self._keyring = None
        if key is not None:
            from pipeline.stream.keys import Keyring  # It brings in asyncio, which is slow to load.

            self._keyring = Keyring(key)
        self._context = zmq.Context()
        self._links: list[Link] = []
        self._socket_files: list[Path] = []

    def listen(self, kind: int, endpoint: Endpoint, **options: int) -> Link:
        path = None if endpoint.is_tcp else _claim_socket_file(endpoint)
        link = self._link(kind, endpoint, {"linger": _FLUSH_MS} | options)
        if self._keyring and endpoint.is_tcp:
            self._keyring.guard(link.socket)
        try:
            link.socket.bind(endpoint.address)
        except zmq.ZMQError as error:
            link.close()
            if error.errno == errno.EADDRINUSE:
                raise _in_use(endpoint) from error
            raise ArraylocError(
                f"Cannot listen on {endpoint}: {zmq.strerror(error.errno or 0)}. Give a numeric "
                "address of this machine, 0.0.0.0 for all of them, or a short path in a folder "
                "that exists."
            ) from error
        if path:
            self._socket_files.append(path)
        if not (endpoint.is_local or self._keyring):
            say(
                f"warning: {endpoint} is open to other machines, without encryption or a check of "
                "who connects. Make keys with `arrayloc keys` and give --key."
            )
        return link

    def connect(self, kind: int, endpoint: Endpoint, **options: int) -> Link:
        retry_ms = 50 if endpoint.is_tcp else 5
        defaults = {"linger": 0, "reconnect_ivl": retry_ms, "connect_timeout": 1000}
        link = self._link(kind, endpoint, defaults | options)
        if self._keyring and endpoint.is_tcp:
            self._keyring.present(link.socket, endpoint)
        elif endpoint.listener:
            raise ArraylocError(f"{endpoint.listener}@ names a key. Give your own with --key.")
        try:
            link.socket.connect(endpoint.address)
        except zmq.ZMQError as error:
            raise ArraylocError(
                f"Cannot connect to {endpoint}: {zmq.strerror(error.errno or 0)}. Give the "
                "listening side's own address, or a shorter path."
            ) from error
        return link

    def _link(self, kind: int, endpoint: Endpoint, options: dict[str, int]) -> Link:
        socket = self._context.socket(kind)
        common = {
            "rcvtimeo": TICK_MS,
            "ipv6": ":" in endpoint.host,
            # A link that was cut while idle is given up after five seconds, and dialled again.
            "tcp_keepalive": 1,
            "tcp_keepalive_idle": 2,
            "tcp_keepalive_intvl": 1,
            "tcp_keepalive_cnt": 3,
        }
        for name, value in (common | options).items():
            setattr(socket, name, value)
        link = Link(socket, endpoint)
        self._links = [*(old for old in self._links if not old.socket.closed), link]
        return link

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        for link in self._links:
            link.close()
        if self._keyring:
            self._keyring.close()
        self._context.term()
        for path in self._socket_files:
            path.unlink(missing_ok=True)


def _claim_socket_file(endpoint: Endpoint) -> Path:
    """ZeroMQ deletes whatever is at the path, so check that it is at most a dead socket."""
    path = Path(endpoint.address.removeprefix("ipc://"))
    if path.is_socket():
        with system.socket(system.AF_UNIX) as probe:
            if probe.connect_ex(str(path)) == 0:
                raise _in_use(endpoint)
    elif path.exists():
        raise ArraylocError(f"{path} exists and is not a socket. Give another path.")
    return path


def _in_use(endpoint: Endpoint) -> AddressInUseError:
    return AddressInUseError(
        f"{endpoint} is already in use. Stop the program that holds it, or give another "
        + ("port." if endpoint.is_tcp else "path.")
    )
