"""Runs stages as processes: starts them together, restarts crashes, and stops them in order.

A stage is forked once its libraries are loaded here. So stages share that work and memory, and a
restart repeats none of it. Forking is safe because the supervisor has no threads and no sockets
of ZeroMQ's.
"""

import contextlib
import gc
import importlib
import multiprocessing
import signal
import sys
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib.util import LazyLoader, find_spec, module_from_spec
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from pipeline.app.child import GRACE, STOP_SIGNALS, Control, StageFailure, run_child
from pipeline.app.command import Values
from pipeline.errors import ArraylocError
from pipeline.stream.notices import say

MAX_RESTARTS = 5
RESTART_PERIOD_S = 60
_GRACE_S = 3.0
_SETTLED_S = 5.0


@dataclass(eq=False)
class Stage:
    name: str
    main: Callable[[Values, Control], object]
    values: Values
    modules: Sequence[str]  # those that are slow to load
    memory: dict[str, Any] = field(default_factory=dict)
    started_at: float = 0.0
    restarted_at: deque[float] = field(default_factory=lambda: deque(maxlen=MAX_RESTARTS))
    failure: StageFailure | None = None


class Supervisor:
    """The pipeline is over when the last of `upstream` has ended. `sinks` are stopped after it."""

    def __init__(
        self, upstream: Sequence[Stage], sinks: Sequence[Stage], folder: Path, *, restart: bool
    ) -> None:
        self._upstream, self._sinks, self._folder = upstream, sinks, folder
        self._restart = restart
        self._running: dict[Stage, tuple[BaseProcess, Connection]] = {}
        self._failures: list[StageFailure] = []

    def run(self, control: Control) -> bool:
        """False if the user stopped the pipeline. Raises the error of a stage that failed."""
        worker = self._upstream[-1]
        try:
            # The lightest first: they set themselves up while the next one's libraries load.
            for stage in (*self._sinks, *self._upstream):
                _load(stage.modules)
                self._start(stage)
            while worker in self._running and not (self._failures or control.stopping()):
                self._attend()
            has_ended = worker not in self._running
        finally:
            self._restart = False
            self._stop(self._upstream)
            self._stop(self._sinks)
        # A stage that lost its peer only echoes that peer's failure, or the user's wish.
        causes = [failure for failure in self._failures if not failure.is_echo]
        if failures := causes or (self._failures if not control.stopping() else []):
            raise ArraylocError(failures[0].message)
        return has_ended and not self._failures

    def _start(self, stage: Stage) -> None:
        context = multiprocessing.get_context("fork")
        ours, theirs = context.Pipe()
        ends = [ours, *(pipe for _, pipe in self._running.values())]
        arguments = (stage.name, stage.main, stage.values, theirs, stage.memory, self._folder, ends)
        process = context.Process(target=run_child, args=arguments, name=stage.name)
        # The child inherits the mask, so a Ctrl-C cannot strike before it has its handlers.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        try:
            process.start()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        theirs.close()
        stage.started_at = time.monotonic()
        self._running[stage] = process, ours

    def _attend(self) -> None:
        """Take the children's reports for a moment. A child's pipe closes when it ends."""
        stages = {pipe: stage for stage, (_, pipe) in self._running.items()}
        ready = wait(stages, timeout=0.05)
        for pipe, stage in stages.items():
            if pipe not in ready:
                continue
            try:
                report = pipe.recv()
            except (EOFError, OSError):
                self._note_exit(stage)
                continue
            if isinstance(report, StageFailure):
                stage.failure = report
                self._failures.append(report)
            else:
                stage.memory |= report

    def _note_exit(self, stage: Stage) -> None:
        status = self._reap(stage)
        if not status or stage.failure:
            return
        how = f"was killed ({signal.strsignal(-status)})" if status < 0 else "crashed"
        times, now = stage.restarted_at, time.monotonic()
        if status > 0 and now < stage.started_at + _SETTLED_S:
            cure = "The trace above shows where."  # It would only do the same again.
        elif not self._restart:
            cure = "The output is incomplete; run the command again."
        elif len(times) == MAX_RESTARTS and now < times[0] + RESTART_PERIOD_S:
            cure = f"Giving up after {MAX_RESTARTS} restarts within {RESTART_PERIOD_S} s."
        else:
            times.append(now)
            self._start(stage)
            say(f"warning: The {stage.name} {how}. Restarting it; expect a gap.")
            return
        self._failures.append(StageFailure(f"The {stage.name} {how}. {cure}", is_echo=False))

    def _reap(self, stage: Stage) -> int | None:
        process, pipe = self._running.pop(stage)
        process.join()
        pipe.close()
        status = process.exitcode
        process.close()
        return status

    def _stop(self, stages: Sequence[Stage]) -> None:
        for stage in self._running.keys() & stages:
            with contextlib.suppress(OSError):  # It may have just ended.
                self._running[stage][1].send("stop")
        began = time.monotonic()
        while running := self._running.keys() & stages:
            graces_s = {stage: _GRACE_S + stage.memory.get(GRACE, 0) for stage in running}
            overdue = [stage for stage in running if time.monotonic() > began + graces_s[stage]]
            for stage in overdue:
                self._kill(stage, graces_s[stage])
            if not overdue:
                self._attend()

    def _kill(self, stage: Stage, grace_s: float) -> None:
        self._running[stage][0].kill()
        self._reap(stage)
        # After a failure only a sink has anything to lose, and the failure is the news.
        if stage in self._sinks or not self._failures:
            say(f"warning: The {stage.name} did not stop within {grace_s:g} s, and was killed.")


def _load(modules: Sequence[str]) -> None:
    """What is loaded lives to the end, so the garbage collector need never walk through it."""
    if sys.platform == "darwin":  # NumPy's BLAS there does not survive a fork.
        return
    gc.disable()
    for name in modules:
        _defer_numpy_tools()
        with contextlib.suppress(ImportError):  # The stage tells which extra is missing.
            importlib.import_module(name)
    gc.freeze()
    gc.enable()


def _defer_numpy_tools() -> None:
    """SciPy's `from numpy import *` would load these, which is a tenth of the start-up."""
    numpy = sys.modules.get("numpy")
    for name in ("f2py", "testing") if numpy else ():
        if name not in vars(numpy) and (spec := find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            module = sys.modules[spec.name] = module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)
