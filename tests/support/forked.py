"""`arrayloc` as a real process, forked from a server that has loaded the libraries already.

Loading them is most of what a short command costs, and the tests run hundreds.
"""

import multiprocessing
import os
import subprocess
import sys

from pipeline.app import cli, stages

# Only what the supervisor itself loads before it forks, or what opens no thread and no file.
_PRELOADED = [
    __name__,
    *stages.SINK_MODULES,
    *stages.PRODUCER_MODULES,
    *stages.WORKER_MODULES,
    *stages.LIVE_MODULES,
    *("scipy.signal", "sources.files.formats", "sources.simulator"),
]
_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(_PRELOADED)


class Forked:
    """As much of `subprocess.Popen` as the tests use. It has a session of its own."""

    def __init__(self, words, cwd, stdout, stderr):
        # `cli.main` would set this too late, as the server has loaded NumPy by then.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        self.args = ["arrayloc", *words]
        started, tell = _CONTEXT.Pipe(duplex=False)
        arguments = words, cwd or os.curdir, dict(os.environ), stdout, stderr, tell
        self._process = _CONTEXT.Process(target=_run, args=arguments)
        with started:
            with tell:
                self._process.start()
            self.pid = started.recv()

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self._process.terminate()

    def kill(self):
        self._process.kill()


def _run(words, cwd, environment, stdout, stderr, tell):
    os.setsid()
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for number, (path, flags) in enumerate(
        [(os.devnull, os.O_RDONLY), (stdout, os.O_WRONLY), (stderr, os.O_WRONLY)]
    ):
        os.dup2(opened := os.open(path, flags), number)
        os.close(opened)
    with tell:
        tell.send(os.getpid())
    sys.exit(cli.main(words))
