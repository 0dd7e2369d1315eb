"""A stage's side of being run: on its own, or as a child of the supervisor."""

import contextlib
import os
import shutil
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipeline.app.command import Values
from pipeline.errors import ArraylocError
from pipeline.stream.notices import say

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
GRACE = "grace_s"
_ORPHAN_S = 1.5
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # from malloc.h


@dataclass(frozen=True)
class StageFailure:
    message: str
    is_echo: bool  # of another stage's end


class Control:
    """Tells a stage when to stop, and keeps what it must know if it is restarted."""

    def __init__(self, pipe: "Connection | None" = None, memory: dict[str, Any] | None = None):
        self.memory = memory or {}
        self.stop_signal: int | None = None
        self.is_orphan = False
        self._pipe = pipe

    @property
    def is_supervised(self) -> bool:
        return self._pipe is not None

    def stopping(self) -> bool:
        return self.stop_signal is not None

    def remember(self, name: str, value: Any) -> None:
        self.memory[name] = value
        if self._pipe:
            with contextlib.suppress(OSError):
                self._pipe.send({name: value})

    def allow_for_stopping(self, seconds: float) -> None:
        """Ask not to be killed for this long after being told to stop."""
        self.remember(GRACE, seconds)

    def say_of_link(self, text: str) -> None:
        """The links inside `run` are not the user's concern."""
        if not self.is_supervised:
            say(text)

    def exit_status(self, is_whole: bool) -> int:
        """Stopping is how a live stream ends, but leaves a replay unfinished."""
        return 0 if is_whole else 128 + (self.stop_signal or signal.SIGINT)


@contextlib.contextmanager
def stop_on_signals() -> Iterator[Control]:
    """Turns Ctrl-C, SIGTERM and a closed terminal into a request to stop."""
    control = Control()

    def note(number: int, _: object) -> None:
        if number == signal.SIGINT == control.stop_signal:
            raise KeyboardInterrupt  # The user insists.
        control.stop_signal = number

    is_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    numbers = [n for n in STOP_SIGNALS if not (n == signal.SIGHUP and is_nohup)]
    previous = {number: signal.signal(number, note) for number in numbers}
    try:
        yield control
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def keep_freed_memory() -> None:
    """glibc returns each freed frame to the system, so the next faults in page by page."""
    import ctypes

    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_MMAP_THRESHOLD, 8 * 2**20)
        mallopt(_TRIM_THRESHOLD, 32 * 2**20)


def run_alone(stage: Callable[[Values, Control], bool], values: Values) -> int:
    keep_freed_memory()
    with stop_on_signals() as control:
        return control.exit_status(stage(values, control))


def run_child(
    name: str,
    stage: Callable[[Values, Control], object],
    values: Values,
    pipe: "Connection",
    memory: dict[str, Any],
    folder: Path,
    inherited: "Sequence[Connection]",
) -> None:
    """`inherited` are the supervisor's ends of all pipes. Held here, they would hide its death."""
    for end in inherited:
        end.close()
    control = Control(pipe, memory)
    # Started while the signals are still blocked, so that they all reach the main thread.
    threading.Thread(target=_obey, args=(pipe, control, folder), daemon=True).start()
    _leave_signals_to_supervisor()
    keep_freed_memory()
    with contextlib.suppress(OSError):  # For `top` and `ps`, where the system allows.
        Path("/proc/self/comm").write_text(f"loc-{name}")
    status = 0
    try:
        stage(values, control)
    except (ArraylocError, OSError) as error:
        from pipeline.stream.sender import PeerLostError

        status = 1
        with contextlib.suppress(OSError):
            pipe.send(StageFailure(str(error), is_echo=isinstance(error, PeerLostError)))
    if control.is_orphan:
        shutil.rmtree(folder, ignore_errors=True)
    sys.stderr.flush()
    os._exit(status)  # All is closed, and unloading NumPy and SciPy would only delay the end.


def _leave_signals_to_supervisor() -> None:
    """It stops the stages in order, so that the logs get every estimate."""
    supervisor = os.getppid()

    def pass_on(number: int, _: object) -> None:
        if os.getppid() == supervisor != 1:
            os.kill(supervisor, number)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, pass_on)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)


def _obey(pipe: "Connection", control: Control, folder: Path) -> None:
    """Stop when told to. If the supervisor is killed, clear up for it and end regardless."""
    with contextlib.suppress(EOFError, OSError):
        while pipe.recv():
            control.stop_signal = signal.SIGTERM
    control.is_orphan, control.stop_signal = True, signal.SIGTERM
    time.sleep(_ORPHAN_S + control.memory.get(GRACE, 0))
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)
