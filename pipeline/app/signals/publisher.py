"""Signals for GNU Radio's ZMQ SUB Source: a key, then the bare samples."""

from collections import Counter
from collections.abc import Sequence

import zmq

from pipeline.beamforming.signal import Signal, track_name
from pipeline.stream.endpoint import Endpoint
from pipeline.stream.sockets import Network

_QUEUED_MESSAGES = 256  # for each subscriber; a message is about a window of one track
_MAX_SUBSCRIPTION_BYTES = 4096


class SignalPublisher:
    def __init__(self, network: Network, endpoint: Endpoint) -> None:
        self.counters: Counter[str] = Counter(signal_samples_sent=0, signal_samples_dropped=0)
        # With "no drop", a full queue refuses a message, so that its loss can be counted.
        self._link = network.listen(
            zmq.PUB,
            endpoint,
            xpub_nodrop=1,
            sndhwm=_QUEUED_MESSAGES,
            maxmsgsize=_MAX_SUBSCRIPTION_BYTES,
        )
        self._behind = False

    @property
    def warnings(self) -> list[str]:
        text = "A subscriber to --signals is too slow, so samples are dropped. Lighten its work."
        return [text] if self._behind else []

    def put(self, signals: Sequence[Signal]) -> None:
        if not signals:
            return
        self._link.refresh()
        self._behind = False
        for signal in signals:
            parts = track_name(signal.id).encode(), signal.samples.tobytes()
            try:
                self._link.socket.send_multipart(parts, zmq.NOBLOCK)
                self.counters["signal_samples_sent"] += len(signal.samples)
            except zmq.Again:
                self.counters["signal_samples_dropped"] += len(signal.samples)
                self._behind = True

    def restart(self) -> None:
        """Keys are all that subscribers know, so there is nothing to begin anew."""

    def drain(self) -> None:
        """The socket lingers as it closes."""
