"""CURVE keys, as ZeroMQ certificates in one folder: NAME.key is public, NAME.key_secret is not."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import zmq
import zmq.auth
from zmq.auth.thread import ThreadAuthenticator

from pipeline.errors import ArraylocError
from pipeline.stream.endpoint import Endpoint


def make_keys(folder: Path, names: Sequence[str]) -> None:
    for name in names:
        if not re.fullmatch(r"\w[\w.-]{0,63}", name, re.ASCII):
            raise ArraylocError(f"{name!r} cannot name a key. Use letters, digits, - and _.")
        if any((folder / f"{name}{suffix}").exists() for suffix in (".key", ".key_secret")):
            raise ArraylocError(
                f"{folder} already has a key {name}. Delete it, or pick a new name."
            )
    mask = os.umask(0o077)  # A secret is never readable by others, not even for a moment.
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in names:
            zmq.auth.create_certificates(folder, name)
    finally:
        os.umask(mask)


class Keyring:
    """One's own key pair, and the public keys beside it, which are the peers one trusts."""

    def __init__(self, secret_file: Path) -> None:
        self._folder = secret_file.parent
        self._public, self._secret = _load(secret_file)
        if self._secret is None:
            raise ArraylocError(f"{secret_file} is a public key. Give the .key_secret file.")
        self._peers = {path.stem: _load(path)[0] for path in self._folder.glob("*.key")}
        self._authenticator: ThreadAuthenticator | None = None

    def guard(self, socket: zmq.Socket) -> None:
        """Let only trusted peers connect to the socket."""
        if self._authenticator is None:
            self._authenticator = ThreadAuthenticator(socket.context)
            self._authenticator.log.disabled = True
            self._authenticator.configure_curve(location=self._folder)
            self._authenticator.start()
        socket.curve_secretkey = self._secret
        socket.curve_server = True

    def present(self, socket: zmq.Socket, endpoint: Endpoint) -> None:
        """Connect as oneself, and only to the holder of the key that the endpoint names."""
        if endpoint.listener is not None and endpoint.listener not in self._peers:
            raise ArraylocError(
                f"{self._folder} has no {endpoint.listener}.key. Copy it from {endpoint.host}."
            )
        socket.curve_publickey, socket.curve_secretkey = self._public, self._secret
        socket.curve_serverkey = self._peers.get(endpoint.listener or "", self._public)

    def close(self) -> None:
        if self._authenticator is not None:
            self._authenticator.stop()


def _load(path: Path) -> tuple[bytes, bytes | None]:
    try:
        public, secret = zmq.auth.load_certificate(path)
        if all(re.fullmatch(rb"[!-}]{40}", key) for key in (public, secret or public)):
            return public, secret
    except (OSError, ValueError):
        pass
    raise ArraylocError(f"Cannot read a key from {path}. Make keys with `arrayloc keys`.")
