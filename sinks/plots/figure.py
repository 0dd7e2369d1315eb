"""What all the pictures share. Figures are made without pyplot, so no display is ever sought."""

import io
import warnings

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

AZIMUTH_LABEL = "azimuth (°)"
ELEVATION_LABEL = "elevation (°)"
RANGE_LABEL = "range (m)"

# Okabe and Ito's colours in the order of the live page, with black for their yellow, which white
# paper swallows.
COLOURS = ("#e69f00", "#56b4e9", "#009e73", "#000000", "#cc79a7", "#d55e00", "#0072b2")
# Standard deviations that hold 95% of a Gaussian in one dimension.
INTERVAL_95 = 1.96

_LONGEST_TITLE = 100


def new_figure(title: str, height_inches: float) -> Figure:
    figure = Figure(figsize=(11, height_inches), dpi=130, layout="constrained")
    figure.suptitle(legible(title), parse_math=False)
    return figure


def legible(name: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in name[:_LONGEST_TITLE])


def colour_of(number: int) -> str:
    """Of the track or fix with this id."""
    return COLOURS[(number - 1) % len(COLOURS)]


def finish_axes(axes: Axes, x_label: str, y_label: str) -> None:
    axes.set(xlabel=x_label, ylabel=y_label, axisbelow=True)
    axes.grid(color="0.9")
    axes.spines[["top", "right"]].set_visible(False)


def use_logarithmic_y(axes: Axes, low: float, high: float) -> None:
    axes.set(yscale="log", ylim=(low, high))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())


def render(figure: Figure, extension: str) -> bytes:
    image = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes, which says as much.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(image, format=extension)
    return image.getvalue()
