"""A KrakenSDR or KerberosSDR under Heimdall, whose server sends one frame for each request."""

from dataclasses import replace

from pipeline.errors import ArraylocError
from sources.heimdall_frames import (
    DATATYPE,
    HEADER_BYTES,
    Sequencer,
    overdrive_warning,
    parse_header,
)
from sources.options import SourceOptions
from sources.radios import tcp
from sources.radios.radio import CALIBRATING, Blocks, Radio

_PORT = 5000


class Heimdall(Radio):
    format = "KrakenSDR, Heimdall (cf32_le)"
    advice = "Check that Heimdall runs with out_data_iface_type = eth and has no other client."
    patience_s = 30.0  # With heavy decimation, one frame takes many seconds to fill.

    def __init__(self, address: str, options: SourceOptions) -> None:
        super().__init__(f"heimdall:{address}", options)
        self._server = tcp.parse_address("heimdall", address, _PORT)

    def listen(self) -> Blocks:
        sequencer = Sequencer(self.counters)
        with tcp.connect(self._server) as link:
            request = b"streaming"
            while True:
                link.sendall(request)
                raw = yield from tcp.receive(link, HEADER_BYTES, self.patience_s)
                try:
                    header = parse_header(raw.tobytes(), self.address)
                except ArraylocError as error:
                    self.skip("malformed_frames", str(error))
                    return  # Only a new connection shows where a frame starts.
                payload = yield from tcp.receive(link, header.payload_bytes, self.patience_s)
                block = None
                if request == b"streaming" and not header.reason_to_skip():
                    self.skip("stale_frames")  # It has waited since the last client left.
                elif head := sequencer.place(header):
                    samples = DATATYPE.decode_channels(payload.reshape(header.channels, -1))
                    block = replace(head, samples=samples)
                    if header.overdrive_flags:
                        self.warn("overdrive", overdrive_warning(header.overdrive_flags))
                elif header.snapshots:
                    self.warn("calibrating", CALIBRATING)
                request = b"IQDownload"
                yield block
