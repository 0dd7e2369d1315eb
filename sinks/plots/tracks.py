"""The picture of a log: each coordinate against time, the signals of a scan, and the map."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from sinks.maps.situation import Situation
from sinks.plots.figure import (
    AZIMUTH_LABEL,
    COLOURS,
    ELEVATION_LABEL,
    INTERVAL_95,
    RANGE_LABEL,
    colour_of,
    finish_axes,
    new_figure,
    use_logarithmic_y,
)
from sinks.plots.series import Series
from sinks.plots.signals import draw_signals
from sinks.plots.world import draw_situation

# Beyond these counts, names and error bars hide what they describe.
MOST_NAMED_TRACKS = 30
MOST_ERROR_BARS = 50
# Ranges that differ by more than this factor get a logarithmic axis.
WIDEST_LINEAR_RANGE = 20

_DETECTION: dict = {"marker": ".", "linestyle": "none", "color": "0.65"}
_TRUTH: dict = {"linestyle": (0, (3, 3)), "linewidth": 0.8, "color": "0.15"}
_RESTART: dict = {"linestyle": ":", "linewidth": 1, "color": "0.4"}
_COORDINATES = (
    ("azimuth_deg", "azimuth_std_deg", AZIMUTH_LABEL),
    ("elevation_deg", "elevation_std_deg", ELEVATION_LABEL),
    ("range_m", "range_std_m", RANGE_LABEL),
)


def draw_tracks(series: Series, title: str, situation: Situation | None = None) -> Figure:
    """A coordinate that nothing in the log has gets no panel."""
    found = np.concatenate([series.detections, *(table for _, table in series.tracks)])
    shown = [
        (key, std_key, label)
        for key, std_key, label in _COORDINATES
        if key == "azimuth_deg" or np.isfinite(found[key]).any()
    ]
    figure = new_figure(title, 3.6 + 1.1 * len(shown))
    halves = figure.add_gridspec(1, 2, width_ratios=(6, 5))
    grid = halves[0].subgridspec(len(shown), 1)
    panels: list[Axes] = []
    for row, (key, std_key, label) in enumerate(shown):
        axes = figure.add_subplot(grid[row], sharex=panels[0] if panels else None)
        _draw_against_time(axes, series, key, std_key)
        _set_scale(axes, found[key], logarithmic_if_wide=key == "range_m")
        finish_axes(axes, series.time_label if row == len(shown) - 1 else "", label)
        panels.append(axes)
    if not len(found):
        panels[0].set_title("No source was found.")
    _draw_beside(figure, halves[1], series, found, situation)
    _add_legend(figure, series)
    return figure


def _draw_beside(
    figure: Figure,
    place: SubplotSpec,
    series: Series,
    found: np.ndarray,
    situation: Situation | None,
) -> None:
    """A scan's signals, and the map. Without a position or a range, a scan needs no map."""
    is_placed = situation is not None and situation.ground is not None
    has_map = is_placed or not series.is_scan or bool(np.isfinite(found["range_m"]).any())
    grid = place.subgridspec(series.is_scan + has_map, 1)
    if series.is_scan:
        ends = [_last_place(table) | {"id": number} for number, table in series.tracks]
        draw_signals(figure.add_subplot(grid[0]), ends, series.detections)
    if situation and is_placed:
        draw_situation(figure.add_subplot(grid[-1]), situation)
    elif has_map:
        _draw_plan(figure.add_subplot(grid[-1], projection="polar"), series, found)


def _last_place(table: np.ndarray) -> dict[str, float | None]:
    row = zip(table.dtype.names or (), table[-1].tolist(), strict=True)
    return {key: None if np.isnan(value) else value for key, value in row}


def _draw_against_time(axes: Axes, series: Series, key: str, std_key: str) -> None:
    dots = series.detections
    if len(dots) <= MOST_ERROR_BARS:
        errors = INTERVAL_95 * np.abs(dots[std_key])
        axes.errorbar(dots["time"], dots[key], errors, markersize=8, **_DETECTION)
    else:
        axes.plot(dots["time"], dots[key], markersize=2, rasterized=True, **_DETECTION)
    for number, table in series.tracks:
        table = _broken_at_wraps(table)
        time, value, margin = table["time"], table[key], INTERVAL_95 * table[std_key]
        colour = colour_of(number)
        axes.fill_between(time, value - margin, value + margin, color=colour, alpha=0.3, lw=0)
        axes.plot(time, value, color=colour, linewidth=1.4)
        _mark_end(axes, time, value, number, series)
    for table in map(_broken_at_wraps, series.truths):
        axes.plot(table["time"], table[key], **_TRUTH)
    for restart in series.restarts[:MOST_NAMED_TRACKS]:
        axes.axvline(restart, **_RESTART)


