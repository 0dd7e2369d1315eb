import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from pipeline.estimation.results import Spectrum
from pipeline.records import Detection
from sinks.plots.spectrum import draw_spectrum, plot_spectrum

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

AZIMUTHS = np.linspace(-90, 90, 181)
CURVE_DB = -np.abs(AZIMUTHS - 30) / 3
EIGENVALUES = np.array([1.0, 100.0, 10.0, -1e-9])
NEAR = Detection(30, 0.1, 12, 0.1, 5, 0.2, 3)
FAR = Detection(-15, 0.1, 40, 0.1, None, None, 3)


def marks(axes):
    return [line.get_xydata()[0].tolist() for line in axes.lines if line.get_marker() == "o"]


def test_detections_sit_on_the_curve_beside_the_sorted_eigenvalues():
    figure = draw_spectrum(Spectrum(AZIMUTHS, CURVE_DB), EIGENVALUES, [NEAR, FAR], "")
    curve, eigenvalues = figure.axes
    assert marks(curve) == [[30, 0], [-15, -15]]
    assert (curve.get_xlabel(), "dB" in curve.get_ylabel()) == ("azimuth (°)", True)
    assert eigenvalues.lines[0].get_ydata() == pytest.approx([0, -10, -20, -80])
    assert "range 5.00 ± 0.20 m" in figure.legends[0].get_texts()[0].get_text()


@pytest.mark.parametrize(
    ("rows", "label", "heights"),
    [
        ({"range_m": np.array([np.inf, 50, 10, 1])}, "range (m)", [5, 50]),
        ({"elevation_deg": np.array([0, 30, 60, 90])}, "elevation (°)", [12, 40]),
    ],
)
def test_an_image_marks_both_coordinates_and_far_sources_at_its_edge(rows, label, heights):
    spectrum = Spectrum(AZIMUTHS, np.tile(CURVE_DB, (4, 1)), **rows)
    image = draw_spectrum(spectrum, EIGENVALUES, [NEAR, FAR], "").axes[0]
    assert image.get_ylabel() == label
    assert marks(image) == [[30, heights[0]], [-15, heights[1]]]


def test_a_sector_behind_the_array_holds_its_detections():
    behind = Detection(-150, None, None, None, None, None, None)
    figure = draw_spectrum(Spectrum(AZIMUTHS + 180, CURVE_DB), EIGENVALUES, [behind], "")
    assert marks(figure.axes[0]) == [[210, 0]]


def test_no_detections_is_an_ordinary_result():
    figure = draw_spectrum(Spectrum(AZIMUTHS, CURVE_DB), np.zeros(4), [], "")
    assert figure.legends[0].get_texts()[0].get_text() == "no source was found"


def test_python_draws_on_given_axes_or_on_a_figure_that_pyplot_shows():
    pyplot.switch_backend("agg")
    given = Figure().subplots()
    assert plot_spectrum(Spectrum(AZIMUTHS, CURVE_DB), [NEAR], given) is given
    assert (marks(given), pyplot.get_fignums()) == ([[30, 0]], [])
    new = plot_spectrum(Spectrum(AZIMUTHS, CURVE_DB), [NEAR])
    assert pyplot.gcf() is new.figure
    assert "azimuth +30.00 ± 0.10°" in new.get_legend().get_texts()[0].get_text()
    pyplot.close(new.figure)


def test_a_scan_is_frequency_against_azimuth():
    signal = Detection(-120, 1.0, None, None, None, None, 9, 446.1e6, 200e3)
    (axes,) = draw_spectrum(None, None, [signal], "").axes
    assert (axes.get_ylabel(), marks(axes)) == ("frequency (MHz)", [[-120, 446.1]])
    across, upright = (bars.get_segments()[0] for bars in axes.collections)
    assert [*across[:, 0], *upright[:, 1]] == pytest.approx([-121.96, -118.04, 446.0, 446.2])
