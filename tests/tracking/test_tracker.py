"""Short stories, told with made-up measurements."""

import math
from dataclasses import astuple, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.errors import ArraylocError
from pipeline.estimation.results import Measurement
from pipeline.tracking.settings import TrackerSettings
from pipeline.tracking.tracker import Tracker
from tests.support.measurements import WINDOW, Seen, direction, follow, ids_of


def final_tracks(story, seconds, **options):
    *_, (time_s, _, tracks) = follow(story, seconds, **options)
    return time_s, tracks


@pytest.mark.parametrize("overlap", [1, 4, 16])
def test_a_track_shows_with_the_third_window_that_shares_no_snapshots(overlap):
    shown = [bool(tracks) for *_, tracks in follow(lambda t: [Seen(10)], 0.2, overlap=overlap)]
    assert shown.index(True) == 2 * overlap


def test_a_track_carries_rates_position_and_age():
    def story(t):
        return [Seen(20 + 5 * t, 30 - 2 * t, 1 / (4 + 0.5 * t), 0.01, 1e-4, snr_db=7)]

    time_s, (track,) = final_tracks(story, 2)
    assert track.azimuth_rate_deg_s == pytest.approx(5, abs=0.2)
    assert track.elevation_rate_deg_s == pytest.approx(-2, abs=0.2)
    assert track.range_rate_m_s == pytest.approx(0.5, abs=0.05)
    point = (4 + 0.5 * time_s) * direction(20 + 5 * time_s, 30 - 2 * time_s)
    assert (track.x_m, track.y_m, track.z_m) == pytest.approx(point, abs=0.01)
    assert track.age_s == pytest.approx(1.99)
    assert track.snr_db == pytest.approx(7)
    assert not track.coasting


def test_what_was_not_measured_is_none():
    _, (track,) = final_tracks(lambda t: [Seen(10, snr_db=None)], 0.5, timed=False)
    known = {name for name, value in vars(track).items() if value is not None}
    assert known == {"id", "azimuth_deg", "azimuth_std_deg", "coasting"}


def test_a_vertical_line_follows_elevation_alone():
    tracks = steady_tracks(Measurement(np.array([0, 0.5, 0]), np.diag([np.inf, 1e-6, np.inf]), 0.0))
    assert [(t.elevation_deg, t.azimuth_std_deg) for t in tracks] == [
        (pytest.approx(math.degrees(0.5)), None)
    ]


def test_many_windows_reveal_a_range_that_no_single_one_does():
    windows = list(follow(lambda t: [Seen(0, None, 0.01, inverse_range_std=0.005)], 8))
    assert np.mean([found[0].detection().range_m is None for _, found, _ in windows]) > 0.95
    assert windows[-1][2][0].range_m == pytest.approx(100, rel=0.4)


def steady_tracks(measurement):
    tracker = Tracker(TrackerSettings())
    return [tracker.step([measurement], window / 10, 0.1) for window in range(200)][-1]


def test_a_misfit_does_not_average_out_nor_hide_a_clear_curvature():
    found = Seen(10, 60, 0.5, std_deg=1, inverse_range_std=0.2).measurement()
    lasting = 0.81 * found.covariance
    (track,) = steady_tracks(replace(found, lasting_covariance=lasting, curved=True))
    assert 0.9 < track.elevation_std_deg < 1
    assert 1.8 < track.azimuth_std_deg < 2
    assert track.range_m == pytest.approx(2)
    assert 0.72 < track.range_std_m < 0.8


def test_noise_forced_into_a_detection_makes_no_track():
    assert steady_tracks(replace(Seen(10).measurement(), significant=False)) == ()


def test_a_vanished_source_coasts_with_growing_error_bars_and_expires():
    windows = follow(lambda t: [Seen(5 * t)] if t < 1 else [], 3, coast_s=1.5)
    coasted = [(t, tracks[0]) for t, _, tracks in windows if t >= 1 and tracks]
    assert all(track.coasting for _, track in coasted)
    assert all(abs(track.azimuth_deg - 5 * t) < 2 * track.azimuth_std_deg for t, track in coasted)
    assert np.all(np.diff([track.azimuth_std_deg for t, track in coasted if t > 1.06]) > 0)
    assert coasted[-1][0] == pytest.approx(2.5, abs=0.02)


