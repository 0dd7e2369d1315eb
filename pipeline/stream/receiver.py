"""The listening end of a link between stages."""

import zmq

from pipeline.stream.endpoint import Endpoint
from pipeline.stream.messages import VERSION, Receipt, pack_struct
from pipeline.stream.sockets import Network

Peer = bytes  # one sender's connection


class Receiver:
    def __init__(self, network: Network, endpoint: Endpoint, depth: int, max_bytes: int) -> None:
        """Each sender may have `depth` messages waiting. One far too long is cut off unread."""
        self.link = network.listen(
            zmq.ROUTER, endpoint, rcvhwm=depth, maxmsgsize=2 * max_bytes, router_mandatory=1
        )

    def receive(self) -> tuple[Peer, list[memoryview]] | None:
        parts = self.link.receive()
        return None if parts is None else (bytes(parts[0]), parts[1:])

    def reply(
        self, peer: Peer, *, done: bool = False, views: bool = False, refused: str | None = None
    ) -> bool:
        """Send a receipt without waiting, and tell whether the sender is still connected."""
        receipt = Receipt(v=VERSION, done=done, views=views, refused=refused)
        try:
            self.link.socket.send_multipart([peer, pack_struct(receipt)], zmq.NOBLOCK)
        except zmq.ZMQError as error:
            return error.errno != zmq.EHOSTUNREACH
        return True
