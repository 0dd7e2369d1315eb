"""The second stage: frames in, estimates and status out."""

import contextlib
import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

from pipeline.beamforming.signal import Signal
from pipeline.errors import ArraylocError
from pipeline.records import Estimate
from pipeline.step.frame import Frame
from pipeline.step.settings import StepSettings
from pipeline.step.step import Step
from pipeline.stream.admission import SILENCE_S, Admission, Feed, Shedder
from pipeline.stream.frame_codec import cut
from pipeline.stream.health import HealthReport
from pipeline.stream.messages import VERSION, Message, new_run_id
from pipeline.stream.outlets import Outlets
from pipeline.stream.receiver import Receiver

_CHORES_S = 0.1  # also the time between views
_LIVE_STATUS_S = 1.0
_REPLAY_STATUS_S = 0.25  # for the progress bar
_FIRST_CUT = 256
# A cut's windows are estimated as one stack, and small arrays need many to share Python's overhead.
_REPLAY_HOPS_TIMES_CHANNELS = 1024


class SignalOutput(Protocol):
    """Where each track's own signal goes. Only `drain` may wait."""

    counters: Counter[str]

    @property
    def warnings(self) -> list[str]: ...

    def put(self, signals: Sequence[Signal]) -> None: ...

    def restart(self) -> None:
        """A new run begins, and track ids start again."""

    def drain(self) -> None:
        """Finish what has been put, or count it as dropped."""


