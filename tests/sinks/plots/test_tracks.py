import math

import numpy as np
import pytest

from sinks.plots import series
from sinks.plots.figure import render
from sinks.plots.series import series_of
from sinks.plots.tracks import draw_tracks
from tests.support.web_messages import estimate, track

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def log(*moments, **others):
    return [
        estimate(*tracks, detections=[], time_s=0.5 * index, end_sample=100 * index) | others
        for index, tracks in enumerate(moments)
    ]


def picture(estimates, title="a log"):
    figure = draw_tracks(series_of(estimates), title)
    *panels, plan = figure.axes
    return figure, {axes.get_ylabel(): axes for axes in panels}, plan


def track_line(axes):
    return next(line for line in axes.lines if line.get_color() == "#e69f00")


def test_azimuth_and_range_have_units_and_95_percent_bands():
    _, panels, _ = picture(log([track(1, 10, 4)], [track(1, 20, 6)]))
    assert list(panels) == ["azimuth (°)", "range (m)"]
    assert panels["range (m)"].get_xlabel() == "time (s)"
    for label, ends, margin in (("azimuth (°)", (10, 20), 0.392), ("range (m)", (4, 6), 0.098)):
        assert track_line(panels[label]).get_xydata().tolist() == [[0, ends[0]], [0.5, ends[1]]]
        band = panels[label].collections[-1].get_paths()[0].vertices[:, 1]
        assert (band.min(), band.max()) == pytest.approx((ends[0] - margin, ends[1] + margin))


def test_the_map_has_boresight_up_positive_azimuth_left_and_ground_range():
    figure, panels, plan = picture(log([track(1, 30, 4, elevation_deg=60)]))
    figure.draw_without_rendering()
    assert "elevation (°)" in panels
    ((azimuth, distance),) = track_line(plan).get_xydata()
    right, up = plan.transData.transform((azimuth, distance)) - plan.transData.transform((0, 0))
    assert (math.degrees(math.atan2(-right, up)), distance) == pytest.approx((30, 2))


def test_a_far_track_through_180_degrees_without_a_sample_rate():
    _, panels, _ = picture(log([track(1, 179, None)], [track(1, -179, None)], time_s=None))
    (azimuth,) = panels.values()
    assert azimuth.get_xlabel() == "end of window (samples)"
    np.testing.assert_equal(track_line(azimuth).get_ydata(), [179, np.nan, -179])


def test_an_id_that_returns_after_a_restart_or_an_absence_is_a_new_line():
    estimates = log([track()], [track()], [], [track()], run="a") + log([track()], run="b")
    assert [len(table) for _, table in series_of(estimates).tracks] == [2, 1, 1]


def test_a_long_log_is_thinned_evenly(monkeypatch):
    monkeypatch.setattr(series, "MOST_ESTIMATES", 100)
    ((_, table),) = series_of(iter(log(*[[track()]] * 1000))).tracks
    np.testing.assert_equal(table["time"], np.arange(0, 500, 8))


def test_an_empty_log_draws_and_its_title_stays_text():
    figure, _, _ = picture(log([]), "$\\nonsense$ <b> 屋根\x1b")
    svg = render(figure, "svg").decode()
    assert "No source was found." in svg
    assert "<b>" not in svg
    assert "\x1b" not in svg