@pytest.mark.parametrize("elevation_deg", [None, 0, 70])
def test_one_id_across_180_degrees(elevation_deg):
    windows = list(follow(lambda t: [Seen(160 + 20 * t, elevation_deg)], 2))
    assert ids_of(windows) == {1}
    for time_s, _, (track,) in windows[20:]:
        assert -180 < track.azimuth_deg <= 180
        assert abs(math.remainder(track.azimuth_deg - 160 - 20 * time_s, 360)) < 1


@pytest.mark.parametrize("miss", [0.0, 0.002, 0.05])
def test_one_id_for_a_source_passing_overhead(miss):
    def point(t):
        return np.array([0.4 * (t - 2), miss, 1])

    def story(t):
        x, y, z = point(t)
        return [Seen(*np.degrees([math.atan2(y, x), math.atan2(z, math.hypot(x, y))]))]

    windows = list(follow(story, 4))
    assert ids_of(windows) == {1}
    for time_s, _, (track,) in windows[20:]:
        toward = direction(track.azimuth_deg, track.elevation_deg)
        assert math.dist(toward, point(time_s) / np.linalg.norm(point(time_s))) < math.radians(0.4)
        assert not track.coasting


def test_one_id_from_the_far_field_to_the_near():
    windows = list(follow(lambda t: [Seen(10, None, 1 / (1001 - 250 * t))], 3.98))
    assert ids_of(windows) == {1}
    assert windows[20][2][0].range_m is None
    assert windows[-1][2][0].range_m == pytest.approx(1001 - 250 * windows[-1][0], rel=0.2)


def test_one_id_for_a_source_that_darts_out_of_the_far_field():
    def story(t):
        return [Seen(10, None, max(t - 1, 0) / 3, std_deg=0.005, inverse_range_std=3e-4)]

    assert ids_of(follow(story, 2)) == {1}


def test_a_burst_from_another_range_gets_a_new_id():
    def story(t):
        return [Seen(10, None, 1 / 5)] if t < 0.5 else [Seen(10, None, 1 / 10)] if t > 1 else []

    assert ids_of(follow(story, 1.5)) == {1, 2}


def test_sources_at_one_angle_are_told_apart_by_range():
    _, tracks = final_tracks(lambda t: [Seen(10, None, 0.5), Seen(10, None, 0.1)], 1)
    assert [track.range_m for track in tracks] == pytest.approx([2, 10], rel=0.05)


@pytest.mark.parametrize("rate_deg_s", [0, 5])
@pytest.mark.parametrize("period_s", [0.2, 1, 2.5])
def test_a_source_on_a_fifth_of_the_time_keeps_its_id(period_s, rate_deg_s):
    def story(t):
        return [Seen(rate_deg_s * t)] if (t + 0.001) % period_s < period_s / 5 else []

    assert ids_of(follow(story, 6 * period_s + 1)) == {1}


def test_a_source_that_seems_still_in_each_burst_gets_its_rate_from_the_pauses():
    def story(t):
        return [Seen(1.5 * t, std_deg=0.2)] if t % 1 < 0.15 else []

    _, (track,) = final_tracks(story, 5.1)
    assert (track.id, track.azimuth_rate_deg_s) == (1, pytest.approx(1.5, abs=0.6))


@pytest.mark.parametrize(("pause_s", "apart_deg"), [(0, 3), (0.8, 4), (2.5, 10)])
def test_a_burst_from_elsewhere_gets_a_new_id(pause_s, apart_deg):
    def story(t):
        return [Seen(0)] if t < 0.4 else [Seen(apart_deg)] if t > 0.4 + pause_s else []

    _, (old, new) = final_tracks(story, 0.7 + pause_s)
    assert (old.id, old.coasting, new.id) == (1, True, 2)
    assert new.azimuth_deg == pytest.approx(apart_deg, abs=0.3)


def test_an_outlier_at_the_end_of_a_burst_does_not_send_the_track_off():
    def story(t):
        return [Seen(0.7 if t > 0.96 else 0)] if t < 1 else []

    _, (track,) = final_tracks(story, 2.5, overlap=1)
    assert abs(track.azimuth_deg) < 1


def test_a_faint_vague_detection_does_not_capture_a_strong_track():
    def story(t):
        return [Seen(18, std_deg=4, snr_db=-30)] if 1 < t < 1.04 else [Seen(0)]

    windows = list(follow(story, 1.5))
    assert ids_of(windows) == {1}
    assert all(abs(track.azimuth_deg) < 0.3 for *_, tracks in windows for track in tracks)


