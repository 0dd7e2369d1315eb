"""From what `arrayloc plot` was given to a figure. Loads matplotlib."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import Literal

from matplotlib.figure import Figure

from pipeline.app.command import UsageError, Values
from pipeline.app.excerpt import excerpt
from pipeline.app.settings import source_options, step_settings
from pipeline.errors import ArraylocError
from pipeline.parsing.quantities import Span
from pipeline.step.detector import Detector
from pipeline.stream.messages import Message
from pipeline.stream.notices import say
from sinks.logs import SUFFIXES, read_log
from sinks.plots.series import series_of
from sinks.plots.spectrum import draw_spectrum
from sinks.plots.tracks import draw_tracks
from sources import open_source


def picture_of(values: Values) -> Figure:
    if not any(Path(name).suffix.lower() in SUFFIXES for name in values.source):
        return _picture_of_window(values)
    if len(values.source) > 1:
        raise UsageError("A picture shows one log. Name nothing beside it.")
    path = Path(values.source[0])
    title = path.name if values.stream is None else f"{path.name}: {values.stream}"
    return draw_tracks(series_of(_one_stream(path, values.stream)), title)


def _one_stream(path: Path, wanted: str | None) -> Iterator[Message]:
    streams = set()
    for estimate in read_log(path):
        streams.add(estimate["stream"])
        if wanted in (None, estimate["stream"]):
            yield estimate
    if not streams:
        raise ArraylocError(f"{path} holds no estimates. Give a log of a run that made some.")
    if (len(streams) > 1 and wanted is None) or wanted not in {None, *streams}:
        listed = ", ".join(map(repr, sorted(streams)))
        raise ArraylocError(f"{path} holds the streams {listed}. Pick one with --stream.")


def _picture_of_window(values: Values) -> Figure:
    source = open_source(values.source, source_options(values))
    if values.window == "all" and source.length is None and values.duration is None:
        raise UsageError("This source has no end. Give --duration, or a --window like 50ms.")
    window: Span | Literal["all"] | None = values.window or (None if source.live else "all")
    settings = step_settings(values)
    head = next(excerpt(source, values.start))
    front_end, _ = Detector(replace(settings, window=window)).prepare(head)
    limits = [] if front_end.endless else [front_end.window_samples]
    if values.duration is not None:
        limits.append(Span(values.duration, in_seconds=True).snapshots(head.rate_hz))
    length = Span(min(limits)) if limits else None

    # One window over exactly these samples, wherever `run` would have placed its own.
    detector = Detector(replace(settings, window="all"))
    _, estimator = detector.prepare(head)
    for frame in takewhile(front_end.suits, excerpt(source, values.start, length)):
        detector.process(frame)
    findings, picture = detector.finish(), estimator.spectrum()
    if not findings or picture is None:
        raise ArraylocError(
            "The window holds no usable samples. `arrayloc inspect` shows what the source holds."
        )
    (finding,) = findings
    for remark in [*source.warnings, *finding.warnings, *estimator.space.notes]:
        say(remark)
    title = (
        f"{Path(values.source[0]).name}: {values.method}, "
        f"samples {finding.start_sample} to {finding.end_sample}"
    )
    detections = [measurement.detection() for measurement in finding.measurements]
    return draw_spectrum(*picture, detections, title)
