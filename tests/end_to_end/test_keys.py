"""Encrypted links, on loopback."""

import contextlib
import shutil
import stat

import pytest
import zmq
import zmq.auth

from pipeline.app.cli import main
from pipeline.errors import ArraylocError
from pipeline.stream.endpoint import Endpoint
from pipeline.stream.sockets import Network
from sinks import subscribe
from tests.support import wire
from tests.support.processes import PATIENCE_S, free_port, wait_until


@pytest.fixture
def keys(tmp_path):
    assert main(["keys", str(tmp_path / "keys"), "radio", "worker", "hub"]) == 0
    return tmp_path / "keys"


def named(peer, endpoint):
    return endpoint.replace("//", f"//{peer}@")


def test_secrets_are_private_and_never_replaced(keys, capsys):
    secret = (keys / "hub.key_secret").read_text()
    assert stat.S_IMODE((keys / "hub.key_secret").stat().st_mode) == 0o600
    assert main(["keys", str(keys), "new", "hub"]) == 1
    assert "already has a key hub" in capsys.readouterr().err
    assert (keys / "hub.key_secret").read_text() == secret
    assert not (keys / "new.key").exists()


@pytest.mark.parametrize("name", ["hub.key", "absent.key_secret"])
def test_a_wrong_key_file_is_named(keys, name):
    with pytest.raises(ArraylocError, match=name):
        Network(keys / name)


def test_only_listed_peers_read_or_send(keys, stages, tmp_path):
    sink = stages.sink("--key", keys / "hub.key_secret")
    worker = stages.start(
        *("estimate", "--frames", stages.frames, "--publish", stages.publish, "--stream", "roof"),
        *("--estimates", named("hub", stages.estimates), "--key", keys / "worker.key_secret"),
    )
    endpoint = named("worker", stages.publish)
    listed = subscribe(
        endpoint, topics=["status", "estimate"], key=keys / "hub.key_secret", timeout_s=PATIENCE_S
    )
    assert next(listed)["state"] == "waiting"

    def unlisted(socket):
        socket.curve_publickey, socket.curve_secretkey = zmq.curve_keypair()
        socket.curve_serverkey = zmq.auth.load_certificate(keys / "worker.key")[0]

    outsiders = []
    for prepare in (lambda socket: None, unlisted):
        outsiders.append(stages.keep(wire.Subscriber(stages.publish, [""], prepare)))
        producer = stages.keep(wire.Producer(stages.frames, prepare=prepare))
        producer.socket.sndtimeo = 0
        with contextlib.suppress(zmq.Again):  # The worker may have turned it away already.
            producer.send(wire.plane_wave(8192))
    status = next(m for m in listed if m["counters"]["handshakes_failed"] >= 2)
    assert (status["state"], status["counters"]["samples_sent"]) == ("waiting", 0)

    main(["keys", str(tmp_path / "other"), "visitor"])
    shutil.copy(keys / "worker.key", tmp_path / "other")
    visitor = stages.start("monitor", endpoint, "--key", tmp_path / "other" / "visitor.key_secret")
    assert visitor.wait() == 1
    assert "refused the connection" in visitor.stderr

    frames = ("--frames", named("worker", stages.frames))
    stages.start("produce", *frames, "--duration", "0.3", "--key", keys / "radio.key_secret")
    received = [message for message in listed if message["type"] == "estimate"]
    assert worker.wait() == sink.wait() == 0
    assert received == wait_until(sink.estimates)
    assert not any(outsider.socket.poll(0) for outsider in outsiders)


@pytest.mark.parametrize(
    ("host", "has_key", "warns"),
    [("0.0.0.0", False, True), ("0.0.0.0", True, False), ("127.0.0.1", False, False)],
)
def test_listening_beyond_loopback_without_a_key_warns(host, has_key, warns, keys, capsys):
    with Network(keys / "hub.key_secret" if has_key else None) as network:
        network.listen(zmq.XPUB, Endpoint(f"tcp://{host}:{free_port()}"))
    assert ("open to other machines" in capsys.readouterr().err) == warns
