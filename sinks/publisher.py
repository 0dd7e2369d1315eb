"""Offers messages to any number of subscribers, and waits for none of them."""

import zmq

from pipeline.stream.endpoint import DEFAULT_PUBLISH, Endpoint
from pipeline.stream.messages import Message, pack_message
from pipeline.stream.sockets import AddressInUseError, Link, Network

_SPARE_PORTS = 100
_MAX_SUBSCRIPTION_BYTES = 4096
_MORE = int(zmq.SNDMORE)


class Publisher:
    """Without an endpoint it takes the default one, or the next free port after that."""

    def __init__(self, network: Network, endpoint: Endpoint | None) -> None:
        self._link = _listen(network, endpoint) if endpoint else _listen_near_default(network)
        self.endpoint = self._link.endpoint
        self._views_wanted = False

    def handle(self, message: Message) -> None:
        topic, packed = pack_message(message)
        self._link.socket.send(topic, _MORE)
        self._link.socket.send(packed)

    def views_wanted(self) -> bool:
        """Whether anyone subscribes to `view` by name. Call this often: it empties the inbox."""
        self._link.refresh()
        while self._link.socket.poll(0):
            change = self._link.socket.recv()  # The first to subscribe, or the last to leave.
            if change[1:] == b"view":
                self._views_wanted = change[0] == 1
        return self._views_wanted


def _listen(network: Network, endpoint: Endpoint) -> Link:
    return network.listen(zmq.XPUB, endpoint, maxmsgsize=_MAX_SUBSCRIPTION_BYTES)


def _listen_near_default(network: Network) -> Link:
    host, _, first = DEFAULT_PUBLISH.address.rpartition(":")
    for port in range(int(first), int(first) + _SPARE_PORTS):
        try:
            return _listen(network, Endpoint(f"{host}:{port}"))
        except AddressInUseError:
            continue
    raise AddressInUseError(f"{DEFAULT_PUBLISH} and the ports after it are in use. Give --publish.")
