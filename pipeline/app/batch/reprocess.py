"""The whole batch: plan each recording, detect in pieces, track in order, and log."""

import itertools
import sys
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

from rich.console import Console
from rich.progress import Progress

from pipeline.app.batch.cluster import Cluster, connect
from pipeline.app.batch.outputs import Outputs, file_name
from pipeline.app.batch.tasks import Failure, Findings, Job, Plan, detect, plan, write_signals
from pipeline.errors import ArraylocError
from pipeline.step.reporter import Reporter
from pipeline.stream.messages import new_run_id
from pipeline.stream.notices import say


def reprocess(
    recordings: dict[str, str],
    job: Job,
    outputs: Outputs,
    scheduler: str | None,
    workers: int | None,
) -> bool:
    """Process `recordings`, which are keyed by stream name. True if none failed."""
    tally = _Tally(len(recordings))
    hidden = not sys.stderr.isatty()
    bar = Progress(
        console=Console(stderr=True), transient=True, disable=hidden, redirect_stdout=False
    )
    with connect(scheduler, workers) as cluster, bar:
        plans = cluster.results(plan, ((name, job) for name in recordings.values()))
        opened = bar.track(plans, len(recordings), description="Opening")
        due = dict(_unfinished(zip(recordings, opened, strict=True), outputs, tally))

        if job.signals:
            due = dict(_with_signals(due, recordings, job, cluster, tally))

        calls = [
            (recordings[s], job, piece) for s, planned in due.items() for piece in planned.pieces
        ]
        results = iter(
            bar.track(cluster.results(detect, calls), len(calls), description="Locating")
        )
        for stream, planned in due.items():
            for warning in planned.warnings:
                say(f"{stream}: warning: {warning}")
            pieces = itertools.islice(results, len(planned.pieces))
            try:
                count = _track(stream, planned, pieces, job, outputs)
                tally.add(stream, "done", f"{count} estimate{'s' * (count != 1)}")
            except _RecordingError as error:
                tally.add(stream, "failed", str(error))
                deque(pieces, maxlen=0)  # Pass over the rest of its results.
        say(", ".join(f"{count} {outcome}" for outcome, count in tally.outcomes.items()) + ".")
    return not tally.outcomes["failed"]


class _RecordingError(Exception):
    """Costs one recording only, unlike a lost scheduler or a full disk."""


class _Tally:
    def __init__(self, total: int) -> None:
        self.outcomes: Counter[str] = Counter()
        self._total = total

    def add(self, stream: str, outcome: str, detail: str) -> None:
        self.outcomes[outcome] += 1
        say(f"[{self.outcomes.total()}/{self._total}] {stream} {outcome}: {detail}")


def _unfinished(
    plans: Iterable[tuple[str, Plan | Failure]], outputs: Outputs, tally: _Tally
) -> Iterator[tuple[str, Plan]]:
    for stream, planned in plans:
        try:
            if isinstance(planned, Failure):
                tally.add(stream, "failed", planned.reason)
            elif outputs.hold(stream, planned.fingerprint):
                tally.add(stream, "skipped", "already finished")
            else:
                yield stream, planned
        except ArraylocError as error:
            tally.add(stream, "failed", str(error))


def _with_signals(
    due: dict[str, Plan], recordings: dict[str, str], job: Job, cluster: Cluster, tally: _Tally
) -> Iterator[tuple[str, Plan]]:
    """Those whose signals are now written whole. It goes first, so that a log implies it."""
    assert job.signals is not None
    calls = [
        (recordings[s], job, p.pieces[0].start, p.pieces[-1].stop, str(job.signals / file_name(s)))
        for s, p in due.items()
    ]
    for stream, troubles in zip(due, cluster.results(write_signals, calls), strict=True):
        if isinstance(troubles, Failure) or troubles:
            tally.add(
                stream, "failed", troubles.reason if isinstance(troubles, Failure) else troubles[0]
            )
        else:
            yield stream, due[stream]


def _track(
    stream: str,
    planned: Plan,
    pieces: Iterable[Findings | Failure],
    job: Job,
    outputs: Outputs,
) -> int:
    reporter, run, count = Reporter(job.settings.tracker, stream), new_run_id(), 0
    said: set[str] = set()
    with outputs.writer(stream, planned.fingerprint) as write:
        for findings in pieces:
            if isinstance(findings, Failure):
                raise _RecordingError(findings.reason)
            for note in (note for note in findings.notes if note not in said):
                say(f"{stream}: note: {note}")
            said.update(findings.notes)
            for sample, rate_hz in findings.rates:
                reporter.clock.observe(sample, rate_hz)
            for finding in findings.windows:
                write(replace(reporter.report(finding), run=run).message())
            count += len(findings.windows)
        if not count:
            raise _RecordingError("No window is free of gaps. Give a shorter --window.")
    return count
