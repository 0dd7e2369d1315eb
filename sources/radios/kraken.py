"""A KrakenSDR under krakensdr_suite, whose server pushes packets of calibrated 8-bit samples."""

import socket
import struct
import time
from collections.abc import Generator
from dataclasses import dataclass, replace

from sources.datatypes import parse_datatype
from sources.heads import head_frame, positive
from sources.options import SourceOptions
from sources.radios import tcp
from sources.radios.arrivals import ShortfallMeter
from sources.radios.radio import CALIBRATING, Blocks, Radio

_PORT = 8091
_RATE_HZ = 2.4e6  # fixed when the server is built, and not on the wire
_MAGIC = b"MCHQ"
_FIELDS = struct.Struct(">4sIIII8xI")
_MAX_CHANNELS, _MAX_SNAPSHOTS = 32, 2**16
_CONVERGED, _STALE = 4, 0x200
# The server requantises as round(127 x + 128).
_DATATYPE = replace(parse_datatype("cu8"), scale=1 / 127, full_scale=1.0)
_SEARCH_BYTES = 2**16


@dataclass(frozen=True)
class _PacketHeader:
    magic: bytes
    channels: int
    snapshots: int
    state: int
    noise_source_on: int
    retuning: int

    def is_plausible(self) -> bool:
        sized = 0 < self.channels <= _MAX_CHANNELS and self.snapshots <= _MAX_SNAPSHOTS
        return self.magic == _MAGIC and sized


class Kraken(Radio):
    format = "KrakenSDR, krakensdr_suite (cu8)"
    advice = "Check that the suite's server runs. For first-generation software, use heimdall:HOST."

    def __init__(self, address: str, options: SourceOptions) -> None:
        super().__init__(f"kraken:{address}", options)
        self._server = tcp.parse_address("kraken", address, _PORT)
        self._datatype = _DATATYPE.compact() if options.compact else _DATATYPE

    def listen(self) -> Blocks:
        position, clock = 0, ShortfallMeter()
        rate_hz = self.options.rate_hz or _RATE_HZ
        with tcp.connect(self._server) as link:
            while True:
                header, in_step = yield from self._next_header(link)
                tuners = yield from tcp.receive(link, 8 * header.channels, self.patience_s)
                carriers_hz = tuners.view("<f4")[::2].tolist()
                size = header.channels * header.snapshots * _DATATYPE.sample_bytes
                payload = yield from tcp.receive(link, size, self.patience_s)
                # The server sheds packets under load, and nothing on the wire shows it.
                if lost_s := clock.missed_s(time.monotonic(), header.snapshots / rate_hz):
                    position += self._lose(round(lost_s * rate_hz), rate_hz) if position else 0
                if position and not in_step:
                    position += header.snapshots
                if not self._is_usable(header, carriers_hz):
                    position += header.snapshots if position else 0
                    yield None
                    continue
                yield head_frame(
                    self._datatype,
                    position,
                    samples=self._datatype.decode_channels(payload.reshape(header.channels, -1)),
                    rate_hz=_RATE_HZ,
                    carrier_hz=positive(carriers_hz[0]),
                )
                position += header.snapshots

    def _lose(self, snapshots: int, rate_hz: float) -> int:
        self.counters["lost_snapshots"] += snapshots
        self.warn(
            "rate",
            f"Fewer samples arrive than {rate_hz / 1e6:g} MS/s, so packets are being dropped. "
            "Lighten the load on the server or the network, or give the true rate with --rate.",
        )
        return snapshots

    def _next_header(
        self, link: socket.socket
    ) -> Generator[None, None, tuple[_PacketHeader, bool]]:
        """The next plausible header, and whether it came where it should have."""
        raw, passed = b"", 0
        while True:
            raw += (
                yield from tcp.receive(link, _FIELDS.size - len(raw), self.patience_s)
            ).tobytes()
            header = _PacketHeader(*_FIELDS.unpack(raw))
            if header.is_plausible():
                return header, passed == 0
            if passed % _SEARCH_BYTES < _FIELDS.size:
                self.warn("malformed", f"{self.address} sends bytes that are not MCHQ packets.")
                yield
            self.counters["malformed_frames"] += passed == 0
            rest = raw[1:]
            raw = rest[rest.find(_MAGIC[0]) :] if _MAGIC[0] in rest else b""
            passed += _FIELDS.size - len(raw)

    def _is_usable(self, header: _PacketHeader, carriers_hz: list[float]) -> bool:
        if not header.snapshots:
            self.skip("dummy_frames")
        elif header.noise_source_on:
            self.skip("calibration_frames", CALIBRATING)
        elif header.state & _STALE:
            self.skip("unsynchronised_frames", "The receiver's calibration is stale. Repeat it.")
        elif header.state & 0xFF != _CONVERGED or header.retuning:
            self.skip("unsynchronised_frames", CALIBRATING)
        elif len(set(carriers_hz)) > 1:
            self.skip("unsynchronised_frames", "The channels are tuned apart. Leave wideband mode.")
        else:
            return True
        return False
