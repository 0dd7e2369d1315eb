"""A TCP client that never keeps its caller waiting for long."""

import socket
import time
from collections.abc import Generator
from contextlib import suppress
from urllib.parse import urlsplit

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import ArraylocError
from sources.radios.radio import POLL_S

_CONNECT_S = 1.0
_KEEPALIVE = {"TCP_KEEPIDLE": 5, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 5}  # gives up after 15 s
_DRAIN_BYTES = 2**20


def parse_address(scheme: str, text: str, default_port: int) -> tuple[str, int]:
    try:
        parts = urlsplit("//" + text.removeprefix("tcp:").removeprefix("//"))
        if parts.hostname and not parts.path.strip("/") and parts.port != 0:
            parts.hostname.encode("idna")
            return parts.hostname, parts.port or default_port
    except ValueError:
        pass
    raise ArraylocError(
        f"Cannot read the address {text!r}. Write {scheme}:HOST or {scheme}:HOST:PORT, such as "
        f"{scheme}:127.0.0.1:{default_port}."
    )


def connect(address: tuple[str, int]) -> socket.socket:
    link = socket.create_connection(address, _CONNECT_S)
    link.settimeout(POLL_S)
    # The system then tells a server that has vanished from one that has nothing to send.
    link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in _KEEPALIVE.items():
        if hasattr(socket, name):
            link.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
    return link


def drain(link: socket.socket, silence_s: float, longest_s: float) -> None:
    """Discard what arrives until the server closes, falls silent or takes too long."""
    link.settimeout(silence_s)
    deadline = time.monotonic() + longest_s
    with suppress(OSError):
        while link.recv(_DRAIN_BYTES) and time.monotonic() < deadline:
            pass


def receive(
    link: socket.socket, size: int, patience_s: float
) -> Generator[None, None, NDArray[np.uint8]]:
    """Exactly `size` bytes, yielding every `POLL_S` until they are all there."""
    buffer = np.empty(size, np.uint8)
    rest = buffer.data
    heard = yielded = time.monotonic()
    while rest:
        try:
            count = link.recv_into(rest)
        except TimeoutError as error:
            # One with an error number is the system's verdict, not the end of a poll.
            if error.errno or time.monotonic() - heard > patience_s:
                raise
        else:
            if count == 0:
                raise ConnectionError("the connection was closed")
            rest, heard = rest[count:], time.monotonic()
        if rest and time.monotonic() - yielded >= POLL_S:
            yield
            yielded = time.monotonic()
    return buffer
