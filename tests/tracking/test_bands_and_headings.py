"""Tracks in a scan, and tracks from an array that turns."""

import math

import numpy as np
import pytest

from pipeline.tracking.settings import TrackerSettings
from pipeline.tracking.tracker import Tracker
from tests.support.measurements import Seen, follow, ids_of

CHANNEL_HZ = 446e6


def talker(azimuth_deg, offset_hz, bandwidth_hz=12e3):
    return Seen(azimuth_deg, frequency_hz=CHANNEL_HZ + offset_hz, bandwidth_hz=bandwidth_hz)


def heard(windows):
    """Each id with the channel it was heard on, in kHz."""
    live = [track for *_, tracks in windows for track in tracks if not track.coasting]
    return {(track.id, round((track.frequency_hz - CHANNEL_HZ) / 1e3)) for track in live}


def test_neighbouring_channels_in_one_direction_take_turns_under_their_own_ids():
    windows = follow(lambda t: [talker(30, 0 if t % 1 < 0.5 else 12e3)], 2.2, scanned=True)
    assert heard(windows) == {(1, 0), (2, 12)}


def test_fifty_talkers_keep_their_ids_whatever_their_order():
    random = np.random.default_rng(0)
    talkers = [talker(10 * (channel % 3), 25e3 * channel) for channel in range(50)]
    windows = follow(lambda t: random.permutation(talkers)[:45], 2, overlap=1, scanned=True)
    ids, channels = zip(*heard(windows), strict=True)
    assert len(ids) == len(set(ids)) == len(set(channels)) == 50


def test_two_sources_share_a_channel():
    windows = follow(lambda t: [talker(30, 0), talker(50, 0)], 0.5, scanned=True)
    assert heard(windows) == {(1, 0), (2, 0)}


def test_a_bare_carrier_keeps_its_id_as_it_drifts_through_a_pause():
    def story(t):
        return [] if 1 < t < 3 else [talker(30, 1500 * t, bandwidth_hz=2e3)]

    windows = list(follow(story, 4, scanned=True))
    assert ids_of(windows) == {1}
    assert windows[-1][2][0].frequency_hz == pytest.approx(CHANNEL_HZ + 6000, abs=300)


def test_outside_a_scan_the_band_is_reported_but_tells_nothing_apart():
    """The receiver retunes, or a wideband source moves about in the spectrum."""
    windows = follow(lambda t: [talker(30, 0 if t < 0.5 else 5e6)], 1)
    assert heard(windows) == {(1, 0), (1, 5000)}


def turning(t):
    """A quarter turn through north, in two seconds."""
    return (320 + 45 * min(max(t - 0.5, 0), 2)) % 360


@pytest.mark.parametrize("elevation_deg", [None, 10, 80])
def test_a_turn_neither_moves_nor_breaks_a_track_heard_or_silent(elevation_deg):
    def story(t):
        bearings = [100] if 0.4 < t < 2.6 else [100, 250]
        return [Seen(turning(t) - bearing, elevation_deg) for bearing in bearings]

    windows = list(follow(story, 3, heading=turning))
    assert ids_of(windows) == {1, 2}
    for time_s, _, tracks in windows[20:]:
        for track, bearing in zip(tracks, (100, 250), strict=True):
            error = math.remainder(turning(time_s) - track.azimuth_deg - bearing, 360)
            assert abs(error) * math.cos(math.radians(elevation_deg or 0)) < 0.5
    assert windows[150][2][1].azimuth_rate_deg_s == pytest.approx(45, abs=1)


@pytest.mark.parametrize(
    "heading",
    [
        lambda t: turning(math.floor(t)),
        lambda t: turning(t - 0.3),
        lambda t: None if t < 1 or 1.5 < t < 2 else turning(t),
    ],
    ids=["once a second", "late", "lost at times"],
)
def test_a_poor_heading_does_not_break_a_track(heading):
    assert ids_of(follow(lambda t: [Seen(turning(t) - 100, std_deg=0.3)], 4, heading=heading)) == {
        1
    }


def test_a_key_click_leaves_no_mark_on_the_band():
    def story(t):
        return [talker(30, -16e3, 200e3) if t < 0.06 else talker(30, 0)]

    track = next(tracks[0] for *_, tracks in follow(story, 1, scanned=True) if tracks)
    assert (track.frequency_hz, track.bandwidth_hz) == (CHANNEL_HZ, 12e3)


def test_when_a_scan_begins_a_blend_ends_and_a_true_track_goes_on():
    tracker = Tracker(TrackerSettings())
    for look in range(5):
        whole = [talker(azimuth, 0, 2.4e6).measurement() for azimuth in (30, 100)]
        tracker.step(whole, 0.04 * look, 0.04)
    (track,) = tracker.step([talker(30, 500e3).measurement()], 0.2, 0.04, scanned=True)
    assert (track.id, track.frequency_hz, track.bandwidth_hz) == (1, CHANNEL_HZ + 500e3, 12e3)
