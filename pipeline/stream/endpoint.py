"""Where a stage listens or connects."""

import ipaddress
import re
from dataclasses import dataclass

from pipeline.errors import ArraylocError

_TCP = re.compile(r"(?:tcp://)?(?:(?:([^@/]+)@)?([\w.*-]+|\[[0-9a-f:.]+\]):)?([0-9]{1,5})/?", re.I)


@dataclass(frozen=True)
class Endpoint:
    address: str  # as ZeroMQ takes it
    listener: str | None = None  # the name of the listening side's key

    def __str__(self) -> str:
        return self.address

    @property
    def is_tcp(self) -> bool:
        return self.address.startswith("tcp://")

    @property
    def host(self) -> str:
        return self.address.removeprefix("tcp://").rpartition(":")[0].strip("[]")

    @property
    def is_local(self) -> bool:
        try:
            return not self.is_tcp or ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return False


def parse_endpoint(text: str) -> Endpoint:
    """`tcp://[KEYNAME@]HOST:PORT` or `ipc://PATH`. A bare port is on loopback."""
    text = text.strip()
    if re.fullmatch(r"ipc://.+", text):
        return Endpoint(text)
    match = _TCP.fullmatch(text)
    if not match or not 0 < int(match[3]) < 65536:
        raise ArraylocError(
            f"{text!r} is not an endpoint. Write it like tcp://127.0.0.1:5557 or ipc://PATH."
        )
    listener, host, port = match.groups()
    if host is None or host.lower() == "localhost":  # ZeroMQ cannot bind to a host's name.
        host = "127.0.0.1"
    return Endpoint(f"tcp://{host}:{int(port)}", listener)


DEFAULT_FRAMES = Endpoint("tcp://127.0.0.1:5555")
DEFAULT_ESTIMATES = Endpoint("tcp://127.0.0.1:5556")
DEFAULT_PUBLISH = Endpoint("tcp://127.0.0.1:5557")
