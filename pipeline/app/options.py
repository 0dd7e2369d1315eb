"""The one table of options. It gives the flags, their help and the settings file's keys."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pipeline.app import values
from pipeline.app.pose_values import parse_heading, parse_position
from pipeline.estimation.methods.table import METHODS
from pipeline.parsing import quantities
from pipeline.stream import endpoint

NONE = "none"


@dataclass(frozen=True)
class Option:
    name: str
    metavar: str | None  # None makes it a switch
    help: str
    parse: Callable[[str], Any] = str  # raises ArraylocError
    default: Any = None
    repeats: bool = False  # the value is then a list
    opposite: str | None = None  # the flag that turns a switch off, if not `no-NAME`

    @property
    def key(self) -> str:
        return self.name.replace("-", "_")

    @property
    def separator(self) -> str:
        """What joins the items of a list from a settings file or Python; empty for one value."""
        metavar = self.metavar or ""
        return ":" if metavar == "LOW:HIGH" else "," * ("," in metavar or metavar == "LIST")


def _endpoint_or_none(text: str) -> endpoint.Endpoint | str:
    return NONE if values.parse_word(text) == NONE else endpoint.parse_endpoint(text)


def _carrier(text: str) -> float:
    """Zero is the carrier of sound and other real signals."""
    return 0.0 if quantities.parse_frequency(text) == 0 else _hertz(text)


_hertz = values.positive(quantities.parse_frequency)
_angles = values.interval(quantities.parse_degrees)

# fmt: off
GROUPS: dict[str, tuple[Option, ...]] = {
    "array": (
        Option("array", "ARRAY",
               "ula:M:SPACING, uca:M:RADIUS, kraken:RADIUS, upa:NYxNZ:SPACING or a CSV of x,y,z. "
               "Lengths in metres, or like 12cm, 0.5wl"),
        Option("frequency", "HZ", "the carrier, like 1.24e9 or 1.24GHz", _carrier),
        Option("rate", "HZ", "samples a second, like 2.4MHz", _hertz),
        Option("wave-speed", "M/S", "343 for sound in air (default: light)",
               values.positive(values.parse_number)),
        Option("channels", "LIST",
               "those to use, from 0, like 0,3,5-8. --array describes all of the source's "
               "channels, or exactly these", quantities.parse_channels),
    ),
    "input": (
        Option("datatype", "TYPE", "of headerless samples, like cf32_le or ci16_le; iq or real "
               "for columns of real numbers, as in WAV or CSV", values.parse_word),
        Option("channel-count", "N", "of headerless samples, if --array describes only some of "
               "them", values.parse_count),
        Option("variable", "NAME", "the samples' variable in a MAT, HDF5 or .npz file, like "
               "rx.iq; I+Q for two parts; a,b,c or 'ch*' for one to each channel"),
        Option("axes", "LIST", "what each axis of the file's array holds, like "
               "sample,channel,packet; iq is an axis of I and Q", values.parse_words),
        Option("snapshots", "N", "the file holds covariances, each of this many snapshots",
               values.parse_snapshots),
        Option("start", "SPAN", "skip this many snapshots, or a time like 2.5s",
               values.parse_start),
        Option("duration", "TIME", "stop after this much signal, in seconds or like 50ms, 10min",
               values.positive(quantities.parse_seconds)),
        Option("realtime", None, "play a file at its own rate, as if it were live", default=False),
        Option("stream", "NAME", "what to call this array in the output (default: the source)",
               values.parse_stream_name),
    ),
    "conditioning": (
        Option("tune", "HZ[,HZ...]", "the centre of the band to pick out, like 433.92MHz, or of "
               "each channel to watch", values.parse_frequencies),
        Option("bandwidth", "HZ", "the width of that band, like 25kHz", _hertz),
        Option("calibration", "FILE", "the array's response from `arrayloc calibrate`. Repeat it "
               "to join a splitter's calibration to the antennas'", values.parse_path,
               repeats=True),
        Option("conjugate", None, "undo swapped I and Q", default=False),
        Option("remove-dc", None, "remove or keep each channel's DC offset (default: remove it "
               "for receivers known to add one)", opposite="keep-dc"),
    ),
    "band": (
        Option("scan", None, "find each signal in the band, and locate it by itself (default: "
               "chosen from the samples)", default=False),
        Option("wideband", None, "one fit across the band, for sound and for signals that are "
               "wide for the array", default=False),
        Option("narrowband", None, "one covariance for the whole band", default=False),
        Option("resolution", "HZ", "the filter bank's bin, for --scan and --wideband (default: "
               "about 2kHz in a scan of 2.4MHz)", _hertz),
    ),
    "window": (
        Option("window", "SPAN", "snapshots, a time like 50ms, or `all` for one estimate over a "
               "whole file (default: 4096, or 40ms if longer; at most 0.1s in a tuned "
               "band)", values.parse_window),
        Option("hop", "SPAN", "snapshots or time between estimates (default: a quarter window, "
               "or a whole one while a scan finds over four bands)", quantities.parse_span),
    ),
    "estimation": (
        Option("method", "NAME", f"one of {', '.join(METHODS)} (default: auto)",
               values.parse_word, "auto"),
        Option("refine", None, "finish a named method with the exact-model fit that auto uses",
               default=False),
        Option("sources", "COUNT", "how many: a number, auto (default), mdl or aic",
               values.parse_sources, "auto"),
        Option("azimuth-limits", "LOW:HIGH", "degrees left of boresight, like -60:60", _angles),
        Option("elevation-limits", "LOW:HIGH", "degrees above the horizontal, like 0:90", _angles),
        Option("range-limits", "LOW:HIGH", "metres, like 0.25:30",
               values.interval(quantities.parse_metres)),
        Option("far-field", None, "do not estimate range", default=False),
        Option("forward-backward", None, "average with the mirrored array, for coherent sources",
               default=False),
        Option("smoothing", "N", "average N overlapping subarrays, for coherent sources",
               values.parse_count, 1),
        Option("array-error", "ERROR", "how well the antennas match, RMS: like 1dB,2deg or 5% "
               "(default: the calibration's, or learnt from the data)", values.parse_array_error),
    ),
    "tracking": (
        Option("coast", "TIME", "how long a track outlives its last detection (default: 3s, or "
               "ten windows if longer)", quantities.parse_seconds),
        Option("acceleration", "DEG/S2", "how sharply an unseen source may start to move, in "
               "degrees/s² (default: 1). Raise it if agile, bursty sources change id; lower it "
               "if a neighbour inherits one", values.parse_number, 1.0),
    ),
    "pose": (
        Option("position", "LAT,LON[,ALT]", "where the array is. 3m,4.5m[,2m] is east, north "
               "and up in a local frame", parse_position),
        Option("heading", "DEG", "the bearing of the array's +x, clockwise from true north; with "
               "--gps, from the vehicle's nose", parse_heading),
        Option("gps", "SOURCE", "for a moving array: gpsd[:HOST[:PORT]], or a GPX or NMEA file"),
    ),
    "output": (
        Option("out", "FILE", "log to x.jsonl or x.csv, map to x.geojson or x.kml, or `-` for "
               "JSON Lines on standard output. Repeatable", repeats=True),
        Option("overwrite", None, "replace output that already exists", default=False),
        Option("web", "[HOST:]PORT", "serve a live page, on loopback unless a host is given",
               values.parse_host_port),
        Option("tiles", "URL", "background for the page's map, like https://HOST/{z}/{x}/{y}.png "
               "(default: none is fetched)"),
        Option("cot", "ADDRESS", "send Cursor on Target to udp://HOST:PORT or tcp://HOST:PORT"),
    ),
    "signals": (
        Option("signals", "DIR|ENDPOINT", "each track's own signal: recorded in a folder, or "
               "published live for GNU Radio"),
    ),
    "links": (
        Option("frames", "ENDPOINT", "where the worker listens for its producer "
               f"(default: {endpoint.DEFAULT_FRAMES})",
               endpoint.parse_endpoint, endpoint.DEFAULT_FRAMES),
        Option("estimates", "ENDPOINT", "where a sink listens for workers "
               f"(default: {endpoint.DEFAULT_ESTIMATES}). A worker takes several, or `none`",
               _endpoint_or_none, repeats=True),
        Option("publish", "ENDPOINT", "where subscribers connect, or `none` "
               f"(default: {endpoint.DEFAULT_PUBLISH}, but none when `run` replays a file)",
               _endpoint_or_none),
        Option("key", "FILE", "encrypt TCP links with this NAME.key_secret from `arrayloc keys`, "
               "and admit only the peers whose .key files lie beside it", values.parse_path),
    ),
}
# fmt: on

OPTIONS = {option.name: option for group in GROUPS.values() for option in group}


def names(*groups: str) -> tuple[str, ...]:
    return tuple(option.name for group in groups for option in GROUPS[group])


# What `settings.source_options` and `settings.step_settings` read.
SOURCE_OPTIONS = (*names("array"), "datatype", "channel-count", "variable", "axes", "snapshots")
STEP_OPTIONS = names("array", "conditioning", "band", "window", "estimation", "tracking")
BATCH_OPTIONS = (*SOURCE_OPTIONS, *STEP_OPTIONS, *names("pose", "signals"), "start", "duration")
