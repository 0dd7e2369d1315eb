"""Real `arrayloc` processes for tests.

def test_something(launch):
    process = launch("run", "--publish", free_endpoint(), "--out", "-")
    wait_until(lambda: len(process.estimates()) > 3, process)
    assert process.stop() == 0

assert arrayloc("run", recording, "--out", "-").estimates()
"""

import contextlib
import itertools
import json
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import weakref
from pathlib import Path

import psutil
import pytest

from tests.support.forked import Forked

PATIENCE_S = 60
ARRAYLOC = (sys.executable, "-m", "pipeline.app")


class Process:
    """A program in a process group of its own. Its output goes to files, so it never blocks.

    Plain `arrayloc` commands are forked. Name a `program`, such as `ARRAYLOC`, for a cold start.
    """

    def __init__(self, *words, program=None, env=None, cwd=None, **popen):
        # Tests read the output after the process has ended, so it lasts as long as this object.
        folder = Path(tempfile.mkdtemp())
        weakref.finalize(self, shutil.rmtree, folder)
        self._out, self._err = folder / "out", folder / "err"
        with self._out.open("wb") as out, self._err.open("wb") as err:
            if program or env or popen or sys.platform != "linux":
                self.popen = subprocess.Popen(
                    [*map(str, program or ARRAYLOC), *map(str, words)],
                    env=os.environ | (env or {}),
                    cwd=cwd,
                    start_new_session=True,
                    **{"stdin": subprocess.DEVNULL, "stdout": out, "stderr": err} | popen,
                )
            else:
                self.popen = Forked([*map(str, words)], cwd, self._out, self._err)
        self.pid = self.popen.pid

    @property
    def stdout(self):
        return self._out.read_text(errors="replace")

    @property
    def stderr(self):
        return self._err.read_text(errors="replace")

    @property
    def returncode(self):
        return self.popen.poll()

    def estimates(self):
        """The whole lines that `--out -` has written so far."""
        return [json.loads(line) for line in self.stdout.split("\n")[:-1]]

    def group(self):
        """The living processes of the group, orphans included."""
        members = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error, OSError):
                if os.getpgid(process.pid) == self.pid and process.status() != "zombie":
                    members.append(process)
        return members

    def wait(self):
        try:
            return self.popen.wait(PATIENCE_S)
        except subprocess.TimeoutExpired:
            self.close()
            pytest.fail(f"{self.popen.args} did not end:\n{self.stderr}")

    def stop(self, number=signal.SIGINT):
        """Signal the whole group, as a terminal does on Ctrl-C, and return the exit status."""
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.pid, number)
        return self.wait()

    def close(self):
        """End whatever is left of the group."""
        if self.returncode is None:
            self.popen.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.popen.wait(3)
        for process in self.group():
            with contextlib.suppress(psutil.Error):
                process.kill()
        self.popen.wait()


def arrayloc(*words, check=True, **options):
    """Run a command to its end. It must succeed unless `check` is off, and never show a trace."""
    process = Process(*words, **options)
    status = process.wait()
    assert "Traceback" not in process.stderr, process.stderr
    assert status == 0 or not check, process.stderr
    return process


def refusal(*words, **options):
    """The message of a command that must fail."""
    process = arrayloc(*words, check=False, **options)
    assert process.returncode > 0, process.stderr
    return process.stderr


@pytest.fixture
def launch():
    """Starts commands in the background, and ends them after the test."""
    with contextlib.ExitStack() as stack:

        def start(*words, **options):
            return stack.enter_context(contextlib.closing(Process(*words, **options)))

        yield start


def wait_until(condition, *must_live):
    """The first true value of `condition()`. Fails at once if one of the processes ends first."""
    deadline = time.monotonic() + PATIENCE_S
    while True:
        ended = any(process.returncode is not None for process in must_live)
        if value := condition():
            return value
        if ended or time.monotonic() > deadline:
            reason = "a process ended" if ended else "timed out"
            pytest.fail("\n".join([reason, *(process.stderr for process in must_live)]))
        time.sleep(0.02)


def _own_ports():
    """Below the range the system hands out, and shared out among the parallel test workers."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    ports = list(
        range(10_000 + worker, 32_000, int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1)))
    )
    random.SystemRandom().shuffle(ports)  # Two checkouts may be tested at once.
    return itertools.cycle(ports)


_PORTS = _own_ports()


def free_port():
    """One that nothing else in the test run will take before it is bound."""
    while True:
        port = next(_PORTS)
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port


def free_endpoint():
    return f"tcp://127.0.0.1:{free_port()}"
