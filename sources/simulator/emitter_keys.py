"""One [[source]] table of a scene file."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, get_args

import numpy as np

from pipeline.errors import ArraylocError
from pipeline.parsing.quantities import parse_degrees, parse_frequency, parse_length, parse_seconds
from sources.simulator.scene import Emission, Emitter, Modulation, Route
from sources.simulator.table import Parser, SceneTable, flag, listed, one_of, within

_POLAR_KEYS = ("azimuth_deg", "elevation_deg", "range")
_CARTESIAN_KEYS = ("x", "y", "z")
_SIGNAL_KEYS = ("frequency", "offset", "bandwidth", "modulation")
_SOURCE_KEYS = (
    *_POLAR_KEYS,
    *_CARTESIAN_KEYS,
    *_SIGNAL_KEYS,
    *("times", "repeat", "ease", "snr_db", "appears", "vanishes", "every"),
)
# As detections and tracks spell them.
_ALIASES = {f"{key}_m": key for key in ("range", *_CARTESIAN_KEYS)} | {
    f"{key}_hz": key for key in ("frequency", "offset", "bandwidth")
}
_FARTHEST_M = 1e15

hertz = within(1e-3, 1e15, parse_frequency)
interval = within(1e-12, 1e9, parse_seconds)
_instant = within(-1e9, 1e9, parse_seconds)


def read_emitter(
    entries: Mapping[str, Any], carrier_hz: float, rate_hz: float, wavelength_m: float, delays: bool
) -> Emitter:
    """With `delays`, even a source that names no band is rendered with true delays."""
    table = SceneTable(entries, _SOURCE_KEYS, _ALIASES)
    has_signal = delays or any(key in table for key in _SIGNAL_KEYS)
    emitter = Emitter(
        _route(table, wavelength_m),
        snr_db=table.get("snr_db", within(-200, 200), 0.0),
        appears_s=table.get("appears", _instant, 0.0),
        vanishes_s=table.get("vanishes", _instant, math.inf),
        every_s=table.get("every", interval, math.inf),
        signal=_signal(table, carrier_hz, rate_hz) if has_signal else None,
    )
    on_s = emitter.vanishes_s - emitter.appears_s
    if on_s <= 0:
        raise ArraylocError("It vanishes before it appears. Make 'vanishes' the later time.")
    if on_s > emitter.every_s:
        raise ArraylocError(
            "It is due again before it has vanished. Give 'vanishes', less than 'every' after "
            "'appears'."
        )
    return emitter


def _signal(table: SceneTable, carrier_hz: float, rate_hz: float) -> Emission:
    if "frequency" in table and "offset" in table:
        raise ArraylocError("Give either its frequency, or its offset from the carrier.")
    offset_hz = table.get("frequency", hertz, carrier_hz) - carrier_hz
    offset_hz = table.get("offset", parse_frequency, offset_hz)
    modulation: Modulation = table.get("modulation", one_of(get_args(Modulation)), "noise")
    bandwidth_hz = table.get("bandwidth", hertz, rate_hz)
    if modulation != "carrier" and offset_hz and "bandwidth" not in table:
        raise ArraylocError('Off the carrier it needs a width. Add, say, bandwidth = "12.5kHz".')
    reach_hz = abs(offset_hz) + (0 if modulation == "carrier" else bandwidth_hz / 2)
    if reach_hz > rate_hz / 2 * (1 + 1e-9):
        raise ArraylocError(
            f"It reaches {reach_hz:g} Hz from the carrier, and the rate covers {rate_hz / 2:g} Hz "
            "to either side. Raise the rate, or move or narrow the signal."
        )
    return Emission(bandwidth_hz, offset_hz, modulation)


def _route(table: SceneTable, wavelength_m: float) -> Route:
    cartesian = any(key in table for key in _CARTESIAN_KEYS)
    if any(key in table for key in _POLAR_KEYS) if cartesian else "azimuth_deg" not in table:
        raise ArraylocError(
            "Place it either by azimuth_deg (with any elevation_deg and range), or by x, y and z."
        )
    times_s = table.get("times", listed(_instant), [0.0])
    if not times_s or np.any(np.diff(times_s) <= 0):
        raise ArraylocError("The times must rise. Write them like [0, 2.5, 10].")
    repeat, ease = table.get("repeat", flag, False), table.get("ease", flag, False)
    if (repeat or ease) and len(times_s) < 2:
        raise ArraylocError("'repeat' and 'ease' shape a route. Give it two or more 'times'.")

    parsers: dict[str, Parser[float]] = (
        dict.fromkeys(_CARTESIAN_KEYS, partial(metres, wavelength_m))
        if cartesian
        else {
            "azimuth_deg": _radians,
            "elevation_deg": _radians,
            "range": partial(_inverse, wavelength_m),
        }
    )
    waypoints = np.empty((len(times_s), 3))
    for column, (key, parse) in enumerate(parsers.items()):
        values = table.get(key, listed(parse), [0.0])
        if len(values) not in (1, len(times_s)):
            raise ArraylocError(
                f"{key} has {len(values)} values. Give one value, or 'times' with a time for each."
            )
        waypoints[:, column] = values
    if cartesian and not waypoints.any(axis=1).all():
        raise ArraylocError("A waypoint is on the origin, where it has no direction. Move it.")
    return Route(np.array(times_s), waypoints, cartesian, repeat, ease)


def _radians(value: Any) -> float:
    return math.radians(within(-1e9, 1e9, parse_degrees)(value))


def metres(wavelength_m: float, value: Any) -> float:
    length, in_wavelengths = parse_length(value)
    return within(-_FARTHEST_M, _FARTHEST_M)(length * wavelength_m if in_wavelengths else length)


def _inverse(wavelength_m: float, value: Any) -> float:
    if str(value).strip().lower() == "inf":
        return 0.0
    return 1 / within(1e-9, _FARTHEST_M)(metres(wavelength_m, value))
