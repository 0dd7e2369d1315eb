"""Signatures at many places, from recordings or from a table, sorted by frequency."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pipeline.app.calibration.recording import Channels, Stretch, read_stretch
from pipeline.app.command import UsageError, Values
from pipeline.app.excerpt import excerpt
from pipeline.app.own_files import check_not_input
from pipeline.app.settings import layout_of, source_options, step_settings
from pipeline.calibration.signatures import Signatures, signatures_of
from pipeline.conditioning.calibration import examine_recording, require_every_channel
from pipeline.conditioning.channels import ChannelChoice
from pipeline.errors import ArraylocError
from pipeline.model.calibration import MOVED_WAVELENGTHS
from pipeline.model.geometry import Geometry
from pipeline.model.response import Response
from pipeline.model.types import Indices, Reals
from pipeline.parsing.calibration_tables import PlacedRecording, read_pattern, read_places
from pipeline.parsing.quantities import SPEED_OF_LIGHT, Span, parse_seconds
from pipeline.step.frame import Source
from pipeline.stream.notices import say
from sources import open_source

_SAME_FREQUENCY = 0.002  # about a radio's tuning range; no antenna changes within it


@dataclass(frozen=True, eq=False)
class Campaign:
    table: Path
    channels: Channels
    bands: list[Signatures]  # in rising frequency
    names: list[list[str]]  # of each band's rows, for messages


def recorded_campaign(values: Values) -> Campaign:
    table = values.places
    rows = read_places(table)
    if bool(values.source) == bool(rows[0].file):
        raise UsageError(
            f"Name the recordings either in a `file` column of {table}, or as one SOURCE whose "
            "stretches the columns `start` and `duration` pick."
        )
    outputs = [values.out, *values.plot]
    check_not_input(outputs, Values(source=[row.file for row in rows if row.file]))
    tunings = [(hertz,) for hertz in values.tune] if values.tune else [values.tune]
    stretches: list[Stretch] = []
    names, places, coherences, spans = [], [], [], {}
    warnings: dict[str, str] = {}  # What every recording says is said once.
    for tune, row in itertools.product(tunings, rows):
        name = f"line {row.line}" + (f" ({row.file.name})" if row.file else "")
        try:
            source, stretch, spans[row] = _read_row(
                Values(**vars(values) | {"tune": tune}), row, rows
            )
            _check_same_array(stretch, stretches[0] if stretches else stretch)
            coherence, rival_db = examine_recording(
                stretch.covariance, stretch.snapshots, stretch.channels.chosen
            )
        except ArraylocError as error:
            raise ArraylocError(f"{table}, {name}: {error}") from error
        for warning in source.warnings:
            warnings.setdefault(warning, f"{name}: {warning}")
        if rival_db is not None:
            warnings[name] = (
                f"{name}: A second source is only {rival_db:.0f} dB weaker, or the source moved. "
                "Record that place again, or pick the source with --tune and --bandwidth."
            )
        stretches.append(stretch)
        coherences.append(coherence)
        names.append(name)
        places.append(row.place)
    _check_apart(table, spans)
    channels = stretches[0].channels
    require_every_channel(np.max(coherences, axis=0), channels.chosen)
    for warning in warnings.values():
        say(f"warning: {warning}")

    covariances = np.array([stretch.covariance for stretch in stretches])
    vectors, scale = signatures_of(covariances, [stretch.snapshots for stretch in stretches])
    whole = Signatures(*stretches[0].setup(), np.array(places), vectors, scale)
    bands = list(_bands(np.array([stretch.setup()[1] for stretch in stretches])))
    return Campaign(
        table,
        channels,
        [replace(whole[some], frequency_hz=hertz) for hertz, some in bands],
        [[names[row] for row in some] for _, some in bands],
    )


def _read_row(
    values: Values, row: PlacedRecording, rows: list[PlacedRecording]
) -> tuple[Source, Stretch, tuple[int, float]]:
    """The row's source, its stretch, and that stretch's first and last snapshots."""
    own = {"array": values.array or row.array, "frequency": row.frequency_hz or values.frequency}
    values = Values(**vars(values) | own)
    source = open_source([str(row.file)] if row.file else values.source, source_options(values))
    if source.length is None and not row.file:
        raise ArraylocError("The source has no end. Save it first, with `arrayloc record`.")
    rate_hz = values.rate or next(excerpt(source)).rate_hz

    def first_of(other: PlacedRecording) -> int:
        start = other.start or values.start
        return start.snapshots(rate_hz) if start else 0

    first = first_of(row)
    later = [first_of(other) - first for other in rows if other.file == row.file]
    length = min((Span(gap) for gap in later if gap > 0), key=lambda s: s.amount, default=None)
    if row.duration and rate_hz is None and row.duration.isdigit():
        length = Span(int(row.duration))
    elif seconds := parse_seconds(row.duration) if row.duration else values.duration:
        length = Span(seconds, in_seconds=True)
    stretch = read_stretch(source, step_settings(values), Span(first) if first else None, length)
    return source, stretch, (first, first + (length.snapshots(rate_hz) if length else math.inf))


def _check_same_array(stretch: Stretch, first: Stretch) -> None:
    (array, frequency_hz), known = stretch.setup(), first.setup()[0]
    if stretch.channels.available != first.channels.available:
        raise ArraylocError(
            f"It has {stretch.channels.available} channels, and the first recording has "
            f"{first.channels.available}. List the recordings of one array."
        )
    moved_m = np.linalg.norm(array.positions_m - known.positions_m, axis=1).max()
    if moved_m > MOVED_WAVELENGTHS * Geometry.of(array, frequency_hz).wavelength_m:
        raise ArraylocError(
            f"An antenna lies {moved_m:.3g} m from where it is in the first recording. List the "
            "recordings of one array, and give its size in metres, not wavelengths."
        )


def _check_apart(table: Path, spans: dict[PlacedRecording, tuple[int, float]]) -> None:
    """A source is in one place at a time, so a stretch inside another's is a mistake."""
    for row, (first, end) in spans.items():
        for other, (start, _) in spans.items():
            differs = other.place != row.place and other.frequency_hz == row.frequency_hz
            if other.file == row.file and differs and first <= start < (first + end) / 2:
                raise ArraylocError(
                    f"{table}, lines {row.line} and {other.line} give the same samples two "
                    "places. Check the file names, and write start and duration with a unit, "
                    "like 2.5s: a bare start counts snapshots, and a bare duration seconds."
                )


