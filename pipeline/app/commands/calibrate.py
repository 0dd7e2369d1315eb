"""`arrayloc calibrate`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.app.command import SOURCE_HELP, Argument, Command, UsageError, Values
from pipeline.app.new_file import check_free, write_new
from pipeline.app.options import SOURCE_OPTIONS, Option
from pipeline.app.own_files import check_not_input
from pipeline.app.values import parse_path, positive
from pipeline.errors import import_extra
from pipeline.parsing import quantities
from pipeline.stream.notices import say

if TYPE_CHECKING:
    from pipeline.model.calibration import Calibration

_PICTURES = (".png", ".svg", ".pdf")


def main(values: Values) -> None:
    _check_usage(values)
    outputs = [values.out, *values.plot]
    for path in outputs:
        check_free(path, values.overwrite)
    check_not_input(outputs, values)
    if values.plot:
        import_extra("matplotlib", "plot", "--plot")

    from pipeline.app.calibration.gains import measure_gains
    from pipeline.parsing.calibration_file import read_calibration

    if values.calibration and not read_calibration(*values.calibration).is_plain:
        raise UsageError(
            "`calibrate` divides out only plain gains, and that --calibration holds an antenna "
            "response. Give the receiver's splitter calibration, or none."
        )
    if values.places or values.pattern:
        _learn_response(values)
    else:
        _write(values, *measure_gains(values))


def _learn_response(values: Values) -> None:
    from pipeline.app.calibration.campaign import recorded_campaign, tabulated_campaign
    from pipeline.app.calibration.response import learn_campaign

    campaign = recorded_campaign(values) if values.places else tabulated_campaign(values)
    includes_receiver = bool(values.places) and not values.calibration
    calibration, results = learn_campaign(campaign, includes_receiver)
    models = ", ".join(dict.fromkeys(result.model for result in results))
    places = sum(len(result.rows) for result in results)
    worst_deg = max(result.errors[result.model].rms_deg for result in results)
    summary = f"{len(campaign.channels.chosen)} channels, left-out error {worst_deg:.2g}° RMS."
    if values.pattern:
        summary += (
            " That is against the table. If the antennas as built differ from it, say by how "
            "much with --array-error."
        )
    _write(
        values,
        calibration,
        f"From {places} places in {campaign.table.name}. Model: {models}. Left-out error: "
        f"{worst_deg:.2g} deg RMS.",
        summary,
    )
    if values.plot:
        from pipeline.app.calibration.plot import error_figure
        from sinks.plots.figure import render

        figure = error_figure(campaign, results)
        for path in dict.fromkeys(values.plot):
            write_new(path, render(figure, path.suffix.lower()[1:]), values.overwrite)
            say(f"Wrote {path}")


def _write(values: Values, calibration: "Calibration", origin: str, summary: str) -> None:
    from pipeline.parsing.calibration_file import format_calibration

    write_new(values.out, format_calibration(calibration, origin).encode(), values.overwrite)
    use = f"--calibration {shlex.quote(str(values.out))}"
    if not calibration.includes_receiver:
        use += " (and a second --calibration for the receiver, unless its channels are matched)"
    say(f"Wrote {values.out}: {summary}\nUse it with: {use}")


def _check_usage(values: Values) -> None:
    placed = any(given is not None for given in (values.azimuth, values.elevation, values.range))
    if values.splitter and placed:
        raise UsageError("A splitter has no place. Give --splitter or --azimuth, not both.")
    if sum(map(bool, (placed, values.splitter, values.places, values.pattern))) > 1:
        raise UsageError("Give just one of --azimuth, --splitter, --places and --pattern.")
    if abs(values.elevation or 0) > 90:
        raise UsageError("--elevation must be from -90 to 90 degrees.")
    if values.pattern and (values.source or values.calibration):
        raise UsageError("--pattern needs no recording and no --calibration. Leave them out.")
    if not (values.source or values.places or values.pattern):
        raise UsageError("Name a recording, or give --places or --pattern.")
    if len(values.tune or ()) > 1 and not values.places:
        raise UsageError("Plain gains hold for one frequency. Give --tune one, or use --places.")
    if values.plot and not (values.places or values.pattern):
        raise UsageError("--plot draws the error at several places. Give --places or --pattern.")
    for path in values.plot:
        if path.suffix.lower() not in _PICTURES or path == values.out:
            raise UsageError(f"Give --plot its own name, ending in .png, .svg or .pdf, not {path}.")


# fmt: off
COMMAND = Command(
    main=main,
    details="One source at a known place, or through a splitter, gives each channel's gain and "
    "phase. Several places, or a table of the pattern, also give the antennas' coupling and "
    "their surroundings, and the error that is left.",
    arguments=(Argument("source", SOURCE_HELP, "*"),),
    options=(*SOURCE_OPTIONS, "start", "duration", "tune", "bandwidth", "conjugate", "remove-dc",
             "overwrite"),
    own_options=(
        Option("azimuth", "DEG", "of the source, left of boresight", quantities.parse_degrees),
        Option("elevation", "DEG", "of the source (default: 0)", quantities.parse_degrees),
        Option("range", "METRES", "of the source, from the array's origin (default: far away)",
               positive(quantities.parse_metres)),
        Option("splitter", None, "the source reached every channel in phase, by cable",
               default=False),
        Option("places", "FILE", "a CSV of file, azimuth_deg, and optionally elevation_deg, "
               "range_m, start, duration and frequency_hz", parse_path),
        Option("pattern", "FILE", "a chamber's or a solver's CSV of azimuth_deg, channel, and "
               "real, imag or gain_db, phase_deg; optionally elevation_deg and frequency_hz",
               parse_path),
        # Not the shared option: a settings file may name the very calibration being renewed.
        Option("calibration", "FILE", "a splitter calibration to divide out first, so that the "
               "result describes the antennas alone", parse_path, repeats=True),
        Option("out", "FILE", "where to write (default: calibration.toml)", parse_path,
               Path("calibration.toml")),
        Option("plot", "FILE", "draw the error against azimuth, as x.png, x.svg or x.pdf",
               parse_path, repeats=True),
    ),
    examples=(
        "arrayloc calibrate beacon.npy --array ula:8:6cm --frequency 2.4GHz --azimuth 0 --range 5",
        "arrayloc calibrate splitter.sigmf-meta --splitter --out roof.toml",
        "arrayloc calibrate --places walk.csv --array kraken:20cm --plot error.png",
        "arrayloc calibrate --pattern chamber.csv --array uca:5:34cm --frequency 300MHz",
    ),
)
# fmt: on
