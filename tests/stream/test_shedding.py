"""The worker's policy under overload, on a clock of the test's own."""

import pytest

from pipeline.stream.admission import Feed, Shedder
from pipeline.stream.messages import Header

FRAME_S = 0.004


def simulate(slowness, window_frames, gives_estimates=True):
    """A minute of frames, each taking `slowness` times its own length to work through."""
    shedder, now, unbroken = Shedder(), 0.0, 0
    lags, estimated_at, shed = [], [], 0
    for index in range(round(60 / FRAME_S)):
        now = max(now, index * FRAME_S)
        lag_s = now - index * FRAME_S
        if shedder.should_shed(lag_s, now):
            now, unbroken, shed = now + FRAME_S / 20, 0, shed + 1
            continue
        now, unbroken = now + slowness * FRAME_S, unbroken + 1
        is_full = gives_estimates and unbroken >= window_frames
        shedder.note_progress(1, is_full, window_frames)
        lags.append(lag_s)
        estimated_at += [now] * is_full
    return max(lags), estimated_at, shed


def test_a_worker_that_keeps_up_sheds_nothing():
    assert simulate(0.99, 10)[2] == 0


@pytest.mark.parametrize("slowness", [1.1, 3, 10])
def test_lag_is_bounded_and_estimates_keep_coming(slowness):
    worst_lag_s, estimated_at, _ = simulate(slowness, 10)
    assert worst_lag_s < 0.6
    assert {int(moment) for moment in estimated_at} >= set(range(60))


def test_a_window_longer_than_the_lag_limit_still_fills():
    _, estimated_at, shed = simulate(3, window_frames=250)
    assert shed > 0
    assert len(estimated_at) >= 15


def test_input_without_estimates_is_shed_too():
    assert simulate(3, 10, gives_estimates=False)[0] < 0.6


@pytest.mark.parametrize("drift", [-1e-4, 1e-4])
def test_lag_needs_no_common_clock(drift):
    header = Header(v=1, stream="roof", run="a", live=True, sent=0, clock_s=0.0)
    feed = Feed(b"", header)
    start = feed.heard_at
    for second in range(100_000):
        header.clock_s = 12_345 + second * (1 + drift)
        feed.observe_clock(start + second)
    assert feed.lag_s(start + second + 0.25) == pytest.approx(0.25, abs=0.002)
