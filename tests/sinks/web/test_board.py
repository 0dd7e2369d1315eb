import math

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sinks.web.board import MAX_STREAMS, Board, Cursor
from tests.support.messages import fix, pose
from tests.support.web_messages import estimate, status, track, view


class Clock:
    now_s = 100.0

    def __call__(self):
        return self.now_s


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def board(clock):
    return Board(clock)


def condition(board):
    return board.news(Cursor())["condition"]


def test_a_stream_waits_lives_falls_silent_recovers_and_ends(board, clock):
    story = [
        (status("waiting"), "waiting"),
        (estimate(), "live"),
        (status("silent"), "stale"),
        (estimate(), "live"),
        (status("ended"), "ended"),
    ]
    assert condition(board) == "waiting"
    for message, expected in story:
        clock.now_s += 0.5
        board.add(message)
        assert condition(board) == expected
    clock.now_s += 1000
    assert condition(board) == "ended"


def test_a_vanished_worker_turns_stale(board, clock):
    board.add(estimate())
    clock.now_s += 2.9
    assert condition(board) == "live"
    clock.now_s += 0.2
    assert condition(board) == "stale"


def test_a_long_hop_is_not_stale_but_an_overdue_estimate_is(board, clock):
    conditions = []
    for second in range(40):
        clock.now_s += 1
        board.add(status())
        if second in (0, 10):
            board.add(estimate())
        conditions.append(condition(board))
    assert set(conditions[10:30]) == {"live"}
    assert set(conditions[31:]) == {"stale"}


def test_a_browser_gets_each_moment_once_and_a_newcomer_gets_them_all(board, clock):
    cursor, seen = Cursor(), []
    for step in range(5):
        clock.now_s += 0.1
        board.add(estimate(track(azimuth_deg=step)))
        for _ in range(2):
            seen += [mark.places[0][1] for mark in board.news(cursor)["marks"]]
    assert seen == [0, 1, 2, 3, 4]
    assert len(board.news(Cursor())["marks"]) == 5


def test_a_restarted_worker_does_not_continue_old_trails(board, clock):
    cursor = Cursor()
    board.add(estimate(track(azimuth_deg=10), run="first"))
    board.add(status("ended", run="first"))
    board.news(cursor)
    clock.now_s += 1
    board.add(estimate(track(azimuth_deg=-50), run="second"))
    news = board.news(cursor)
    assert (news["fresh"], news["condition"]) == (True, "live")
    assert [mark.places[0][1] for mark in news["marks"]] == [-50]


def test_memory_is_bounded_in_time_and_in_streams(board, clock):
    row, sizes = view(), []
    for _ in range(2):
        for _ in range(2000):
            clock.now_s += 1 / 32
            board.add(estimate(track()))
            board.add(row)
        news = board.news(Cursor())
        sizes.append((len(news["rows"]), len(news["marks"])))
    assert sizes[0] == sizes[1]
    assert news["rows"][-1].at_s - news["rows"][0].at_s >= news["span_s"]

    for number in range(3 * MAX_STREAMS):
        clock.now_s += 0.01
        board.add(estimate(stream=f"passing {number}"))
        board.add(estimate())
    names = [stream["name"] for stream in board.news(Cursor())["streams"]]
    assert len(names) == MAX_STREAMS
    assert "roof" in names


def test_a_narrow_peak_survives_a_fine_spectrum(board):
    spectrum_db = [-20.0] * 7200
    spectrum_db[3607], spectrum_db[:10] = 0.0, [-math.inf, math.nan] * 5
    board.add(view(spectrum_db=spectrum_db))
    levels = board.news(Cursor())["rows"][0].levels
    assert (len(levels), levels[0], levels[359], levels[360], levels[361]) == (720, 255, 80, 0, 80)


def test_a_burst_between_two_views_still_colours_its_band(board, clock):
    burst = {"azimuth_deg": -90.0, "frequency_hz": 130.0, "bandwidth_hz": 20.0}
    quiet = view(band_hz=[100, 200], power_db=[-50] * 10 + [-40])
    for message in (estimate(detections=[burst]), estimate(), quiet, estimate(), quiet):
        clock.now_s += 0.1
        board.add(message)
    first, second = board.news(Cursor())["band_rows"]
    assert list(first.directions) == [255] * 2 + [135] * 3 + [255] * 6
    assert (set(second.directions), second.top_db, second.levels[0]) == ({255}, -40, 20)


def test_a_fuser_is_shown_first_and_is_live_without_a_fix(board):
    board.add(estimate(track()))
    board.add(status(stream="fuse", counters={"fixes": 0}))
    news = board.news(Cursor())
    assert (news["stream"], news["condition"], news["atlas"]) == ("fuse", "live", None)


_ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=5,
)
_MESSAGES = [
    estimate(track(bearing_deg=5.0), truth=[], detections=[], pose=pose()),
    status(counters={}, lag_s=0),
    view(points=5, band_hz=[1, 2], power_db=[0, 1]),
    fix(),
]


@given(st.sampled_from(_MESSAGES), st.data())
def test_no_message_breaks_the_board(message, data):
    board = Board()
    board.add(message | {data.draw(st.sampled_from(sorted(message))): data.draw(_ANYTHING)})
    news = msgspec.json.decode(msgspec.json.encode(board.news(Cursor())))
    assert len(news["streams"]) + board.unreadable_messages == 1
