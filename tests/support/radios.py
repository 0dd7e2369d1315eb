"""Loopback servers that follow the KrakenSDR protocols, and a way to listen to a live source."""

import contextlib
import socket
import threading
import time

import numpy as np

from tests.support.captures import heimdall_frame
from tests.support.processes import PATIENCE_S


@contextlib.contextmanager
def server(*sessions, port=0):
    """Serves one client after another, each with the next of `sessions`. Yields HOST:PORT."""
    finished, links = threading.Event(), []

    def serve():
        for session in sessions:
            while not finished.is_set():
                with contextlib.suppress(TimeoutError):
                    link, _ = listener.accept()
                    links.append(link)
                    with link, contextlib.suppress(OSError):
                        session(link, finished)
                    break

    with socket.create_server(("127.0.0.1", port)) as listener:
        listener.settimeout(0.02)
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        try:
            yield f"127.0.0.1:{listener.getsockname()[1]}"
        finally:
            finished.set()
            for link in links:
                with contextlib.suppress(OSError):
                    link.shutdown(socket.SHUT_RDWR)
            thread.join(PATIENCE_S)


def heimdall_session(frames, delay_s=0, fates=None):
    """As the firmware's server: two stale frames first, then one frame for each exact request.

    A client that leaves while a frame is owed would kill that server. `fates` gets the outcome.
    """
    fates = [] if fates is None else fates

    def session(link, finished):
        stale = [heimdall_frame(np.zeros((16, 5)), 2**32 - 100 + n, time_ms=1) for n in (0, 1)]
        request = b"streaming"
        try:
            for count, frame in enumerate([*stale, *frames]):
                if (word := link.recv(1024)) != request:
                    fates.append(word)
                    return
                time.sleep(delay_s if count >= len(stale) else 0)
                link.sendall(frame[:1024])
                link.sendall(frame[1024:])
                request = b"IQDownload"
            link.recv(1024)
        except (BrokenPipeError, ConnectionResetError):
            fates.append("killed")

    return session


def pushing_session(pieces, hang_up=True):
    def session(link, finished):
        for piece in pieces:
            link.sendall(piece)
        if not hang_up:
            finished.wait(PATIENCE_S)

    return session


def listen(frames, until, idle=lambda: None):
    """The frames that come before `until(frames so far)` holds."""
    heard, deadline = [], time.monotonic() + PATIENCE_S
    for frame in frames:
        if frame is None:
            idle()
        else:
            heard.append(frame)
        if until(heard):
            return heard
        assert time.monotonic() < deadline, "timed out"
    raise AssertionError("the source ended")


def first_frames(source, count, idle=lambda: None):
    with contextlib.closing(source.frames()) as frames:
        return listen(frames, lambda heard: len(heard) >= count, idle)


def kraken_circle(snapshots=4096):
    """Kraken's own formula gives these phases for a source at 30° on a circle of radius 0.3 λ."""
    rng = np.random.default_rng(0)
    phases = np.radians([93.53, -22.45, -107.41, -43.93, 80.26])
    tone = np.exp(2j * np.pi * np.arange(snapshots) / 16)[:, None]
    noise = rng.normal(scale=0.02, size=(snapshots, 5, 2)) @ [1, 1j]
    return (0.5 * tone * np.exp(1j * phases) + noise).astype(np.complex64)
