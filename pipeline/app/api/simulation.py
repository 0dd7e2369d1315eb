"""Samples whose truth is known, and the best that an estimator could do with them."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

from pipeline.app.api.keywords import Array
from pipeline.errors import ArraylocError
from pipeline.model.types import Complexes
from pipeline.parsing.geometry_files import load_layout
from pipeline.records import Detection
from sources.simulator import Renderer, build_scene, scene_bound

Sources = Sequence[Mapping[str, Any]]


def simulate(
    array: Array,
    frequency: float | str,
    sources: Sources,
    snapshots: int = 1000,
    seed: int = 0,
    **scene: Any,
) -> Complexes:
    """Samples (snapshots, channels) of spherical waves from `sources`, in noise of power 1.

    A source is a dict like {"azimuth_deg": 20, "range_m": 30, "snr_db": 0}; without a range it is
    far. Sources and further keywords take the keys of a scene file, such as `elevation_deg`, and
    `correlation`, `gain_error_db`, `phase_error_deg`, `rate` or `wave_speed`. The same seed gives
    the same samples.
    """
    built = build_scene(load_layout(array), frequency, sources, seed=seed, **scene)
    return Renderer(built).samples(0, _count(snapshots)).copy()


def bound(
    array: Array, frequency: float | str, sources: Sources, snapshots: int = 1000, **scene: Any
) -> list[Detection]:
    """The stochastic Cramér-Rao bound for what `simulate` would render from the same arguments.

    Each source comes back, in order, as a Detection at its true place whose standard deviations
    are the least that an unbiased estimator can have.
    """
    built = build_scene(load_layout(array), frequency, sources, **scene)
    return scene_bound(built, _count(snapshots))


def _count(snapshots: float) -> int:
    is_whole = isinstance(snapshots, Integral) or (
        isinstance(snapshots, float) and snapshots % 1 == 0
    )
    if not (is_whole and snapshots >= 1):
        raise ArraylocError(f"snapshots is {snapshots!r}. Give a whole number from 1.")
    return int(snapshots)
