"""Scenes in TOML: the built-in ones and the user's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.errors import ArraylocError
from pipeline.model.layout import Layout, is_preset, layout_from_positions
from pipeline.model.types import Reals
from pipeline.parsing.calibration_file import read_calibration
from pipeline.parsing.geometry_files import load_layout
from pipeline.parsing.quantities import SPEED_OF_LIGHT
from pipeline.parsing.text import read_toml
from sources.options import SourceOptions
from sources.simulator.emitter_keys import hertz, interval, metres, read_emitter
from sources.simulator.scene import Scene
from sources.simulator.stations import read_origin, read_stations, seen_from
from sources.simulator.synthesis import hop_size
from sources.simulator.table import (
    SceneTable,
    context,
    flag,
    listed,
    number,
    one_of,
    suggestion,
    whole,
    within,
)

VERSION = 2
MAX_SOURCES = 256
BUILT_IN = Path(__file__).with_name("scenes")

_SCENE_KEYS = (
    *("version", "array", "array_offset", "frequency", "rate", "wave_speed", "duration", "seed"),
    *("wavefront", "spreading", "correlation", "gain_error_db", "phase_error_deg", "source"),
    *("calibration", "station", "origin"),
)
_DEFAULT_RATE_HZ = 100e3
_MOST_SNAPSHOTS = 2**62


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def load_scene(address: str, options: SourceOptions | None = None) -> Scene:
    """A built-in scene or a TOML file, with the array, carrier, rate and wave speed overridden.

    `SCENE#NAME` is the scene as one of its stations sees it.
    """
    name_or_path, mark, station = address.rpartition("#")
    if not mark or Path(address).is_file() or address.lower().endswith(".toml"):
        name_or_path, mark = address, ""
    path = _find(name_or_path)
    entries = read_toml(path)
    with context(f"Scene {name_or_path}"):
        scene = _scene(entries, path.parent, options or SourceOptions())
        return seen_from(scene, station if mark else None)


def station_names(address: str) -> list[str]:
    """Empty for a scene with one array."""
    return [station.name for station in load_scene(address).stations]


def build_scene(
    array: Any, frequency: float | str, sources: Sequence[Mapping[str, Any]], **keys: Any
) -> Scene:
    """A scene from Python values. `keys` and each source take the file's keys; None is absent.

    A `Layout` may stand for the array. Sources have true delays if a rate is given.
    """
    if not isinstance(sources, Sequence) or not all(isinstance(s, Mapping) for s in sources):
        raise ArraylocError('Give the sources as a list of dicts, like [{"azimuth_deg": 20}].')
    version = 1 if keys.get("rate") is None else VERSION
    entries = {"version": version, "array": array, "frequency": frequency, "source": sources}
    return seen_from(_scene(_plain(entries | keys), Path(), SourceOptions()), None)


def _plain(value: Any) -> Any:
    """As TOML would give it."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return str(value) if isinstance(value, Path) else value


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


def _scene(entries: Mapping[str, Any], folder: Path, options: SourceOptions) -> Scene:
    # Before the keys are checked, as a newer version may bring new ones.
    if (version := number(entries.get("version", 1))) not in (1, VERSION):
        raise ArraylocError(
            f"This arrayloc reads versions 1 and {VERSION}, not {entries['version']!r}. "
            "Upgrade it, or correct the version."
        )
    table = SceneTable(entries, _SCENE_KEYS)
    carrier_hz = options.carrier_hz or table.get("frequency", hertz, None)
    if carrier_hz is None:
        raise ArraylocError('The carrier is missing. Add frequency = "3.5GHz", say, at the top.')
    wave_speed = options.wave_speed_m_s or table.get(
        "wave_speed", within(1e-3, 1e9), SPEED_OF_LIGHT
    )
    wavelength_m = wave_speed / carrier_hz
    rate_hz = options.rate_hz or table.get("rate", hertz, _DEFAULT_RATE_HZ)
    sources = table.get("source", listed(partial(_entries, "source")), ())
    if len(sources) > MAX_SOURCES:
        raise ArraylocError(f"It has {len(sources)} sources. The limit is {MAX_SOURCES}.")
    emitters = []
    for position, source in enumerate(sources, start=1):
        with context(f"source {position}"):
            if stray := [key for key in source if key in _SCENE_KEYS and key != "frequency"]:
                raise ArraylocError(f"{stray[0]!r} belongs above the first [[source]]. Move it up.")
            emitters.append(read_emitter(source, carrier_hz, rate_hz, wavelength_m, version > 1))
    scene = Scene(
        positions_m=(
            _positions(table, folder, wavelength_m)
            if options.layout is None
            else options.layout.metres(wavelength_m)
        ),
        carrier_hz=carrier_hz,
        rate_hz=rate_hz,
        wave_speed_m_s=wave_speed,
        emitters=tuple(emitters),
        duration_s=table.get("duration", interval, None),
        seed=table.get("seed", whole, 0),
        wavefront=table.get("wavefront", one_of(("spherical", "fresnel", "plane")), "spherical"),
        spreading=table.get("spreading", flag, False),
        correlation=table.get("correlation", within(0, 1), 0.0),
        gain_error_db=table.get("gain_error_db", within(0, 20), 0.0),
        phase_error_deg=table.get("phase_error_deg", within(0, 360), 0.0),
        stations=read_stations(
            table.get("station", listed(partial(_entries, "station")), []),
            table.get("origin", read_origin, None),
        ),
    )
    if "origin" in table and not scene.stations:
        raise ArraylocError("An origin places the stations on the Earth. Add a [[station]].")
    scene = table.get("calibration", partial(_calibrated, scene, folder), scene)
    if (scene.duration_s or 0) * rate_hz > _MOST_SNAPSHOTS:
        raise ArraylocError(
            f"{scene.duration_s:g} s at {rate_hz:g} snapshots a second is more snapshots than can "
            "be counted. Shorten the duration, or lower the rate."
        )
    if any(emitter.signal for emitter in emitters):
        hop_size(scene)  # refuses delays that are too long
    return scene


def _calibrated(scene: Scene, folder: Path, value: Any) -> Scene:
    """The scene as the antennas and the receiver in a calibration file would receive it."""
    calibration = read_calibration(*(folder / name for name in listed(str)(value)))
    if len(calibration) != len(scene.positions_m):
        raise ArraylocError(
            f"It has {len(calibration)} channels, and the array {len(scene.positions_m)}. "
            "Give the array that it was made with."
        )
    response, warnings = calibration.response(scene.response, scene.carrier_hz)
    gains = np.nan_to_num(calibration.gains)  # a channel that was not measured is dead
    return replace(scene, measured=response, receiver_gains=gains, warnings=warnings)


def _positions(table: SceneTable, folder: Path, wavelength_m: float) -> Reals:
    layout = table.get("array", partial(_layout, folder=folder), None)
    if layout is None:
        raise ArraylocError('The array is missing. Add a line like array = "ula:16:0.5wl".')
    offset = table.get("array_offset", listed(partial(metres, wavelength_m)), [0.0] * 3)
    if len(offset) != 3:
        raise ArraylocError('array_offset needs x, y and z. Write it like [0, "2wl", 0].')
    return layout.metres(wavelength_m) + offset


def _layout(value: Any, folder: Path) -> Layout:
    if isinstance(value, Layout):
        return value
    if not isinstance(value, str):
        return layout_from_positions(value)
    return load_layout(value if is_preset(value) else folder / value)


def _entries(kind: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ArraylocError(f"Start each {kind} with a line [[{kind}]], and put its keys below.")
    return value
