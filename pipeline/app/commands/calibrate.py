"""`arrayloc calibrate`."""

import itertools
import math
import shlex
from pathlib import Path

from pipeline.app.command import SOURCE_HELP, Argument, Command, UsageError, Values
from pipeline.app.commands.inspect import START
from pipeline.app.new_file import check_free, write_new
from pipeline.app.options import SOURCE_OPTIONS, Option
from pipeline.app.values import positive
from pipeline.errors import ArraylocError
from pipeline.parsing import quantities
from pipeline.stream.notices import say

# An endless source is read for this long, unless --duration is given.
LIVE_SPAN = quantities.Span(2**18)


def main(values: Values) -> None:
    place = _place(values)
    path = Path(values.out).expanduser()
    check_free(path, values.overwrite)

    import numpy as np

    from pipeline.app.calibration_file import format_calibration
    from pipeline.app.excerpt import excerpt
    from pipeline.app.settings import source_options, step_settings
    from pipeline.conditioning.calibration import measure_responses
    from pipeline.model.response import Response
    from pipeline.step.detector import Detector
    from sources import open_source

    source = open_source(values.source, source_options(values))
    length = LIVE_SPAN if source.length is None else None
    if values.duration is not None:
        length = quantities.Span(values.duration, in_seconds=True)
    frames = excerpt(source, values.start, length)
    head = next(frames)
    covariance, snapshots, positions_m, wavelength_m = Detector(
        step_settings(values)
    ).covariance_of(itertools.chain([head], frames))
    for warning in source.warnings:
        say(f"warning: {warning}")

    if place is None:
        wavefront = np.ones(len(covariance), dtype=complex)
    elif positions_m is None or wavelength_m is None:
        raise ArraylocError(
            "A source at a known place needs the geometry and the carrier, and the recording "
            "does not declare both. Give --array and --frequency."
        )
    else:
        wavefront = Response(positions_m, wavelength_m).steering(np.array(place), 1.0)
    responses = np.full(head.samples.shape[1], np.nan, dtype=complex)
    channels = list(values.channels or range(len(responses)))
    responses[channels], phase_std_deg = measure_responses(
        covariance, snapshots, wavefront, channels
    )

    text = format_calibration(responses, _origin(values, snapshots))
    write_new(path, text.encode(), values.overwrite)
    gains_db = 20 * np.log10(np.abs(responses[channels]))
    say(
        f"Wrote {path}: {len(channels)} channels, gains from {gains_db.min():+z.1f} to "
        f"{gains_db.max():+.1f} dB. Noise moves the phases by up to ±{phase_std_deg.max():.2g}°.\n"
        f"Use it with: --calibration {shlex.quote(str(path))}"
    )


def _place(values: Values) -> tuple[float, float, float] | None:
    """Azimuth, elevation and inverse range, or None for a splitter."""
    placed = any(given is not None for given in (values.azimuth, values.elevation, values.range))
    if values.splitter and placed:
        raise UsageError("A splitter has no place. Give --splitter or --azimuth, not both.")
    if values.splitter:
        return None
    if values.azimuth is None:
        raise UsageError(
            "Say where the source was with --azimuth (and --elevation, --range), or give "
            "--splitter if it reached every channel through equal cables."
        )
    if abs(values.elevation or 0) > 90:
        raise UsageError("--elevation must be from -90 to 90 degrees.")
    inverse_range = 1 / (values.range or math.inf)
    return math.radians(values.azimuth), math.radians(values.elevation or 0), inverse_range


def _origin(values: Values, snapshots: int) -> str:
    distance = "far away" if values.range is None else f"range {values.range:g} m"
    setup = "through a splitter"
    if not values.splitter:
        setup = (
            f"azimuth {values.azimuth:g} deg, elevation {values.elevation or 0:g} deg, {distance}"
        )
    return f"From {snapshots} snapshots of {Path(values.source[0]).name}: {setup}."


# fmt: off
COMMAND = Command(
    main=main,
    details="It takes a recording of one source that stands still at a known place, or that feeds "
    "every channel through a splitter.",
    arguments=(Argument("source", SOURCE_HELP, "+"),),
    options=(*SOURCE_OPTIONS, "duration", "tune", "bandwidth", "conjugate", "remove-dc",
             "overwrite"),
    own_options=(
        Option("azimuth", "DEG", "of the source, left of boresight", quantities.parse_degrees),
        Option("elevation", "DEG", "of the source (default: 0)", quantities.parse_degrees),
        Option("range", "METRES", "of the source, from the array's origin (default: far away)",
               positive(quantities.parse_metres)),
        Option("splitter", None, "the source reached every channel in phase, by cable",
               default=False),
        Option("out", "FILE", "where to write (default: calibration.toml)",
               default="calibration.toml"),
        START,
    ),
    examples=(
        "arrayloc calibrate beacon.npy --array ula:8:6cm --frequency 2.4GHz --azimuth 0 --range 5",
        "arrayloc calibrate splitter.sigmf-meta --splitter --out roof.toml",
    ),
)
# fmt: on
