"""From what `arrayloc plot` was given to a figure. Loads matplotlib."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

from matplotlib.figure import Figure

from pipeline.app.command import UsageError, Values
from pipeline.app.excerpt import excerpt
from pipeline.app.settings import source_options, step_settings
from pipeline.errors import ArraylocError
from pipeline.parsing.quantities import Span
from pipeline.step.detector import Detector, Finding
from pipeline.step.frame import Frame, Source
from pipeline.step.settings import StepSettings
from pipeline.stream.frame_codec import cut
from pipeline.stream.messages import Message
from pipeline.stream.notices import say
from sinks.logs import csv_columns, read_log
from sinks.maps.ground import locate
from sinks.maps.situation import Situation
from sinks.plots.series import series_of
from sinks.plots.spectrum import draw_spectrum
from sinks.plots.tracks import draw_tracks
from sinks.plots.world import draw_world
from sources import open_source


def picture_of(values: Values) -> Figure:
    paths = [Path(name).expanduser() for name in values.source]
    are_logs = list(map(_is_log, paths))
    if not any(are_logs):
        return _picture_of_window(values)
    if not all(are_logs):
        raise UsageError("A picture shows one recording, or one log or more. Do not mix them.")
    return _picture_of_logs(paths, values.stream)


def _is_log(path: Path) -> bool:
    """A CSV file may hold samples instead."""
    if path.suffix.lower() != ".csv":
        return path.suffix.lower() == ".jsonl"
    return not (path.is_file() and path.stat().st_size) or csv_columns(path) is not None


def _picture_of_logs(paths: list[Path], wanted: str | None) -> Figure:
    """One array's tracks, or else the map of all the stations and fixes."""
    situation, streams, grounds = Situation(), set(), set()

    def estimates() -> Iterator[Message]:
        for message in (message for path in paths for message in read_log(path)):
            streams.add(message["stream"])
            if wanted in (None, message["stream"]):
                situation.add(message)
                grounds.add(placed[0] if (placed := locate(message.get("pose", message))) else None)
                if message["type"] == "estimate":
                    yield message

    series, names = series_of(estimates()), ", ".join(path.name for path in paths)
    if not streams:
        raise ArraylocError(f"{names} holds no estimates or fixes. Give a log that has some.")
    if len(grounds - {None}) > 1:
        raise ArraylocError(
            f"{names} mixes latitudes with local positions. Pick one stream with --stream."
        )
    are_several = wanted is None and len(streams) > 1
    if wanted not in {None, *streams} or (are_several and situation.ground is None):
        listed = ", ".join(map(repr, sorted(streams)))
        raise ArraylocError(f"{names} holds the streams {listed}. Pick one with --stream.")
    title = names if wanted is None else f"{names}: {wanted}"
    if are_several or situation.emitters:
        return draw_world(situation, title)
    return draw_tracks(series, title, situation)


@dataclass(frozen=True)
class _Window:
    detector: Detector
    finding: Finding

    @property
    def count(self) -> int:
        return len(self.finding.measurements)


def _picture_of_window(values: Values) -> Figure:
    source, settings = open_source(values.source, source_options(values)), step_settings(values)
    if values.window == "all" and source.length is None and values.duration is None:
        raise UsageError("This source has no end. Give --duration, or a --window like 50ms.")
    frames = excerpt(source, values.start)
    head = next(frames)  # A pipe gives it only once.
    front_end, _ = Detector(settings).prepare(head)
    usual = None if front_end.endless else front_end.window_samples
    is_whole = values.window is None and not source.live
    limits = [] if usual is None or is_whole else [usual]
    if values.duration is not None:
        limits.append(Span(values.duration, in_seconds=True).snapshots(head.rate_hz))
    window = _analyse(settings, chain([head], frames), min(limits, default=None))
    if window is None:
        raise ArraylocError(
            "The window holds no usable samples. `arrayloc inspect` shows what the source holds."
        )
    if is_whole and usual and source.length and window.finding.mode != "scan":
        window = _unsmeared(window, source, settings, usual)

    finding = window.finding
    for remark in [*source.warnings, *finding.warnings, *window.detector.notes]:
        say(remark)
    title = (
        f"{Path(values.source[0]).name}: {values.method}, "
        f"samples {finding.start_sample} to {finding.end_sample}"
    )
    detections = [measurement.detection() for measurement in finding.measurements]
    spectrum, eigenvalues = window.detector.spectrum() or (None, None)
    return draw_spectrum(spectrum, eigenvalues, detections, title)


def _analyse(settings: StepSettings, frames: Iterator[Frame], length: int | None) -> _Window | None:
    """One window from the first sample on, wherever `run` would have placed its own."""
    detector, first = Detector(replace(settings, window="all")), None
    for frame in frames:
        first = frame.first_sample if first is None else first
        held = len(frame.samples)
        wanted = held + 1 if length is None else first + length - frame.first_sample
        if wanted <= 0 or (detector.front_end and not detector.front_end.suits(frame)):
            break
        detector.process(cut(frame, 0, min(wanted, held)))
        if wanted <= held:
            break
    findings = detector.finish()
    return _Window(detector, findings[0]) if findings else None


def _unsmeared(whole: _Window, source: Source, settings: StepSettings, usual: int) -> _Window:
    """A source that moves is several in a long window, so one of `run`'s is then drawn instead."""
    first, last = whole.finding.start_sample, whole.finding.end_sample - usual
    if last <= first:
        return whole
    origin = next(excerpt(source)).first_sample
    starts = (Span(start - origin) for start in (first, (first + last) // 2, last))
    tried = (_analyse(settings, excerpt(source, start), usual) for start in starts)
    fullest = max(filter(None, tried), key=lambda window: window.count, default=whole)
    if not 0 < fullest.count < whole.count:
        return whole
    say(
        f"Taken whole, the recording shows {whole.count} sources, but one window only "
        f"{fullest.count}: they move, take turns or are faint. One window is drawn. "
        "--window all draws the whole."
    )
    return fullest