@pytest.mark.parametrize(("change_db", "lasting_s"), [(-30, 9), (30, 9), (140, 0.04)])
def test_a_change_of_power_keeps_the_id(change_db, lasting_s):
    windows = list(follow(lambda t: [Seen(5 * t, snr_db=change_db * (0 < t - 1 < lasting_s))], 2))
    assert ids_of(windows) == {1}
    assert windows[-1][2][0].snr_db == pytest.approx(change_db * (lasting_s > 1), abs=0.5)


def test_acceleration_sets_how_far_an_unseen_source_may_have_gone():
    def story(t):
        return [Seen(0)] if t < 0.4 else [Seen(4)] if t > 1.2 else []

    assert ids_of(follow(story, 1.5, acceleration_deg_s2=10)) == {1}


def test_a_track_does_not_slide_onto_its_neighbour():
    def story(t):
        return [Seen(1), Seen(0)] if t < 1 else [Seen(1)]

    for time_s, _, tracks in follow(story, 5):
        if time_s > 1:
            assert tracks[0].azimuth_deg == pytest.approx(1, abs=0.3)
            assert [(t.id, t.coasting) for t in tracks] == [(1, False), (2, True)][: len(tracks)]
    assert len(tracks) == 1


def test_the_assignment_is_optimal_rather_than_greedy():
    """Both tracks are nearest to the sighting at 0.55°, and the second is the nearer."""
    tracker = Tracker(TrackerSettings())
    for window, angles in enumerate([(0, 1)] * 5 + [(1.6, 0.55)]):
        found = [Seen(angle).measurement() for angle in angles]
        tracks = tracker.step(found, window * 0.04, 0.04)
    assert not any(track.coasting for track in tracks)
    assert 0 < tracks[0].azimuth_deg <= 0.55
    assert 1 < tracks[1].azimuth_deg <= 1.6


@pytest.mark.parametrize(
    ("rate_deg_s", "merged_within_deg", "contrast_db"), [(10, 4, 0), (4, 4, 6), (0.7, 3, 0)]
)
def test_crossing_sources_keep_their_ids_through_a_merge(
    rate_deg_s, merged_within_deg, contrast_db
):
    crossing_s = 1.3 * merged_within_deg / rate_deg_s + 0.3
    powers = np.array([1, 10 ** (-contrast_db / 10)])

    def angles(t):
        return np.array([1, -1]) * rate_deg_s * (t - crossing_s)

    def story(t):
        first, second = angles(t)
        if abs(first - second) > merged_within_deg:
            return [Seen(first), Seen(second, snr_db=-contrast_db)]
        return [Seen(angles(t) @ powers / powers.sum(), snr_db=10 * math.log10(powers.sum()))]

    runs = 2 * math.ceil(rate_deg_s) + 2
    kept = 0
    for seed in range(runs):
        time_s, tracks = final_tracks(story, 2 * crossing_s, seed=seed)
        found = {track.id: track.azimuth_deg for track in tracks}
        kept += found == pytest.approx(dict(enumerate(angles(time_s), start=1)), abs=0.5)
    assert kept >= 0.95 * runs


def test_a_pair_that_is_resolved_only_at_times_stays_two_tracks():
    def story(t):
        return [Seen(-1), Seen(1)] if t % 1 < 0.4 else [Seen(0, snr_db=3)]

    for *_, tracks in list(follow(story, 5))[20:]:
        for track, truth in zip(tracks, (-1, 1), strict=True):
            assert abs(track.azimuth_deg - truth) < 4 * track.azimuth_std_deg


MOTIONS = {
    "still": lambda t: 10.0,
    "steady": lambda t: -50 + 5 * t,
    "weaving": lambda t: 25 * math.sin(t / 3),
    "darting": lambda t: 20 * abs(t % 4 - 2),
}


@pytest.mark.parametrize("overlap", [1, 4])
@pytest.mark.parametrize("std_deg", [0.5, 0.05])
@pytest.mark.parametrize("motion", MOTIONS.values(), ids=MOTIONS)
def test_tracks_beat_detections_and_their_error_bars_are_honest(motion, std_deg, overlap):
    windows = list(follow(lambda t: [Seen(motion(t), std_deg=std_deg)], 30, overlap=overlap))
    assert ids_of(windows) == {1}
    errors, bars = np.transpose(
        [(k.azimuth_deg - motion(t), k.azimuth_std_deg) for t, _, tracks in windows for k in tracks]
    )
    assert np.sqrt(np.mean(errors**2)) < 0.95 * std_deg
    assert np.mean(np.abs(errors) < 1.96 * bars) > 0.9
    assert np.median(np.abs(errors) / bars) > 0.4  # a true Gaussian bar gives 0.67


