import socket

import zmq

from pipeline.stream.endpoint import parse_endpoint
from pipeline.stream.sockets import Network
from tests.support.processes import free_port, wait_until


def test_only_those_who_finish_the_handshake_and_stay_are_peers():
    port = free_port()
    endpoint = parse_endpoint(str(port))
    with Network() as network:
        listener = network.listen(zmq.ROUTER, endpoint)

        def counts():
            listener.refresh()
            return listener.peers, listener.departures

        first = network.connect(zmq.DEALER, endpoint)
        wait_until(lambda: counts() == (1, 0))
        with socket.create_connection(("127.0.0.1", port)) as mute:
            mute.recv(1)
            first.close()
            second = network.connect(zmq.DEALER, endpoint)
            second.socket.send(b"here")
            wait_until(listener.receive)
        wait_until(lambda: counts() == (1, 1))
        second.close()
        wait_until(lambda: counts() == (0, 2))
