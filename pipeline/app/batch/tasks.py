"""What Dask's workers do. Each task opens the recording and reads its own samples."""

import hashlib
import pickle
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from pipeline.app.signals import open_signals
from pipeline.errors import ArraylocError
from pipeline.model.pose import Pose
from pipeline.parsing.quantities import Span
from pipeline.scan.choice import Choice
from pipeline.step.detector import Detector, Finding
from pipeline.step.frame import Frame, Source
from pipeline.step.settings import StepSettings
from pipeline.step.step import Step
from pipeline.stream.producer import first_wanted
from sources import SourceOptions, open_source
from sources.position import with_pose

T = TypeVar("T")

# A piece is long enough to hide its cold start and Dask's overhead, and short enough to share out.
_PIECE_HOPS = 1000
_PIECE_VALUES = 2**26
_LEAST_LEAD_INS = 8


@dataclass(frozen=True)
class Job:
    """How to process any of the recordings."""

    options: SourceOptions
    settings: StepSettings
    start: Span | None = None
    duration_s: float | None = None
    position: Pose | None = None
    heading_deg: float | None = None
    gps: str | None = None
    signals: Path | None = None  # holds a folder for each recording

    def open(self, name: str) -> Source:
        source = open_source([name], self.options)
        if source.live and self.position is None and self.heading_deg is None:
            return source  # A simulation is not paced here, so its arrival tells no time.
        return with_pose(source, self.position, self.heading_deg, self.gps)


@dataclass(frozen=True)
class Piece:
    """The windows that end in (start, stop], which need the samples from `read_from` on."""

    read_from: int
    start: int
    stop: int
    choice: Choice  # of analysis, as `run` would have it by then
    is_whole: bool = False


@dataclass(frozen=True)
class Plan:
    pieces: tuple[Piece, ...]
    fingerprint: str  # of the recording's length, and its first and last samples
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Failure:
    reason: str


@dataclass(frozen=True)
class Findings:
    """A piece's result, which Dask sends as one message and not as one for each small array."""

    windows: list[Finding]
    rates: list[tuple[int, float | None]]  # each sample rate, with the sample at which it begins
    notes: list[str]

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (pickle.dumps((self.windows, self.rates, self.notes)),)


def _unpack(packed: bytes) -> Findings:
    """These bytes lie within what Dask is unpickling already, so no more is trusted."""
    return Findings(*pickle.loads(packed))


def attempt(task: Callable[..., T], *arguments: Any) -> T | Failure:
    """An exception would make Dask print a traceback, so a failure is returned as a value."""
    try:
        with threadpool_limits(1):
            return task(*arguments)
    except (ArraylocError, OSError) as error:
        return Failure(str(error))
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


def plan(name: str, job: Job) -> Plan:
    source = job.open(name)
    if source.length is None and job.duration_s is None:
        raise ArraylocError("It never ends. Give --duration.")
    head = next(_frames(source, 0))
    if job.start:
        head = next(_frames(source, first_wanted(source, head, job.start)))
    stop = source.length
    if job.duration_s is not None:
        if head.rate_hz is None:
            raise ArraylocError(
                "--duration needs the sample rate, and none is declared. Give --rate."
            )
        wanted = head.first_sample + Span(job.duration_s, in_seconds=True).snapshots(head.rate_hz)
        stop = min(wanted, stop or wanted)
    assert stop is not None

    detector = Detector(job.settings)
    detector.prepare(head)
    first = head.first_sample
    choice = detector.choose(lambda sample: _frames(source, max(sample, first), stop))
    pieces = tuple(_pieces(source, job.settings, choice, first, stop))
    if len(pieces) < 2:
        pieces = (Piece(first, first, stop, Choice(), is_whole=True),)

    declared = stop, head.rate_hz, head.carrier_hz, head.utc_s
    digest = hashlib.sha256(repr(declared).encode())
    for frame in (head, *_frames(source, stop - 1, stop)):
        digest.update(frame.samples.data)
    return Plan(pieces, digest.hexdigest(), tuple(source.warnings))


def detect(name: str, job: Job, piece: Piece) -> Findings:
    source, detector = job.open(name), Detector(job.settings, replace(piece.choice))
    findings, rates = [], list[tuple[int, float | None]]()
    for frame in _frames(source, piece.read_from, piece.stop):
        if not rates or rates[-1][1] != frame.rate_hz:
            rates.append((frame.first_sample, frame.rate_hz))
        findings += detector.process(frame)
    if piece.is_whole:
        findings += detector.finish()
    own = [finding for finding in findings if finding.end_sample > piece.start]
    return Findings(own, rates, detector.notes)


def write_signals(name: str, job: Job, start: int, stop: int, folder: str) -> list[str]:
    """Beams need the tracks as they form, so this is one pass of its own. It returns warnings."""
    step = Step(job.settings, name)
    with open_signals(folder) as output:
        for frame in _frames(job.open(name), start, stop):
            step.process(frame)
            output.put(step.take_signals())
            output.drain()
        step.finish()
        output.put(step.take_signals())
        output.drain()
        return output.warnings


def _pieces(
    source: Source, settings: StepSettings, choice: Choice, first: int, stop: int
) -> Iterator[Piece]:
    if settings.window == "all":
        return
    start, front_end = first, None
    # Asking for the next frame steps over a gap, however long.
    while frame := next(_frames(source, start, stop), None):
        if front_end is None or not front_end.suits(frame):
            front_end, _ = Detector(settings).prepare(frame)
        start, lead_in = frame.first_sample, front_end.lead_in
        size = min(_PIECE_HOPS * front_end.hop_samples, _PIECE_VALUES // frame.samples.shape[1])
        end = min(start + max(size, _LEAST_LEAD_INS * lead_in), stop)
        read_from = max(start - lead_in, first)
        yield Piece(read_from, start, end, choice.for_piece(read_from))
        start = end


def _frames(source: Source, start: int, stop: int | None = None) -> Iterator[Frame]:
    return filter(None, source.frames(start, stop))
