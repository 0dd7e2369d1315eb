"""Reaching a Dask cluster, and taking results from it in order."""

import logging
import os
import signal
import tempfile
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from typing import Any, TypeVar

from pipeline.app.batch.tasks import Failure, attempt
from pipeline.app.child import stop_on_signals
from pipeline.errors import ArraylocError, import_extra
from pipeline.stream.notices import say

T = TypeVar("T")

_CONNECT_S = 10
_QUEUED_PER_THREAD = 4


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client = client

    def results(
        self, task: Callable[..., T], calls: Iterable[tuple[Any, ...]]
    ) -> Iterator[T | Failure]:
        """Each call's result, in order. Few are asked for ahead, which bounds memory everywhere."""
        queued: deque[Any] = deque()
        ahead = self._room()
        for arguments in calls:
            if self._client.status != "running":
                raise _lost_scheduler()
            key = f"{task.__name__}-{uuid.uuid4()}"
            queued.append(self._client.submit(attempt, task, *arguments, key=key))
            if len(queued) >= ahead:
                yield self._result(queued.popleft())
        while queued:
            yield self._result(queued.popleft())

    def _room(self) -> int:
        threads = sum(self._client.nthreads().values())
        if not threads:
            say("Waiting for the scheduler to get workers.")
            self._client.wait_for_workers(1)
        return _QUEUED_PER_THREAD * max(threads, 4)

    def _result(self, future: Any) -> Any:
        """Dask itself runs a task again if its worker dies, and gives up only after several."""
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker:
            return Failure("Every Dask worker that took it died. Give the workers more memory.")
        except (CancelledError, OSError) as error:
            raise _lost_scheduler() from error


@contextmanager
def connect(scheduler: str | None, workers: int | None) -> Iterator[Cluster]:
    """To the scheduler given, or else to a cluster of this machine's own, on loopback."""
    distributed = import_extra("distributed", "batch", "`arrayloc batch`")
    # Dask logs a traceback for much that it recovers from. What matters is reported from here.
    logging.disable(logging.ERROR)
    with ExitStack() as stack:
        stack.callback(logging.disable, logging.NOTSET)
        address = scheduler
        if not address:
            stack.enter_context(_safe_import_path())  # Dask may restart a worker at any time.
            folder = stack.enter_context(tempfile.TemporaryDirectory())
            with _uninterrupted():
                address = stack.enter_context(
                    distributed.LocalCluster(
                        n_workers=workers,
                        threads_per_worker=1,
                        host="127.0.0.1",
                        dashboard_address=None,
                        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                        local_directory=folder,
                        silence_logs=logging.CRITICAL,
                    )
                )
        try:
            client = stack.enter_context(distributed.Client(address, timeout=_CONNECT_S))
        except (OSError, ValueError) as error:
            raise ArraylocError(
                f"No Dask scheduler answers at {scheduler}. Start one with `dask scheduler`, or "
                "correct --scheduler: it is written like tcp://host:8786."
            ) from error
        yield Cluster(client)


@contextmanager
def _safe_import_path() -> Iterator[None]:
    """Keeps the user's folder off the import path of the processes started meanwhile.

    `multiprocessing` starts them with `python -c`, which would run a `signal.py` that lies there.
    """
    before = os.environ.get("PYTHONSAFEPATH", "")
    os.environ["PYTHONSAFEPATH"] = "1"
    try:
        yield
    finally:
        os.environ["PYTHONSAFEPATH"] = before  # Empty means off.


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """A half-started cluster cannot be closed, so a request to stop waits until it is up.

    Processes started meanwhile inherit the blocked Ctrl-C, which leaves closing them to this one.
    """
    resource_tracker.ensure_running()  # Starting it later would lift the block.
    with stop_on_signals() as control:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    if control.stop_signal:
        raise KeyboardInterrupt


def _lost_scheduler() -> ArraylocError:
    return ArraylocError(
        "The Dask scheduler was lost. Run the command again: it skips finished recordings."
    )
