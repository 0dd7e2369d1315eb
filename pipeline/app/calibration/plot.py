"""The left-out error against azimuth, before and after calibration."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pipeline.app.calibration.campaign import Campaign
from pipeline.app.calibration.report import MODEL_NAMES
from pipeline.calibration.coverage import coverage_of, uncovered
from pipeline.calibration.learning import Learned
from pipeline.calibration.models import GAINS, IDEAL
from pipeline.calibration.signatures import Signatures
from pipeline.model.places import AZIMUTH, wrap_angle
from sinks.plots.figure import AZIMUTH_LABEL, COLOURS, finish_axes, new_figure

_MOST_BANDS = 4


def error_figure(campaign: Campaign, results: list[Learned]) -> Figure:
    """A row for each of a few frequencies. The chosen model has its own panel and scale."""
    shown = np.unique(np.linspace(0, len(results) - 1, _MOST_BANDS).round().astype(int))
    figure = new_figure(f"{campaign.table.name}: error at places left out", 1 + 3.2 * len(shown))
    for panels, band in zip(figure.subplots(len(shown), 2, squeeze=False), shown, strict=True):
        signatures, learned = campaign.bands[band], results[band]
        for axes, models in zip(panels, ((IDEAL, GAINS), (learned.model,)), strict=True):
            _draw(axes, signatures, learned, models)
        panels[0].set_title(f"before, at {signatures.frequency_hz:.9g} Hz")
        panels[1].set_title("after")
    return figure


def _draw(axes: Axes, signatures: Signatures, learned: Learned, models: tuple[str, ...]) -> None:
    azimuths = np.degrees(wrap_angle(signatures.places[:, AZIMUTH]))
    axes.axhline(0, color="0.5", linewidth=0.8)
    for model in models:
        errors, colour = learned.errors[model], COLOURS[list(MODEL_NAMES).index(model)]
        label = f"{MODEL_NAMES[model]}: {errors.rms_deg:.2f}° RMS"
        axes.plot(azimuths[learned.rows], errors.offsets_deg, "o", c=colour, ms=4, label=label)
    label = "uncovered"
    for start, end in uncovered(coverage_of(signatures.places[learned.rows])):
        for low, high in [(start, end)] if start < end else [(start, 180), (-180, end)]:
            axes.axvspan(low, high, color="0.92", zorder=0, label=label)
            label = "_"
    wrong = [outlier.row for outlier in learned.outliers if outlier.azimuth_deg is not None]
    for number, row in enumerate(wrong):
        axes.axvline(azimuths[row], color=COLOURS[5], ls=":", label="_" * number + "mislabelled")
    axes.set(xlim=(-185, 185), xticks=range(-180, 181, 60))
    finish_axes(axes, AZIMUTH_LABEL, "azimuth error (°)")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, frameon=False)