def test_windows_that_nearly_coincide_give_a_smooth_track_with_honest_bars():
    """The source moves by one standard deviation in each hop."""
    windows = list(follow(lambda t: [Seen(20 * t, std_deg=0.05)], 3, overlap=16))[40:]
    errors, bars = np.transpose(
        [(track.azimuth_deg - 20 * t, track.azimuth_std_deg) for t, _, (track,) in windows]
    )
    assert np.sqrt(np.mean(errors**2)) < 0.7 * 0.05
    assert np.mean(np.abs(errors) < 1.96 * bars) > 0.9


@pytest.mark.parametrize("coast_s", [0, 0.004])
def test_a_source_in_view_does_not_expire_between_runs_of_the_filter(coast_s):
    windows = list(follow(lambda t: [Seen(10)], 0.2, overlap=16, coast_s=coast_s))[40:]
    assert {tuple(track.id for track in tracks) for *_, tracks in windows} == {(1,)}


@pytest.mark.parametrize("hop", range(100, 104))
@pytest.mark.parametrize("after", [[], [Seen(30)]])
def test_a_change_shows_at_once_however_short_the_hop(hop, after):
    windows = follow(lambda t: after if t > 0.019 + hop / 400 else [Seen(0)], 0.27, overlap=16)
    assert [track.coasting for *_, (track,) in list(windows)[hop - 1 : hop + 1]] == [False, True]


@pytest.mark.parametrize("window_s", [1e-6, 1e-3, 10])
def test_any_time_scale(window_s):
    def story(t):
        return [Seen(30 * math.sin(t / window_s / 20))]

    windows = list(follow(story, 150 * window_s, rate_hz=WINDOW / window_s))
    assert ids_of(windows) == {1}
    assert not any(track.coasting for *_, tracks in windows for track in tracks)


def test_a_hop_longer_than_the_coasting_time_still_makes_a_track():
    tracker = Tracker(TrackerSettings(coast_s=0))
    shown = [tracker.step([Seen(5).measurement()], s, 10) for s in range(0, 5000, 1000)]
    assert [[track.id for track in tracks] for tracks in shown] == [[], [], [1], [1], [1]]


@pytest.mark.parametrize(("resume", "last_id"), [(30, 1), (300, 2), (0, 2)])
def test_a_track_outlives_a_short_gap_but_not_a_long_one_or_a_restart(resume, last_id):
    tracker = Tracker(TrackerSettings())
    for window in [*range(10), *range(resume, resume + 5)]:
        found = [Seen(5).measurement()]
        tracks = tracker.step(found, window * 0.04, 0.04)
    assert [track.id for track in tracks] == [last_id]


variances = st.sampled_from([0.0, 1e-12, 1e-4, 10.0, 1e30, math.inf, math.nan])
measurements = st.builds(
    lambda place, diagonal, snr_db: Measurement(np.array(place), np.diag(diagonal), snr_db),
    st.tuples(
        st.sampled_from([-math.pi, 0.0, 0.01, math.pi]),
        st.sampled_from([-math.pi / 2, 0.0, 0.3, math.pi / 2]),
        st.sampled_from([-0.1, 0.0, 20.0]),
    ),
    st.tuples(variances, variances, variances),
    st.sampled_from([None, -100.0, 0.0, 140.0]),
)


@given(st.lists(measurements, min_size=1, max_size=8), st.randoms(use_true_random=True))
def test_tracks_are_finite_and_in_range_whatever_is_measured(pool, random):
    tracker = Tracker(TrackerSettings())
    for start in range(0, 1000, 50):
        found = [measurement for measurement in pool if random.random() < 0.7]
        tracks = tracker.step(found, start / 1e3, 0.1)
        assert [track.id for track in tracks] == sorted({track.id for track in tracks})
        for track in tracks:
            assert all(value is None or math.isfinite(value) for value in astuple(track))
            assert -180 < track.azimuth_deg <= 180
            assert abs(track.elevation_deg or 0) <= 90


@pytest.mark.parametrize("wrong", [{"coast_s": -1}, {"acceleration_deg_s2": math.nan}])
def test_impossible_settings_are_refused(wrong):
    with pytest.raises(ArraylocError, match="Give"):
        TrackerSettings(**wrong)
