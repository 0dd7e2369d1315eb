"""One gain and phase a channel, from a splitter or from a source at one place."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from pipeline.app.calibration.recording import read_stretch
from pipeline.app.command import UsageError, Values
from pipeline.app.settings import source_options, step_settings
from pipeline.conditioning.calibration import measure_responses
from pipeline.model.calibration import Calibration
from pipeline.parsing.quantities import Span
from pipeline.step.frame import Source
from pipeline.stream.notices import say
from sources import open_source
from sources.sigmf.captures import reference_place

Where = tuple[float, float, float | None]  # azimuth and elevation in degrees, range in metres


def measure_gains(values: Values) -> tuple[Calibration, str, str]:
    """The calibration, a note of its origin for the file, and a summary for the user."""
    source, where = _source_and_place(values)
    length = None if values.duration is None else Span(values.duration, in_seconds=True)
    stretch = read_stretch(source, step_settings(values), values.start, length)
    for warning in source.warnings:
        say(f"warning: {warning}")

    wavefront, positions_m = np.ones(len(stretch.covariance), dtype=complex), None
    setup = "through a splitter"
    if where:
        (azimuth, elevation, range_m), (array, frequency_hz) = where, stretch.setup()
        place = math.radians(azimuth), math.radians(elevation), 1 / (range_m or math.inf)
        wavefront = array.steering(np.array(place), frequency_hz)
        positions_m = stretch.channels.spread(array.positions_m)
        distance = "far away" if range_m is None else f"range {range_m:g} m"
        setup = f"azimuth {azimuth:g} deg, elevation {elevation:g} deg, {distance}"
    gains, phase_std_deg = measure_responses(
        stretch.covariance, stretch.snapshots, wavefront, stretch.channels.chosen
    )
    calibration = Calibration(
        stretch.channels.spread(gains),
        positions_m=positions_m,
        frequencies_hz=(stretch.frequency_hz,) if stretch.frequency_hz else (),
        includes_receiver=not values.calibration,
    )
    gains_db = 20 * np.log10(np.abs(gains))
    return (
        calibration,
        f"From {stretch.snapshots} snapshots of {Path(values.source[0]).name}: {setup}.",
        f"{len(gains)} channels, gains from {gains_db.min():+z.1f} to {gains_db.max():+.1f} dB. "
        f"Noise moves the phases by up to ±{phase_std_deg.max():.2g}°.",
    )


def _source_and_place(values: Values) -> tuple[Source, Where | None]:
    """A SigMF recording's reference captures serve, unless they are of another place."""
    options = source_options(values)
    if values.splitter:
        return open_source(values.source, options), None
    source = open_source(values.source, replace(options, references=True))
    declared = reference_place(source)
    if values.azimuth is None:
        if declared is None:
            raise UsageError(
                "Say where the source was with --azimuth (and --elevation, --range), or give "
                "--splitter if it reached every channel through equal cables. For several "
                "places, give --places."
            )
        say(f"Using the recording's reference capture, at azimuth {declared[0]:zg}°.")
        elevation = declared[1] if values.elevation is None else values.elevation
        return source, (declared[0], elevation, values.range or declared[2])
    if declared and abs(math.remainder(declared[0] - values.azimuth, 360)) > 0.5:
        source = open_source(values.source, options)
    return source, (values.azimuth, values.elevation or 0.0, values.range)
