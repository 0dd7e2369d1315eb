"""Cursor on Target, sent to a listener on loopback and decoded by takproto."""

import socket
from contextlib import closing
from xml.etree import ElementTree

import pytest

from pipeline.errors import ArraylocError
from sinks.maps import cot
from sinks.maps.cot import CotSink
from tests.support.messages import estimate, fix, pose, track
from tests.support.processes import PATIENCE_S, wait_until

NAME = "<R&D> Süd\x1b"
SEEN = estimate(stream=NAME, pose=pose(), tracks=[track(bearing_deg=60.0, range_m=800.0)])


@pytest.fixture(autouse=True)
def _hurried(monkeypatch):
    monkeypatch.setattr(cot, "INTERVAL_S", 0.01)


def bound(kind):
    listener = socket.socket(type=kind)
    listener.bind(("127.0.0.1", 0))
    listener.settimeout(PATIENCE_S)
    return listener


@pytest.fixture
def events():
    """Of a fix and a station with one line, by type."""
    with bound(socket.SOCK_DGRAM) as listener:
        with closing(CotSink(f"udp://127.0.0.1:{listener.getsockname()[1]}")) as sink:
            sink.handle(SEEN)
            sink.handle(fix())
        datagrams = [listener.recv(2**16) for _ in range(3)]
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.recv(1)  # What has not changed is not sent again.
    return {ElementTree.fromstring(data).get("type"): data for data in datagrams}


def test_an_ellipse_has_whole_axes_and_a_line_a_true_bearing(events):
    ellipse = ElementTree.fromstring(events["a-u-G"]).find("detail/shape/ellipse")
    assert ellipse.attrib == {"major": "240.0", "minor": "60.0", "angle": "60.0"}
    detail = ElementTree.fromstring(events["u-rb-a"]).find("detail")
    values = {tag: float(detail.find(tag).get("value")) for tag in ("range", "bearing", "northRef")}
    assert values == {"range": 800, "bearing": 60, "northRef": 0}


def test_takproto_reads_them(events):
    takproto = pytest.importorskip("takproto")
    emitter, station = (
        takproto.parse_proto(takproto.xml2proto(events[kind].decode())).cotEvent
        for kind in ("a-u-G", "a-f-G-E-S")
    )
    assert (emitter.uid, emitter.lat, emitter.lon) == ("arrayloc.fuse.fix-1", 48.01, 11.02)
    assert (emitter.ce, emitter.staleTime - emitter.sendTime) == (120, 60_000)
    assert station.detail.contact.callsign == r"<R&D> Süd\x1b"


def test_a_tcp_receiver_may_come_late(capsys):
    with (
        bound(socket.SOCK_STREAM) as listener,
        closing(CotSink(f"tcp://127.0.0.1:{listener.getsockname()[1]}")) as sink,
    ):
        sink.handle(fix())
        wait_until(lambda: "is not reaching" in capsys.readouterr().err)
        listener.listen()
        sink.handle(fix(1, id=2))
        connection, _ = listener.accept()
        sink.close()
        with connection, connection.makefile("rb") as stream:
            first, rest = stream.read().split(b"</event>", 1)
    assert (b'uid="arrayloc.fuse.fix-2"' in first, rest) == (True, b"")


@pytest.mark.parametrize(
    "address",
    ["127.0.0.1:6969", "udp://127.0.0.1", "tls://127.0.0.1:8089", "udp://:1", "udp://[:x"],
)
def test_an_address_is_never_guessed(address):
    with pytest.raises(ArraylocError, match="--cot udp://HOST:PORT"):
        CotSink(address)
