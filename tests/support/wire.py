"""A producer and a subscriber written from docs/wire-format.md, with nothing of the product."""

import time
import uuid

import msgpack
import numpy as np
import pytest
import zmq

from tests.support.processes import PATIENCE_S

CARRIER_HZ = 299_792_458.0  # a wavelength of one metre
POSITIONS_M = [[0, 0.5 * m - 0.75, 0] for m in range(4)]


def plane_wave(snapshots, azimuth_deg=20.0, positions_m=POSITIONS_M, seed=1):
    """A noise-like source, 20 dB above the noise."""
    random = np.random.default_rng(seed)
    along = np.array(positions_m)[:, 1] * np.sin(np.radians(azimuth_deg))
    draws = random.standard_normal((snapshots, len(along) + 1, 2)) @ [1, 1j]
    return (draws[:, :1] * np.exp(2j * np.pi * along) + 0.1 * draws[:, 1:]).astype("<c8")


class Producer:
    def __init__(self, endpoint, live=True, prepare=lambda socket: None, **fields):
        self.socket = zmq.Context.instance().socket(zmq.DEALER)
        self.socket.linger = 0
        prepare(self.socket)
        self.socket.connect(endpoint)
        self.sent = 0
        self.fields = {"v": 1, "stream": "wire", "run": uuid.uuid4().hex, "live": live}
        self.fields |= {"rate_hz": 1e5, "carrier_hz": CARRIER_HZ, "positions_m": POSITIONS_M}
        self.fields |= fields

    def header(self, samples=None, **changes):
        header = self.fields | {"sent": self.sent, "clock_s": time.monotonic()}
        if samples is not None:
            snapshots, channels = samples.shape
            header |= {"first_sample": self.sent, "snapshots": snapshots, "channels": channels}
        return msgpack.packb(header | changes)

    def send(self, samples, **changes):
        self.socket.send_multipart([self.header(samples, **changes), samples])
        self.sent += len(samples)

    def receipt(self):
        assert self.socket.poll(1000 * PATIENCE_S), "no receipt came"
        return msgpack.unpackb(self.socket.recv())

    def end(self):
        self.socket.send_multipart([self.header(end=True), b""])
        while not self.receipt()["done"]:
            pass

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()


class Subscriber:
    """Keeps all that it has read."""

    def __init__(self, endpoint, topics=("estimate", "status"), prepare=lambda socket: None):
        self.socket = zmq.Context.instance().socket(zmq.SUB)
        self.socket.linger = self.socket.rcvhwm = 0
        prepare(self.socket)
        self.socket.connect(endpoint)
        for topic in topics:
            self.socket.subscribe(topic)
        self.messages = []

    def until(self, kind, condition=lambda message: True):
        deadline = time.monotonic() + PATIENCE_S
        while self.socket.poll(max(0, 1000 * (deadline - time.monotonic()))):
            topic, packed = self.socket.recv_multipart()
            message = msgpack.unpackb(packed)
            assert (message["v"], message["type"]) == (1, topic.decode())
            self.messages.append(message)
            if message["type"] == kind and condition(message):
                return message
            if time.monotonic() > deadline:
                break
        pytest.fail(f"the awaited {kind} did not come; the last status: {self.all('status')[-1:]}")

    def all(self, kind):
        return [message for message in self.messages if message["type"] == kind]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()
