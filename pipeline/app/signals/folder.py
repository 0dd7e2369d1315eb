"""One recording for each track, written by a thread of its own."""

import os
import threading
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue

from pipeline.app.signals.recordings import Recording, start_recording
from pipeline.beamforming.signal import Signal
from pipeline.errors import ArraylocError

_QUEUED_BYTES = 256 * 2**20
_OPEN_RECORDINGS = 200  # of two files each, well within the usual limit of 1024
_PATIENCE_S = 5.0  # at the end, for a disk that takes nothing


class SignalFolder:
    def __init__(self, path: Path) -> None:
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ArraylocError(
                f"Cannot make the folder {path} for --signals: {error.strerror}. Name another."
            ) from error
        if not os.access(path, os.W_OK | os.X_OK):
            raise ArraylocError(f"The folder {path} is not writable. Give --signals another.")
        self.counters: Counter[str] = Counter(signal_samples_sent=0, signal_samples_dropped=0)
        self._path, self._run = path, 0
        self._recordings: dict[tuple[int, int], Recording] = {}  # the stalest first
        self._queue: SimpleQueue[tuple[int, Signal] | None] = SimpleQueue()
        self._progress = threading.Condition()  # guards the counters and the figures below
        self._queued_bytes = self._queued_samples = 0
        self._trouble: str | None = None
        self._writer = threading.Thread(target=self._write_all, name="signals", daemon=True)
        self._writer.start()

    @property
    def warnings(self) -> list[str]:
        dropped = self.counters["signal_samples_dropped"]
        return [f"--signals has dropped {dropped:,} samples. {self._trouble}"] if dropped else []

    def put(self, signals: Sequence[Signal]) -> None:
        for signal in signals:
            with self._progress:
                if self._queued_bytes < _QUEUED_BYTES:
                    self._queued_bytes += signal.samples.nbytes
                    self._queued_samples += len(signal.samples)
                    self._queue.put((self._run, signal))
                else:
                    self._drop(len(signal.samples), self._too_slow())

    def restart(self) -> None:
        self._run += 1

    def drain(self) -> None:
        with self._progress:
            while self._queued_samples > 0:
                if not self._progress.wait(_PATIENCE_S):
                    self._drop(self._queued_samples, self._too_slow())
                    self._queued_samples = 0

    def close(self) -> None:
        self.drain()
        self._queue.put(None)
        self._writer.join(1.0)

    def _too_slow(self) -> str:
        return f"The disk of {self._path} is too slow. Use a faster one, or narrow the band."

    def _drop(self, samples: int, why: str) -> None:
        self.counters["signal_samples_dropped"] += samples
        self._trouble = why

    def _write_all(self) -> None:
        while item := self._queue.get():
            run, signal = item
            trouble = None
            try:
                self._recording(run, signal).write(signal)
            except ArraylocError as error:
                trouble = str(error)
            except OSError as error:
                trouble = f"Cannot write in {self._path}: {error.strerror}. Make room there."
            with self._progress:
                if trouble:
                    self._drop(len(signal.samples), trouble)
                else:
                    self.counters["signal_samples_sent"] += len(signal.samples)
                self._queued_bytes -= signal.samples.nbytes
                self._queued_samples -= len(signal.samples)
                self._progress.notify()
        for recording in self._recordings.values():
            with suppress(OSError):
                recording.close()

    def _recording(self, run: int, signal: Signal) -> Recording:
        recording = self._recordings.pop((run, signal.id), None)
        if recording and not recording.takes(signal):
            recording.close()
            recording = None
        if len(self._recordings) >= _OPEN_RECORDINGS:
            self._recordings.pop(next(iter(self._recordings))).close()
        self._recordings[run, signal.id] = recording or start_recording(self._path, signal)
        return self._recordings[run, signal.id]
