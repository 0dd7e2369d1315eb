"""The sink that sends Cursor on Target to the one address it is given."""

import math
import select
import socket
import threading
import time
from datetime import UTC, datetime
from urllib.parse import urlsplit

from pipeline.errors import ArraylocError
from pipeline.stream.messages import Message
from pipeline.stream.notices import say
from sinks.maps.cot_events import events_of
from sinks.maps.features import features_of
from sinks.maps.ground import EARTH
from sinks.maps.situation import Situation
from sinks.sink import RESULTS

INTERVAL_S = 1.0
_PATIENCE_S = 2.0
_SOCKET_TYPES = {"udp": socket.SOCK_DGRAM, "tcp": socket.SOCK_STREAM}


class CotSink:
    """Each second, a thread sends what has changed, so a dead receiver holds nothing up."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._type, self._host, self._port = _parse(address)
        self._socket: socket.socket | None = None
        self._situation, self._lock = Situation(), threading.Lock()
        self._sent_s = -math.inf
        self._has_results = False
        self._trouble: str | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_sending, name="cot", daemon=True)
        self._thread.start()

    def handle(self, message: Message) -> None:
        with self._lock:
            self._situation.add(message, time.monotonic())
            self._has_results |= message["type"] in RESULTS

    def close(self) -> None:
        self._closing.set()
        self._thread.join(2 * _PATIENCE_S)

    def _keep_sending(self) -> None:
        while not self._closing.wait(INTERVAL_S):
            self._send_news()
        self._send_news()
        self._disconnect()

    def _send_news(self) -> None:
        with self._lock:
            if self._situation.ground is not EARTH:
                if self._has_results:
                    self._report("no result has a latitude and longitude. Give --position LAT,LON")
                return
            news = [one for one in features_of(self._situation) if one.heard_s > self._sent_s]
            self._sent_s = time.monotonic()
        if not news:
            return
        try:
            connection = self._connection()
            for event in events_of(news, datetime.now(UTC)):
                connection.sendall(event)
        except OSError as error:
            self._disconnect()
            self._report(f"{error.strerror or error}. Check the address and the receiver")
        else:
            # A datagram that was sent has not therefore arrived.
            if self._trouble and self._type == socket.SOCK_STREAM:
                self._trouble = None
                say(f"note: Cursor on Target now reaches {self._address}.")

    def _connection(self) -> socket.socket:
        # A server relays other clients' events to us. They are read only to be dropped.
        while self._socket and select.select([self._socket], [], [], 0)[0]:
            if not self._socket.recv(2**16):
                self._disconnect()
        if self._socket is None and self._type == socket.SOCK_STREAM:
            self._socket = socket.create_connection((self._host, self._port), _PATIENCE_S)
        elif self._socket is None:
            (family, *_, peer), *_ = socket.getaddrinfo(self._host, self._port, type=self._type)
            self._socket = socket.socket(family, self._type)
            self._socket.connect(peer)
        return self._socket

    def _disconnect(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def _report(self, trouble: str) -> None:
        if trouble != self._trouble:
            self._trouble = trouble
            say(f"warning: Cursor on Target is not reaching {self._address}: {trouble}.")


def _parse(address: str) -> tuple[socket.SocketKind, str, int]:
    try:
        parts = urlsplit(address)
        if parts.scheme in _SOCKET_TYPES and parts.hostname and parts.port:
            parts.hostname.encode("idna")  # Raises for a name that no resolver would take.
            return _SOCKET_TYPES[parts.scheme], parts.hostname, parts.port
    except ValueError:
        pass
    raise ArraylocError(
        f"Cannot send Cursor on Target to {address!r}. Give --cot udp://HOST:PORT or "
        "tcp://HOST:PORT. For TLS, send to a local relay such as stunnel."
    )
