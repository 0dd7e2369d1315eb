"""The map of the live page, on paper: stations, routes, bearing lines, fixes and ellipses."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.patches import Patch

from sinks.maps.features import Feature, features_of
from sinks.maps.ground import EARTH, equidistant
from sinks.maps.situation import Situation
from sinks.plots.figure import COLOURS, colour_of, finish_axes, legible, new_figure

MOST_NAMES = 40
_MARGIN = 0.15
_TAG = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.8}
_ARROWHEAD = [(0, 10), (7, -8), (0, -4), (-7, -8), (0, 10)]
_LINES: dict[str, dict] = {
    "route": {"color": "0.15", "linewidth": 1.8},
    "bearing": {"color": "#0072b2", "linewidth": 0.9},
    "past_bearing": {"color": "#0072b2", "linewidth": 0.5, "alpha": 0.35},
}


def draw_world(situation: Situation, title: str) -> Figure:
    figure = new_figure(title, 8)
    draw_situation(figure.subplots(), situation)
    handles = [
        Line2D([], [], color="0.15", marker=_ARROWHEAD, ls="", ms=10, label="station and heading"),
        Line2D([], [], label="bearing", **_LINES["bearing"]),
        Line2D([], [], color=COLOURS[0], marker="o", ls="", label="fix; hollow if it is gone"),
        Patch(color=COLOURS[0], alpha=0.3, label="95% region"),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
    return figure


def draw_situation(axes: Axes, situation: Situation) -> None:
    """North is up. The view fits the stations and fixes, so lines and long ellipses run off it."""
    features, is_on_earth = features_of(situation), situation.ground is EARTH
    shapes = [
        np.array(equidistant(situation.origin, one.points) if is_on_earth else one.points)
        for one in features
    ]
    kinds = [one.kind for one in features]
    is_alone = kinds.count("station") + kinds.count("fix") == 1
    framed = {"station", "route", "fix"}
    if is_alone and "route" not in kinds:
        framed |= {"bearing", "ellipse"}
    corners = np.concatenate([s for s, kind in zip(shapes, kinds, strict=True) if kind in framed])
    span_m = np.ptp(corners, axis=0).max() or 1.0
    scale, unit = (1000, "km") if span_m > 3000 else (1, "m")

    is_named = kinds.count("fix") <= MOST_NAMES
    for feature, shape in zip(features, shapes, strict=True):
        _draw_feature(axes, feature, shape / scale, is_named)
    # A route alone needs room around it, for its lines to cross in.
    margin_m = span_m * (1 if is_alone and "route" in kinds else _MARGIN)
    bounds = [corners.min(axis=0) - margin_m, corners.max(axis=0) + margin_m]
    axes.dataLim.update_from_data_xy(np.array(bounds) / scale, ignore=True)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0)
    longitude, latitude = situation.origin
    origin = f" of {latitude:.5f}°, {longitude:.5f}°" if is_on_earth else ""
    finish_axes(axes, f"east{origin} ({unit})", f"north ({unit})")


def _draw_feature(axes: Axes, feature: Feature, shape: np.ndarray, is_named: bool) -> None:
    about, (x, y) = feature.properties, shape.T
    if feature.kind in _LINES:
        axes.plot(x, y, **_LINES[feature.kind])
    elif feature.kind == "ellipse":
        axes.fill(x, y, color=colour_of(about["id"]), alpha=0.3, zorder=3)
    elif feature.kind == "trail":
        axes.plot(x, y, color=colour_of(about["id"]), linewidth=0.8, alpha=0.6)
    elif feature.kind == "fix":
        fill = "full" if about["current"] else "none"
        axes.plot(x, y, "o", color=colour_of(about["id"]), fillstyle=fill, markersize=5, zorder=4)
    else:
        heading_deg = about["heading_deg"]
        arrow = MarkerStyle(_ARROWHEAD).rotated(deg=-(heading_deg or 0))
        marker = "s" if heading_deg is None else arrow
        axes.plot(x, y, marker=marker, color="0.15", markersize=10, zorder=4)
    if feature.kind == "station" or (feature.kind == "fix" and is_named):
        style: dict = {"textcoords": "offset points", "bbox": _TAG, "parse_math": False}
        axes.annotate(legible(feature.name), (x[0], y[0]), (10, 8), size="small", **style)
