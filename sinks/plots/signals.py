"""A scan's signals: frequency against azimuth."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pipeline.stream.messages import Message
from sinks.plots.figure import AZIMUTH_LABEL, INTERVAL_95, colour_of, finish_axes
from sinks.wording import frequency_unit

MOST_NAMED_SIGNALS = 60


def draw_signals(axes: Axes, signals: Sequence[Message], dots: np.ndarray | None = None) -> None:
    """Each detection or track is a cross: its band upright, and its 95% interval across.

    `dots` is a table of further detections, for the background.
    """
    signals = [signal for signal in signals if signal.get("frequency_hz") is not None]
    highest_hz = max((signal["frequency_hz"] for signal in signals), default=0)
    if dots is not None:
        highest_hz = np.nanmax(dots["frequency_hz"], initial=highest_hz)
    scale, unit = frequency_unit(highest_hz)
    if dots is not None:
        points = dots["azimuth_deg"], dots["frequency_hz"] / scale
        axes.plot(*points, ".", color="0.65", markersize=2, rasterized=True)
    for number, signal in enumerate(signals, 1):
        point = signal["azimuth_deg"], signal["frequency_hz"] / scale
        axes.errorbar(
            *point,
            xerr=min(180, INTERVAL_95 * abs(signal.get("azimuth_std_deg") or 0)),
            yerr=abs(signal["bandwidth_hz"] or 0) / 2 / scale,
            fmt="o",
            markersize=4,
            color=colour_of(signal.get("id", 7)),
        )
        if len(signals) <= MOST_NAMED_SIGNALS:
            name = str(signal.get("id", number))
            axes.annotate(name, point, (4, 3), textcoords="offset points", fontsize="small")
    span = 180 if np.abs(axes.get_xlim()).max() > 100 else 90
    axes.set_xlim(-span * 1.03, span * 1.03)
    axes.xaxis.set_major_locator(MaxNLocator(7, steps=(3, 6, 9, 10)))
    axes.ticklabel_format(axis="y", useOffset=False, style="plain")
    finish_axes(axes, AZIMUTH_LABEL, f"frequency ({unit})")
