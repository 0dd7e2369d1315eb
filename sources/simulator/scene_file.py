"""Scenes in TOML: the built-in ones and the user's."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.errors import ArraylocError
from pipeline.model.layout import Layout, is_preset, layout_from_positions
from pipeline.model.types import Reals
from pipeline.parsing.geometry_files import load_layout
from pipeline.parsing.quantities import (
    SPEED_OF_LIGHT,
    parse_degrees,
    parse_frequency,
    parse_length,
    parse_seconds,
)
from pipeline.parsing.text import read_toml
from sources.options import SourceOptions
from sources.simulator.scene import Emitter, Route, Scene
from sources.simulator.table import (
    Parser,
    Table,
    context,
    flag,
    listed,
    number,
    one_of,
    suggestion,
    whole,
    within,
)

VERSION = 1
MAX_SOURCES = 256
BUILT_IN = Path(__file__).with_name("scenes")

_SCENE_KEYS = (
    *("version", "array", "array_offset", "frequency", "rate", "wave_speed", "duration", "seed"),
    *("wavefront", "spreading", "correlation", "gain_error_db", "phase_error_deg", "source"),
)
_POLAR_KEYS = ("azimuth_deg", "elevation_deg", "range")
_CARTESIAN_KEYS = ("x", "y", "z")
_SOURCE_KEYS = (
    *_POLAR_KEYS,
    *_CARTESIAN_KEYS,
    *("times", "repeat", "ease", "snr_db", "appears", "vanishes", "every"),
)
_DEFAULT_RATE_HZ = 100e3
_FARTHEST_M = 1e15

_hertz = within(1e-3, 1e15, parse_frequency)
_instant = within(-1e9, 1e9, parse_seconds)
_interval = within(1e-12, 1e9, parse_seconds)


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def load_scene(name_or_path: str, options: SourceOptions | None = None) -> Scene:
    """A built-in scene or a TOML file, with the array, carrier, rate and wave speed overridden."""
    path = _find(name_or_path)
    entries = read_toml(path)
    with context(f"Scene {name_or_path}"):
        # Before the keys are checked, as a newer version may bring new ones.
        if number(version := entries.get("version", VERSION)) != VERSION:
            raise ArraylocError(
                f"This arrayloc reads version {VERSION}, not {version!r}. "
                "Upgrade it, or correct the version."
            )
        return _scene(Table(entries, _SCENE_KEYS), path.parent, options or SourceOptions())


def _find(name_or_path: str) -> Path:
    names, name = built_in_names(), name_or_path.lower()
    if name in names:
        return BUILT_IN / f"{name}.toml"
    # A shell does not expand the ~ in sim:~/scene.toml.
    path = Path(name_or_path).expanduser() if name.startswith("~/") else Path(name_or_path)
    if not path.suffix and not path.is_file():
        raise ArraylocError(
            f"There is no built-in scene {name_or_path!r}. {suggestion(name, names)} "
            "For a scene of your own, give its file: sim:scene.toml."
        )
    return path


def _scene(table: Table, folder: Path, options: SourceOptions) -> Scene:
    carrier_hz = options.carrier_hz or table.get("frequency", _hertz, None)
    if carrier_hz is None:
        raise ArraylocError('The carrier is missing. Add a line like frequency = "3.5GHz".')
    wave_speed = options.wave_speed_m_s or table.get(
        "wave_speed", within(1e-3, 1e9), SPEED_OF_LIGHT
    )
    wavelength_m = wave_speed / carrier_hz
    sources = table.get("source", listed(_entries), ())
    if len(sources) > MAX_SOURCES:
        raise ArraylocError(f"It has {len(sources)} sources. The limit is {MAX_SOURCES}.")
    emitters = []
    for position, entries in enumerate(sources, start=1):
        with context(f"source {position}"):
            if stray := [key for key in entries if key in _SCENE_KEYS]:
                raise ArraylocError(f"{stray[0]!r} belongs above the first [[source]]. Move it up.")
            emitters.append(_emitter(Table(entries, _SOURCE_KEYS), wavelength_m))
    return Scene(
        positions_m=(
            _positions(table, folder, wavelength_m)
            if options.layout is None
            else options.layout.metres(wavelength_m)
        ),
        carrier_hz=carrier_hz,
        rate_hz=options.rate_hz or table.get("rate", _hertz, _DEFAULT_RATE_HZ),
        wave_speed_m_s=wave_speed,
        emitters=tuple(emitters),
        duration_s=table.get("duration", _interval, None),
        seed=table.get("seed", whole, 0),
        wavefront=table.get("wavefront", one_of(("spherical", "fresnel", "plane")), "spherical"),
        spreading=table.get("spreading", flag, False),
        correlation=table.get("correlation", within(0, 1), 0.0),
        gain_error_db=table.get("gain_error_db", within(0, 20), 0.0),
        phase_error_deg=table.get("phase_error_deg", within(0, 360), 0.0),
    )


def _positions(table: Table, folder: Path, wavelength_m: float) -> Reals:
    layout = table.get("array", partial(_layout, folder=folder), None)
    if layout is None:
        raise ArraylocError('The array is missing. Add a line like array = "ula:16:0.5wl".')
    offset = table.get("array_offset", listed(partial(_metres, wavelength_m)), [0.0] * 3)
    if len(offset) != 3:
        raise ArraylocError('array_offset needs x, y and z. Write it like [0, "2wl", 0].')
    return layout.metres(wavelength_m) + offset


def _layout(value: Any, folder: Path) -> Layout:
    if not isinstance(value, str):
        return layout_from_positions(value)
    return load_layout(value if is_preset(value) else folder / value)


def _emitter(table: Table, wavelength_m: float) -> Emitter:
    emitter = Emitter(
        _route(table, wavelength_m),
        snr_db=table.get("snr_db", within(-200, 200), 0.0),
        appears_s=table.get("appears", _instant, 0.0),
        vanishes_s=table.get("vanishes", _instant, math.inf),
        every_s=table.get("every", _interval, math.inf),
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


def _route(table: Table, wavelength_m: float) -> Route:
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
        dict.fromkeys(_CARTESIAN_KEYS, partial(_metres, wavelength_m))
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


def _entries(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ArraylocError("Start each source with a line [[source]], and put its keys below.")
    return value


def _radians(value: Any) -> float:
    return math.radians(within(-1e9, 1e9, parse_degrees)(value))


def _metres(wavelength_m: float, value: Any) -> float:
    length, in_wavelengths = parse_length(value)
    return within(-_FARTHEST_M, _FARTHEST_M)(length * wavelength_m if in_wavelengths else length)


def _inverse(wavelength_m: float, value: Any) -> float:
    if str(value).strip().lower() == "inf":
        return 0.0
    return 1 / within(1e-9, _FARTHEST_M)(_metres(wavelength_m, value))