def _set_scale(axes: Axes, values: np.ndarray, logarithmic_if_wide: bool) -> None:
    """Fit nearly all the values: one stray, or a coasting track's band, would flatten the rest."""
    values = values[np.isfinite(values)]
    if len(values) <= MOST_ERROR_BARS:
        return
    low, high = np.percentile(values, (0.2, 99.8))
    if logarithmic_if_wide and 0 < low * WIDEST_LINEAR_RANGE < high:
        use_logarithmic_y(axes, low / 1.2, high * 1.2)
    elif high > low:
        axes.set_ylim(low - 0.08 * (high - low), high + 0.08 * (high - low))


def _draw_plan(axes: Axes, series: Series, found: np.ndarray) -> None:
    """Boresight is up. A source with no range runs along the rim, with its last bearing drawn."""
    placed = np.concatenate([table for _, table in series.tracks] or [found])
    distances = _ground_range(placed)
    has_range = np.isfinite(distances).any()
    # A source that leaves for the far field passes through every range on its way.
    rim = 1.2 * np.nanpercentile(distances, 98) if has_range else 1.0

    def polar(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Losing its range is no journey to the rim.
        table = _broken_where(table, np.diff(np.isnan(table["range_m"])))
        return np.radians(table["azimuth_deg"]), np.fmin(_ground_range(table), rim)

    size = 8 if len(series.detections) <= MOST_ERROR_BARS else 2
    axes.plot(*polar(series.detections), markersize=size, rasterized=True, **_DETECTION)
    for number, table in series.tracks:
        azimuth, distance = polar(table)
        axes.plot(
            azimuth, distance, color=colour_of(number), linewidth=1.8, clip_on=False, zorder=3
        )
        if distance[-1] == rim:
            axes.plot([azimuth[-1]] * 2, [0, rim], color=colour_of(number), linewidth=0.9)
        _mark_end(axes, azimuth, distance, number, series)
    for table in series.truths:
        axes.plot(*polar(table), zorder=4, **_TRUTH)

    in_front = not (np.abs(found["azimuth_deg"]) > 90).any()
    bearings = np.arange(-90, 91, 30) if in_front else np.arange(-150, 181, 30)
    axes.set(theta_zero_location="N", xlim=np.radians([-90, 90] if in_front else [-180, 180]))
    axes.set_xticks(np.radians(bearings), [f"{bearing}°".replace("-", "−") for bearing in bearings])
    axes.set_ylim(0, rim)
    rings = np.asarray(MaxNLocator(4, steps=(1, 2, 5, 10)).tick_values(0, rim))
    axes.set_yticks(rings[(rings > 0) & (rings <= rim)] if has_range else [])
    axes.yaxis.set_major_formatter("{x:g} m")
    axes.grid(color="0.9")
    axes.spines[:].set_color("0.7")
    axes.set_title(
        "from above; far sources on the rim", fontsize="medium", y=0.85 if in_front else None
    )


def _mark_end(axes: Axes, x: np.ndarray, y: np.ndarray, number: int, series: Series) -> None:
    known = np.flatnonzero(np.isfinite(y))
    if len(known) and len(series.tracks) <= MOST_NAMED_TRACKS:
        end = x[known[-1]], y[known[-1]]
        axes.plot(*end, "o", color=colour_of(number), markersize=4, clip_on=False, zorder=5)
        axes.annotate(str(number), end, xytext=(4, 3), textcoords="offset points", zorder=5)


def _add_legend(figure: Figure, series: Series) -> None:
    handles: list = [Line2D([], [], label="detection", **_DETECTION)]
    if series.tracks:
        handles += [
            Line2D([], [], color=COLOURS[0], label="track, with its id at its end"),
            Patch(color=COLOURS[0], alpha=0.3, linewidth=0, label="95% band"),
        ]
    if series.truths:
        handles.append(Line2D([], [], label="truth", **_TRUTH))
    if series.restarts:
        handles.append(Line2D([], [], label="restart", **_RESTART))
    figure.legend(handles=handles, loc="outside lower center", ncols=5, frameon=False)


def _ground_range(table: np.ndarray) -> np.ndarray:
    return table["range_m"] * np.cos(np.radians(np.nan_to_num(table["elevation_deg"])))


def _broken_at_wraps(table: np.ndarray) -> np.ndarray:
    """A line through ±180° must not cross the whole panel."""
    return _broken_where(table, np.abs(np.diff(table["azimuth_deg"])) > 180)


def _broken_where(table: np.ndarray, between_rows: np.ndarray) -> np.ndarray:
    """With rows of NaN put in, which lift the pen."""
    return np.insert(table, np.flatnonzero(between_rows) + 1, np.full(1, np.nan, table.dtype))
