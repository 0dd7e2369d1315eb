"""A KrakenSDR or KerberosSDR under Heimdall, whose server sends one frame for each request."""

import itertools
import math
import socket
from contextlib import suppress
from dataclasses import replace

from pipeline.errors import ArraylocError
from sources.options import SourceOptions
from sources.radios import tcp
from sources.radios.heimdall_frames import (
    DATATYPE,
    HEADER_BYTES,
    Sequencer,
    overdrive_warning,
    parse_header,
)
from sources.radios.radio import CALIBRATING, Blocks, Radio

_PORT = 5000
_STALE_FRAMES = 2  # The server's two buffers were filled when its last client left.
_LEEWAY_S = 2.0


class Heimdall(Radio):
    """The server dies of SIGPIPE if it writes to a client that has gone.

    So a frame that was asked for is awaited without limit, and read to its end before closing.
    """

    format = "KrakenSDR, Heimdall (cf32_le)"
    advice = "Check that Heimdall runs with out_data_iface_type = eth and has no other client."
    patience_s = 30.0
    parting_s = 30.0  # With heavy decimation, one frame takes many seconds to fill.

    def __init__(self, address: str, options: SourceOptions) -> None:
        super().__init__(f"heimdall:{address}", options)
        self._server = tcp.parse_address("heimdall", address, _PORT)
        self._longest_frame_s = 0.0

    def listen(self) -> Blocks:
        with tcp.connect(self._server) as link:
            try:
                yield from self._blocks_from(link)
            finally:
                self._take_leave(link)

    def _take_leave(self, link: socket.socket) -> None:
        """The server reads `q` once it has sent any frame that it owes, and then hangs up."""
        with suppress(OSError):
            link.sendall(b"q")
            silence_s = min(_LEEWAY_S + 2 * self._longest_frame_s, self.parting_s)
            tcp.drain(link, silence_s, self.parting_s)

    def _blocks_from(self, link: socket.socket) -> Blocks:
        sequencer = Sequencer(self.counters)
        for count in itertools.count():
            link.sendall(b"IQDownload" if count else b"streaming")
            raw = yield from tcp.receive(link, HEADER_BYTES, math.inf)
            try:
                header = parse_header(raw.tobytes(), self.address)
            except ArraylocError as error:
                self.skip("malformed_frames", str(error))
                return  # Only a new connection shows where a frame starts.
            frame_s = header.snapshots / (header.rate_hz or math.inf)
            self._longest_frame_s = max(self._longest_frame_s, frame_s)
            payload = yield from tcp.receive(link, header.payload_bytes, self.patience_s)
            block = None
            if count < _STALE_FRAMES:
                self.skip("stale_frames")
            elif head := sequencer.place(header):
                samples = DATATYPE.decode_channels(payload.reshape(header.channels, -1))
                block = replace(head, samples=samples)
                if header.overdrive_flags:
                    self.warn("overdrive", overdrive_warning(header.overdrive_flags))
            elif header.snapshots:
                self.warn("calibrating", CALIBRATING)
            yield block
