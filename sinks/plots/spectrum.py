"""The picture of one window: a method's spectrum with its detections, and the eigenvalues."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pipeline.estimation.results import Spectrum
from pipeline.model.types import Reals
from pipeline.records import Detection
from sinks.plots.figure import (
    AZIMUTH_LABEL,
    ELEVATION_LABEL,
    RANGE_LABEL,
    finish_axes,
    new_figure,
    use_logarithmic_y,
)
from sinks.plots.signals import draw_signals
from sinks.wording import measured

# Single precision resolves no more than this below the largest eigenvalue.
EIGENVALUE_FLOOR_DB = -80
MOST_NAMED_DETECTIONS = 8

_POWER_LABEL = "spectrum (dB from its peak)"
_CURVE, _FOUND = "#0072b2", "#d55e00"
_TAG = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none"}
_QUANTITIES = (("azimuth", "deg", "°"), ("elevation", "deg", "°"), ("range", "m", " m"))


def plot_spectrum(
    spectrum: Spectrum | None, detections: Sequence[Detection], axes: Axes | None = None
) -> Axes:
    """Draw on the axes, or on a new pyplot figure, which a notebook shows.

    A scan has no one spectrum, so it gets frequency against azimuth.
    """
    if axes is None:
        from matplotlib import pyplot

        _, axes = pyplot.subplots(figsize=(8, 4.5), layout="constrained")
    _draw_window(axes, spectrum, detections)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(
            loc="upper center", bbox_to_anchor=(0.5, -0.15), frameon=False, fontsize="small"
        )
    return axes


def draw_spectrum(
    spectrum: Spectrum | None,
    eigenvalues: Reals | None,
    detections: Sequence[Detection],
    title: str,
) -> Figure:
    figure = new_figure(title, 5.2)
    if eigenvalues is None:
        _draw_window(figure.subplots(), spectrum, detections)
    else:
        left, right = figure.subplots(1, 2, width_ratios=(5, 2))
        _draw_window(left, spectrum, detections)
        _draw_eigenvalues(right, eigenvalues)
    if figure.axes[0].get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize="small")
    return figure


def _draw_window(axes: Axes, spectrum: Spectrum | None, detections: Sequence[Detection]) -> None:
    if spectrum is None:
        draw_signals(axes, [vars(detection) for detection in detections])
    else:
        draw = _draw_curve if spectrum.power_db.ndim == 1 else _draw_image
        _mark_detections(axes, spectrum, detections, draw(axes, spectrum, detections))
    if not detections:
        axes.plot([], [], " ", label="no source was found")


def _draw_curve(axes: Axes, spectrum: Spectrum, detections: Sequence[Detection]) -> list[float]:
    """Returns the height at which to mark each detection, as `_draw_image` does."""
    axes.plot(spectrum.azimuth_deg, spectrum.power_db, color=_CURVE, linewidth=1.2)
    axes.margins(x=0, y=0.1)
    finish_axes(axes, AZIMUTH_LABEL, _POWER_LABEL)
    azimuths = [_azimuth_on(spectrum, detection) for detection in detections]
    return list(np.interp(azimuths, spectrum.azimuth_deg, spectrum.power_db))


def _draw_image(axes: Axes, spectrum: Spectrum, detections: Sequence[Detection]) -> list[float]:
    if spectrum.range_m is not None:
        rows, key, label = spectrum.range_m, "range_m", RANGE_LABEL
    else:
        rows, key, label = np.asarray(spectrum.elevation_deg), "elevation_deg", ELEVATION_LABEL
    finite = np.isfinite(rows)  # The far field has no place on an axis of range.
    rows, power_db = rows[finite], spectrum.power_db[finite]
    mesh = axes.pcolormesh(
        spectrum.azimuth_deg, rows, power_db, shading="gouraud", cmap="cividis", rasterized=True
    )
    mesh.set_clim(float(np.nanpercentile(power_db, 10)), 0)
    axes.figure.colorbar(mesh, ax=axes, label=_POWER_LABEL, pad=0.02)
    axes.set(xlabel=AZIMUTH_LABEL, ylabel=label)
    if key == "range_m":
        use_logarithmic_y(axes, rows.min(), rows.max())
    values = (getattr(detection, key) for detection in detections)
    places = [np.inf if value is None else value for value in values]
    return list(np.clip(places, rows.min(), rows.max()))


def _mark_detections(
    axes: Axes, spectrum: Spectrum, detections: Sequence[Detection], heights: Sequence[float]
) -> None:
    ring: dict = {"color": _FOUND, "fillstyle": "none", "markersize": 11, "markeredgewidth": 1.5}
    for number, (detection, height) in enumerate(zip(detections, heights, strict=True), 1):
        point = _azimuth_on(spectrum, detection), height
        named = number <= MOST_NAMED_DETECTIONS
        label = f"{number}: {_describe(detection)}" if named else None
        axes.plot(*point, "o", label=label, clip_on=False, **ring)
        if named:
            axes.annotate(str(number), point, (10, 5), textcoords="offset points", bbox=_TAG)


def _azimuth_on(spectrum: Spectrum, detection: Detection) -> float:
    """Azimuth limits may run past 180°."""
    middle = (spectrum.azimuth_deg[0] + spectrum.azimuth_deg[-1]) / 2
    return (detection.azimuth_deg - middle + 180) % 360 + middle - 180


def _describe(detection: Detection) -> str:
    parts = []
    for quantity, unit, symbol in _QUANTITIES:
        if pair := measured(vars(detection), quantity, unit):
            parts.append(f"{quantity} {' ± '.join(filter(None, pair))}{symbol}")
    return ", ".join(parts).replace("-", "−")


def _draw_eigenvalues(axes: Axes, eigenvalues: Reals) -> None:
    relative = np.sort(eigenvalues)[::-1] / (eigenvalues.max() or 1)
    level_db = 10 * np.log10(np.maximum(relative, 10 ** (EIGENVALUE_FLOOR_DB / 10)))
    axes.plot(np.arange(1, len(level_db) + 1), level_db, "o", color=_CURVE, markersize=4)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    finish_axes(axes, "eigenvalue, largest first", "eigenvalue (dB from the largest)")
