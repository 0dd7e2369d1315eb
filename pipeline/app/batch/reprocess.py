"""The whole batch: plan each recording, detect in pieces, track in order, and log."""

import itertools
import sys
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

from rich.console import Console
from rich.progress import Progress

from pipeline.app.batch.cluster import connect
from pipeline.app.batch.outputs import Outputs
from pipeline.app.batch.tasks import Failure, Findings, Job, Plan, detect, plan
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

        calls = [
            (recordings[s], job, piece) for s, planned in due.items() for piece in planned.pieces
        ]
        results = iter(
            bar.track(cluster.results(detect, calls), len(calls), description="Locating")
        )
        for stream, planned in due.items():
            for remark in planned.remarks:
                say(f"{stream}: {remark}")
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


def _track(
    stream: str,
    planned: Plan,
    pieces: Iterable[Findings | Failure],
    job: Job,
    outputs: Outputs,
) -> int:
    reporter, run, count = Reporter(job.settings.tracker, stream), new_run_id(), 0
    with outputs.writer(stream, planned.fingerprint) as write:
        for findings in pieces:
            if isinstance(findings, Failure):
                raise _RecordingError(findings.reason)
            for sample, rate_hz in findings.rates:
                reporter.clock.observe(sample, rate_hz)
            for finding in findings.windows:
                write(replace(reporter.report(finding), run=run).message())
            count += len(findings.windows)
        if not count:
            raise _RecordingError("No window is free of gaps. Give a shorter --window.")
    return count
