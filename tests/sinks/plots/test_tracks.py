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


def test_restarted_runs_lie_end_to_end_unless_their_clock_goes_on():
    runs = log([track()], [track()], run="a") + log([track()], [track()], run="b")
    runs.append(runs[-1] | {"run": "c", "time_s": 4.0})
    found = series_of(runs)
    assert [table["time"].tolist() for _, table in found.tracks] == [[0, 0.5], [1, 1.5], [5]]
    assert found.restarts == [1, 5]


def test_a_scan_gets_frequency_against_azimuth():
    signals = [track(n, 10 * n, None, frequency_hz=446e6 + 1e5 * n) for n in (1, 2)]
    *_, beside = picture(log(signals))
    assert (beside.get_xlabel(), beside.get_ylabel()) == ("azimuth (°)", "frequency (MHz)")
    dots = [line.get_xydata().tolist() for line in beside.lines if line.get_marker() == "o"]
    assert dots == [[[10, 446.1]], [[20, 446.2]]]


def test_a_long_log_is_thinned_evenly(monkeypatch):
    monkeypatch.setattr(series, "MOST_ESTIMATES", 100)
    ((_, table),) = series_of(iter(log(*[[track()]] * 1000))).tracks
    np.testing.assert_equal(table["time"], [*np.arange(0, 500, 8), 499.5])


def test_an_empty_log_draws_and_its_title_stays_text():
    figure, _, _ = picture(log([]), "$\\nonsense$ <b> 屋根\x1b")
    svg = render(figure, "svg").decode()
    assert "No source was found." in svg
    assert "<b>" not in svg
    assert "\x1b" not in svg
