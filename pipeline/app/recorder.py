"""Saving a source as SigMF, until it ends, its duration is up or the user stops it."""

import sys
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.progress import Progress

from pipeline.app.child import stop_on_signals
from pipeline.app.command import Values
from pipeline.app.own_files import check_not_input
from pipeline.app.settings import source_options
from pipeline.errors import ArraylocError
from pipeline.parsing.quantities import SPEED_OF_LIGHT
from pipeline.step.frame import Frame, Source
from pipeline.stream.frame_codec import cut
from pipeline.stream.notices import say
from pipeline.stream.producer import frames_of
from sources import SourceOptions, open_source
from sources.files.notes import notes_of
from sources.position import with_pose
from sources.sigmf.writer import Destination, SigmfWriter


def record(values: Values) -> None:
    names, options, duration_s = values.source, source_options(values), values.duration
    destination = Destination.named(values.out)
    opened = open_source(names, options)
    _check_apart(names, opened, destination)
    check_not_input(destination.files, values)
    source = with_pose(opened, values.position, values.heading, values.gps)
    writer = SigmfWriter(destination, values.overwrite, notes_of(opened))
    if source.length is None and duration_s is None:
        say(f"Recording until {'' if source.live else 'the pipe closes, or '}Ctrl-C.")
    said: set[str] = set()
    stop = None
    console = Console(stderr=True)
    progress = Progress(console=console, transient=True, disable=not sys.stderr.isatty())
    with (
        stop_on_signals() as control,  # It acts between frames, so that none is cut in half.
        closing(writer),
        progress,
        frames_of(source) as frames,
    ):
        task = progress.add_task("Recording", total=source.length)
        for frame in frames:
            _say_new(source.warnings, said)
            if frame is not None:
                if stop is None and duration_s is not None:
                    stop = frame.first_sample + _snapshots_in(duration_s, frame)
                    progress.update(task, total=min(stop, source.length or stop))
                end = frame.first_sample + len(frame.samples)
                kept = min(end, stop or end) - frame.first_sample
                if kept > 0:
                    writer.write(_with_geometry(cut(frame, 0, kept), options))
                progress.update(task, completed=end)
                if stop is not None and end >= stop:
                    break
            if control.stopping():
                break
    _say_new(source.warnings, said)
    if not writer.snapshots:
        raise ArraylocError(f"No samples came from {names[0]}, so nothing was written. Check it.")
    counts = "".join(f", {name} {count}" for name, count in source.counters.items() if count)
    say(f"Wrote {destination.archive or destination.meta}: {writer.snapshots} snapshots{counts}.")


def _snapshots_in(duration_s: float, frame: Frame) -> int:
    if frame.rate_hz is None:
        raise ArraylocError(
            "The source declares no sample rate to time --duration by. Give --rate."
        )
    return max(1, round(duration_s * frame.rate_hz))


def _say_new(warnings: list[str], said: set[str]) -> None:
    for warning in warnings:
        if warning not in said:
            said.add(warning)
            say(f"warning: {warning}")


def _check_apart(names: Sequence[str], source: Source, destination: Destination) -> None:
    """Not even --overwrite may destroy the samples that are being read."""
    existing = {path.resolve() for path in destination.files if path.exists()}
    for name in names if existing and source.length is not None and not source.live else []:
        path = Path(name).resolve()
        read = {path, *Destination.named(str(path)).files}
        if path.is_dir() or "collection" in source.format:
            read |= set((path if path.is_dir() else path.parent).iterdir())
        if existing & {file.resolve() for file in read}:
            raise ArraylocError(f"The output could replace part of {name}. Choose another name.")


def _with_geometry(frame: Frame, options: SourceOptions) -> Frame:
    """Only the chosen channels, with the positions that --array gives or the source declares."""
    channels = frame.samples.shape[1]
    chosen = list(options.chosen_channels or range(channels))
    if max(chosen) >= channels:
        raise ArraylocError(
            f"--channels names channel {max(chosen)}, but the source has 0 to {channels - 1}."
        )
    positions_m = frame.positions_m
    if layout := options.layout:
        if layout.in_wavelengths and not frame.carrier_hz:
            raise ArraylocError("An array in wavelengths needs the carrier. Give --frequency.")
        speed_m_s = frame.wave_speed_m_s or SPEED_OF_LIGHT
        positions_m = layout.metres(speed_m_s / (frame.carrier_hz or 1))
    if positions_m is not None and len(positions_m) == channels:
        positions_m = positions_m[chosen]
    if positions_m is not None and len(positions_m) != len(chosen):
        raise ArraylocError(
            f"The array has {len(positions_m)} elements, but the source has {channels} channels. "
            "Correct --array, or choose its channels with --channels."
        )
    samples = np.take(frame.samples, chosen, axis=1) if options.chosen_channels else frame.samples
    return replace(frame, samples=samples, positions_m=positions_m)
