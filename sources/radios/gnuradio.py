"""GNU Radio's ZMQ PUB Sink and ZMQ PUSH Sink."""

import re
import time
from dataclasses import replace

import zmq

from pipeline.errors import ArraylocError
from pipeline.limits import MAX_FRAME_BYTES
from pipeline.step.frame import Frame
from sources.datatypes import parse_datatype
from sources.options import SourceOptions
from sources.radios.arrivals import ShortfallMeter
from sources.radios.gnuradio_messages import MalformedMessageError, MessageDecoder
from sources.radios.gnuradio_tags import RATE_CURE
from sources.radios.radio import POLL_S, Blocks, Radio

_ENDPOINT = re.compile(r"tcp://(?!\*)[^\s/]+:\d{1,5}|ipc://.+")
_DECIMATED_S = 0.3  # of signal missing in a second; decimating by 2 makes it 0.5
_CUT_SNAPSHOTS = (
    "Messages end within a snapshot, so the channels may be mixed up. Feed the sink through "
    "Streams to Vector, with as many inputs as --array has elements."
)


class GnuRadio(Radio):
    advice = "Check that the flowgraph runs and that its ZMQ PUB or PUSH sink binds this endpoint."

    def __init__(self, address: str, options: SourceOptions) -> None:
        super().__init__(f"gnuradio:{address}", options)
        self._endpoint = address if "://" in address else f"tcp://{address}"
        if not _ENDPOINT.fullmatch(self._endpoint):
            raise self._bad_endpoint()
        self._datatype = parse_datatype(options.datatype or "cf32_le")
        channels = options.headerless_channels("A GNU Radio stream")
        self.format = f"GNU Radio ZMQ ({self._datatype.name})"
        # It outlives each connection, as a radio tags its rate and frequency only once.
        self._decoder = MessageDecoder(self._datatype, channels, self.counters, options.rate_hz)

    def listen(self) -> Blocks:
        """Connects as both kinds of peer. ZeroMQ's handshake lets only the right one through."""
        with (
            zmq.Context() as context,
            self._connected(context.socket(zmq.SUB)) as subscriber,
            self._connected(context.socket(zmq.PULL)) as puller,
        ):
            subscriber.subscribe(b"")
            poller = zmq.Poller()
            poller.register(subscriber, zmq.POLLIN)
            poller.register(puller, zmq.POLLIN)
            self._decoder.forget_index()
            origin, heard, clock = None, time.monotonic(), ShortfallMeter()
            while True:
                ready = poller.poll(round(1000 * POLL_S))
                if not ready and time.monotonic() - heard > self.patience_s:
                    raise TimeoutError("timed out")
                blocks = []
                for link, _ in ready:
                    heard = time.monotonic()
                    parts = link.recv_multipart(copy=False)
                    try:  # A key, if the sink has one, comes first in a part of its own.
                        blocks += self._decoder.decode(parts[-1].buffer)
                    except MalformedMessageError as error:
                        self.skip("malformed_frames", str(error))
                if self._decoder.unsure_of_channels:
                    self.warn("alignment", _CUT_SNAPSHOTS)
                for block in blocks:
                    self._check_rate(block, clock, heard)
                    origin = block.first_sample if origin is None else origin
                    yield replace(block, first_sample=block.first_sample - origin)
                if not blocks:
                    yield None

    def _check_rate(self, block: Frame, clock: ShortfallMeter, now_s: float) -> None:
        """Time stamps are rare, so the rate is also held against this machine's clock."""
        follower = self._decoder.follower
        if follower.doubt:
            self.warn("rate", follower.doubt)
        elif block.rate_hz:
            missed_s = clock.missed_s(now_s, len(block.samples) / block.rate_hz)
            if missed_s > _DECIMATED_S:
                origin = "--rate" if self.options.rate_hz else "the rx_rate tag"
                self.warn(
                    "rate",
                    f"Far fewer samples arrive than the {block.rate_hz:.7g} a second of {origin}. "
                    f"{RATE_CURE}",
                )

    def _connected(self, link: zmq.Socket[bytes]) -> zmq.Socket[bytes]:
        link.linger = 0
        link.maxmsgsize = MAX_FRAME_BYTES
        link.ipv6 = "[" in self._endpoint
        try:
            link.connect(self._endpoint)
        except zmq.ZMQError as error:
            link.close()
            raise self._bad_endpoint() from error
        return link

    def _bad_endpoint(self) -> ArraylocError:
        return ArraylocError(
            f"Cannot connect to {self.address}. Give the host and port at which the sink binds, "
            "such as gnuradio:tcp://127.0.0.1:2000."
        )
