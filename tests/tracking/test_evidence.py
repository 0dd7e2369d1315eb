"""What confirms a track, and how each part of a measurement's covariance is used."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from pipeline.estimation.results import Measurement
from pipeline.tracking.settings import TrackerSettings
from pipeline.tracking.tracker import Tracker
from tests.support.measurements import Seen, follow, ids_of


def first_shown_s(story, seconds):
    return next((time_s for time_s, _, tracks in follow(story, seconds) if tracks), None)


@pytest.mark.parametrize("period_s", [0.5, 2.5])
def test_a_sparse_beacon_is_confirmed_by_its_third_burst(period_s):
    def story(t):
        return [Seen(40, log_evidence=100)] if (t + 0.001) % period_s < 0.04 and t > 0.1 else []

    assert first_shown_s(story, 3.2 * period_s) == pytest.approx(3 * period_s, abs=0.011)


def test_a_faint_source_takes_as_many_looks_as_its_evidence_needs():
    """Seven looks that give 3 each make the 21 that are needed."""
    shown_s = first_shown_s(lambda t: [Seen(40, log_evidence=3)], 1)
    assert shown_s == pytest.approx(0.02 + 0.04 * 6)


def test_a_detection_that_the_evidence_is_against_makes_no_track():
    assert first_shown_s(lambda t: [Seen(40, log_evidence=-1)], 1) is None


def test_no_track_from_frequent_false_detections():
    """In each of four beams, the noise summed over a window passes a threshold now and then."""
    random, tracker = np.random.default_rng(0), Tracker(TrackerSettings())
    levels = sliding_window_view(random.standard_normal((5003, 4)), 4, axis=0).sum(axis=2)
    false = [[] for _ in levels]
    for hop, beam in np.argwhere(levels > np.quantile(levels, 1 - 0.04 / 4)):
        azimuth_deg, odds = 30 * beam - 60 + random.uniform(0, 10), 2.3 + random.exponential()
        false[hop].append(Seen(azimuth_deg, std_deg=3, log_evidence=odds).measurement())
    assert sum(map(len, false)) == 200
    assert not any(tracker.step(found, hop / 100, 0.04) for hop, found in enumerate(false))


@pytest.mark.parametrize("pause_s", [0, 0.2])
def test_radios_that_take_turns_keep_apart_though_the_arrays_error_is_wide(pause_s):
    def story(t):
        if t % 1.2 > 1.2 - pause_s:
            return []
        return [Seen(40 if t % 2.4 < 1.2 else 45, lasting_deg=1)]

    windows = list(follow(story, 4.7))
    live = [track for *_, tracks in windows for track in tracks if not track.coasting]
    assert {(track.id, round(track.azimuth_deg)) for track in live} == {(1, 40), (2, 45)}
    assert all(1 <= track.azimuth_std_deg < 1.01 for track in live)


def test_one_id_when_fading_draws_the_lasting_error_anew_in_each_window():
    random = np.random.default_rng(0)
    windows = follow(lambda t: [Seen(random.normal(), std_deg=0.01, lasting_deg=1)], 8, overlap=1)
    assert ids_of(windows) == {1}


def test_the_covariance_between_coordinates_is_used():
    """Two long thin error ellipses cross. Their diagonals alone would leave 0.2° after 20 looks."""
    tracker, long, thin = Tracker(TrackerSettings()), math.radians(1.4), math.radians(0.01)
    for look in range(20):
        along, across = np.array([[1, (-1) ** look, 0], [1, -((-1) ** look), 0]]) / math.sqrt(2)
        covariance = long**2 * np.outer(along, along) + thin**2 * np.outer(across, across)
        found = Measurement(long * along, covariance + np.diag([0, 0, np.inf]), 0.0)
        tracks = tracker.step([found], look * 0.04, 0.04)
    assert abs(tracks[0].azimuth_deg) < 0.01


def test_the_value_of_a_coordinate_that_was_not_measured_is_ignored():
    tracker, found = Tracker(TrackerSettings()), Seen(30).measurement()
    for look in range(20):
        wild = replace(found, place=found.place + np.array([0, 0, (-10.0) ** (4 * look + 1)]))
        tracks = tracker.step([wild], look * 0.04, 0.04)
    assert [(track.id, track.coasting, track.range_m) for track in tracks] == [(1, False, None)]


def test_errors_that_all_point_up_from_the_horizon_do_not_average_into_a_height():
    tracker = Tracker(TrackerSettings())
    for look in range(40):
        elevation_deg, std_deg = (3, 1.4) if look % 4 == 3 else (0, 2)
        found = Seen(10, elevation_deg, std_deg=std_deg).measurement()
        tracks = tracker.step([found], look * 0.04, 0.04)
    assert tracks[0].elevation_deg == 0
    assert 1.4 < tracks[0].elevation_std_deg < 2


def test_one_poor_fit_does_not_widen_the_bar_but_a_lasting_change_does():
    def story(t):
        return [Seen(0, lasting_deg=20 if 1 < t < 1.04 else 3 if t > 2 else 0.5)]

    bars = [(t, track.azimuth_std_deg) for t, _, tracks in follow(story, 3) for track in tracks]
    assert max(bar for t, bar in bars if t < 2) < 0.6
    assert bars[-1][1] == pytest.approx(3, rel=0.05)


def test_clear_detections_from_anywhere_make_no_track_and_hide_none():
    random = np.random.default_rng(0)

    def story(t):
        clicks = [Seen(random.uniform(-180, 180), std_deg=0.5)] * (random.random() < 0.2)
        return clicks + [Seen(40, std_deg=0.5)] * (t > 19.5)

    windows = list(follow(story, 20, overlap=1))
    assert ids_of(windows) == {1}
    assert windows[-1][2][0].azimuth_deg == pytest.approx(40, abs=1)


@pytest.mark.parametrize(("log_evidence", "shown"), [(100, 2), (10, 8)])
def test_with_long_windows_three_that_overlap_and_leave_no_doubt_are_enough(log_evidence, shown):
    tracker, found = Tracker(TrackerSettings()), Seen(40, log_evidence=log_evidence).measurement()
    assert [bool(tracker.step([found], hop / 4, 1.0)) for hop in range(9)].index(True) == shown