def tabulated_campaign(values: Values) -> Campaign:
    table, layout = values.pattern, layout_of(values)
    # Where every antenna has a null, a direction says nothing.
    entries = [entry for entry in read_pattern(table) if any(entry.values.values())]
    if not entries:
        raise ArraylocError(f"Every value in {table} is zero. Check the table.")
    if layout is None or not (entries[0].frequency_hz or values.frequency):
        raise UsageError(
            "A pattern needs the nominal array and the frequency. Give --array, and --frequency "
            "unless the table has a column frequency_hz."
        )
    bands = list(_bands(np.array([entry.frequency_hz or values.frequency for entry in entries])))
    if layout.in_wavelengths and len(bands) > 1 and not values.frequency:
        raise UsageError(
            f"{table} has several frequencies. Give --array in metres, or the --frequency that "
            "its wavelengths refer to."
        )
    listed = sorted(entries[0].values)
    if listed == list(range(1, len(layout) + 1)):
        say(f"note: {table} counts channels from 1, so its channel 1 is channel 0 here.")
    elif listed != list(range(len(layout))):
        raise ArraylocError(
            f"{table} has {len(listed)} channels, from {listed[0]} to {listed[-1]}, and the array "
            f"has {len(layout)}. Give the --array that the table describes, all of it."
        )
    choice = ChannelChoice(values.channels, len(layout))
    vectors = np.array([[entry.values[channel] for channel in listed] for entry in entries])
    vectors = (vectors.conj() if values.conjugate else vectors)[:, choice.channels]
    require_every_channel(np.abs(vectors).max(axis=0) ** 0.25, choice.channels.tolist())
    speed_m_s = values.wave_speed or SPEED_OF_LIGHT
    positions_m = layout.metres(speed_m_s / (values.frequency or bands[0][0]))
    array, places = Response(positions_m[choice.channels], speed_m_s), [e.place for e in entries]
    whole = Signatures(array, 0.0, np.array(places), vectors)
    for frequency_hz, _ in bands:
        Geometry.of(array, frequency_hz)  # refuses a frequency in the wrong unit
    return Campaign(
        table,
        Channels(choice.channels.tolist(), len(layout)),
        [replace(whole[some], frequency_hz=hertz) for hertz, some in bands],
        [[f"line {entries[row].line}" for row in some] for _, some in bands],
    )


def _bands(frequencies_hz: Reals) -> Iterator[tuple[float, Indices]]:
    """Each group of nearly equal frequencies: its middle, and its rows."""
    left = np.arange(len(frequencies_hz))
    while len(left):
        near = frequencies_hz[left] <= frequencies_hz[left].min() * (1 + _SAME_FREQUENCY)
        yield float(np.median(frequencies_hz[left[near]])), left[near]
        left = left[~near]