class Worker:
    """`stream` overrides the name that the producer gives."""

    def __init__(
        self,
        settings: StepSettings,
        stream: str | None,
        receiver: Receiver,
        outlets: Outlets,
        stopping: Callable[[], bool],
        signals: SignalOutput | None = None,
    ) -> None:
        self._settings, self._given_stream = settings, stream
        self._outlets, self._stopping, self._signals = outlets, stopping, signals
        self._health = HealthReport()
        self._admission = Admission(receiver, self._health.counters)
        self._shedder = Shedder()
        self._chores_due = self._status_due = -math.inf
        self._feed: Feed | None = None
        self._last_words: list[str] = []
        self._start_run(stream)

    def run(self) -> bool:
        """Work until the stream ends. False if the user stopped a replay first."""
        try:
            complete = self._work()
            if complete or (self._feed and self._live):
                self._send(self._step.finish())
                self._explain_no_estimate()
        except ArraylocError:
            with contextlib.suppress(ArraylocError):  # The first error is the one to tell.
                self._finish(complete=False)
            raise
        confirmed = self._finish(complete)
        if self._feed and complete and (confirmed or self._live):
            self._admission.receiver.reply(self._feed.peer, done=True)
        return self._live or (complete and confirmed)

    def _explain_no_estimate(self) -> None:
        if reason := self._step.why_no_estimate:
            if not self._live:
                raise ArraylocError(reason)
            self._last_words = [reason]

    @property
    def _live(self) -> bool:
        return self._feed is None or self._feed.header.live

    def _start_run(self, stream: str | None) -> None:
        """Sequence numbers, times and track ids have meaning within one run only."""
        self._stream, self._run = stream, new_run_id()
        self._step = Step(self._settings, stream or "")
        self._fed_at = time.monotonic()
        self._reached_sample: int | None = None
        self._has_fresh_view = False

    def _work(self) -> bool:
        while not self._stopping():
            if received := self._admission.receive():
                feed, frame = received
                if feed is not self._feed:
                    self._follow(feed)
                if frame is not None:
                    self._take(feed, frame)
                if feed.header.end:
                    return True
            self._do_chores()
        return False

    def _follow(self, feed: Feed) -> None:
        if self._feed:
            self._health.counters.update(self._step.counters)
            self._health.counters.update(self._feed.header.counters)
            if self._signals:
                self._signals.restart()
        if self._feed or not self._stream:
            self._start_run(self._given_stream or feed.header.stream)
        self._feed = feed
        self._fed_at = time.monotonic()
        self._health.restart_rates()
        self._outlets.begin(self._status("running"))

    def _take(self, feed: Feed, frame: Frame) -> None:
        if self._reached_sample is None:
            self._take_first(feed, frame)
        else:
            try:
                self._digest(feed, frame)
            except ArraylocError as error:
                if not feed.header.live:
                    raise
                # A radio that was retuned to where the settings do not fit may be tuned back.
                self._health.note_unusable_frame(len(frame.samples), str(error))
        feed.heard_at = time.monotonic()  # Time spent here is not the producer's silence.

    def _take_first(self, feed: Feed, frame: Frame) -> None:
        if feed.header.live and not feed.header.length and self._settings.window == "all":
            raise ArraylocError(
                "--window all needs an end, and this feed has none. Give --duration."
            )
        self._digest(feed, frame)
        self._admission.receiver.reply(feed.peer)
        self._status_due = self._chores_due = -math.inf  # The notes on the geometry are ready.

    def _digest(self, feed: Feed, frame: Frame) -> None:
        """A frame may hold hundreds of hops. It is taken a few at a time, with chores between."""
        counters = self._health.counters
        done, snapshots = 0, len(frame.samples)
        while done < snapshots and not self._stopping():
            if done:
                self._do_chores()
            if feed.header.live:
                now = time.monotonic()
                lag_s = feed.lag_s(now)
                if self._shedder.should_shed(lag_s, now):
                    counters["samples_shed"] += snapshots - done
                    return
                self._health.note_lag(lag_s)
            piece = cut(frame, done, done + self._cut_length(frame, done))
            estimates = self._step.process(piece)
            self._send(estimates)
            taken = len(piece.samples)
            done += taken
            counters["samples_received"] += taken
            self._reached_sample = frame.first_sample + done
            self._shedder.note_progress(taken, len(estimates), self._step.snapshots_per_window)
            self._fed_at = time.monotonic()

    def _cut_length(self, frame: Frame, done: int) -> int:
        if self._reached_sample is None:
            return _FIRST_CUT
        snapshots, channels = frame.samples.shape
        window, hop = self._step.snapshots_per_window, self._step.snapshots_per_hop
        if window is None or hop is None:
            return snapshots
        # A live estimate leaves as its window ends, before the rest of the frame is looked at.
        to_window_end = (window - frame.first_sample - done - 1) % hop + 1
        return to_window_end + (0 if self._live else _REPLAY_HOPS_TIMES_CHANNELS // channels * hop)

    def _send(self, estimates: Iterable[Estimate]) -> None:
        for estimate in estimates:
            message = estimate.message()
            message["run"] = self._run
            self._outlets.send_estimate(message)
            self._health.counters["estimates"] += 1
            self._has_fresh_view = True
        if self._signals:
            self._signals.put(self._step.take_signals())

    def _do_chores(self) -> None:
        now = time.monotonic()
        if now < self._chores_due:
            return
        self._chores_due = now + _CHORES_S
        self._outlets.check()
        if now >= self._status_due - _CHORES_S / 2 and self._stream:
            self._status_due = now + (_LIVE_STATUS_S if self._live else _REPLAY_STATUS_S)
            self._outlets.send_news(self._status(self._state(now)))
        self._send_view()

    def _send_view(self) -> None:
        if self._outlets.want_views() and self._has_fresh_view and (view := self._step.view()):
            self._has_fresh_view = False
            self._outlets.send_news(view | {"run": self._run})

    def _state(self, now: float) -> str:
        if self._feed is None:
            return "waiting"
        return "silent" if now > self._fed_at + SILENCE_S else "running"

    def _finish(self, complete: bool) -> bool:
        if not self._stream:
            return False
        self._send_view()
        if self._signals:
            self._signals.drain()
        return self._outlets.finish(self._status("ended", complete))

    def _status(self, state: str, complete: bool = False) -> Message:
        link, header = self._admission.receiver.link, self._feed and self._feed.header
        link.refresh()
        self._health.set_totals(
            handshakes_failed=link.failed_handshakes, **self._outlets.counters()
        )
        if self._signals:
            self._health.set_totals(**self._signals.counters)
        report = self._health.report(self._step.counters, header.counters if header else {})
        report["warnings"] += [*self._step.warnings, *(header.warnings if header else [])]
        report["warnings"] += [
            *(self._signals.warnings if self._signals else []),
            *self._last_words,
        ]
        reached = self._reached_sample or 0
        progress = min(1.0, reached / header.length) if header and header.length else None
        return {
            "v": VERSION,
            "type": "status",
            "stream": self._stream,
            "run": self._run,
            "state": state,
            "live": self._live,
            "complete": complete,
            "time_s": self._step.clock.time_s(reached),
            "progress": 1.0 if complete else progress,
            **report,
            "notes": list(self._step.notes),
        }
