"""Choosing the output."""

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from pipeline.app.signals.folder import SignalFolder
from pipeline.app.signals.publisher import SignalPublisher
from pipeline.stream.endpoint import parse_endpoint
from pipeline.stream.sockets import Network
from pipeline.stream.worker import SignalOutput


def is_endpoint(target: str) -> bool:
    """An address with a scheme, HOST:PORT or a bare port. Anything else names a folder."""
    return re.fullmatch(r"\w+://.*|([^/]+:)?[0-9]{4,5}", target) is not None and not (
        target.isdigit() and Path(target).is_dir()
    )


@contextmanager
def open_signals(target: str, network: Network | None = None) -> Iterator[SignalOutput]:
    """An endpoint is opened on `network`, if one is given, and so under its key."""
    if not is_endpoint(target):
        with closing(SignalFolder(Path(target).expanduser())) as folder:
            yield folder
    elif network:
        yield SignalPublisher(network, parse_endpoint(target))
    else:
        with Network() as own:
            yield SignalPublisher(own, parse_endpoint(target))
