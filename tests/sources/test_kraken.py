import time
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.errors import ArraylocError
from sources.radios import radio
from tests.support.captures import heimdall_frame, kraken_packet, opened, signal, spans
from tests.support.processes import free_port
from tests.support.radios import first_frames, heimdall_session, listen, pushing_session, server

X = signal(256, 5)


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(radio, "_SILENCE_S", 0.1)
    monkeypatch.setattr(radio, "_WARNING_LIFE_S", 600)


def test_heimdall_skips_and_counts_what_is_not_antenna_data():
    frames = [
        heimdall_frame(X, 1),
        heimdall_frame(X[:100], 2, kind=3, noise=1),
        heimdall_frame(X[:0], 3, kind=1),
        heimdall_frame(X, 4, delay_sync=0),
        heimdall_frame(2 * X, 6, overdrive=1, carrier=433_000_000),
    ]
    with server(heimdall_session(frames)) as address:
        source = opened(f"heimdall:{address}")
        first, second = first_frames(source, 2)
    assert spans([first, second]) == [(0, 256), (256 + 100 + 1 + 256 + 256, 256)]
    assert np.array_equal(first.samples, X)
    assert np.array_equal(second.samples, 2 * X)
    assert (first.rate_hz, first.carrier_hz, second.carrier_hz) == (1e6, 915e6, 433e6)
    kinds = ("calibration", "dummy", "unsynchronised", "lost")
    assert source.counters == {f"{kind}_frames": 1 for kind in kinds} | {"stale_frames": 2}
    assert "clipping on channel 0" in source.warnings[-1]


@pytest.mark.parametrize("owed", [True, False], ids=["awaiting a frame", "between frames"])
def test_heimdall_survives_its_client_leaving(owed):
    fates, frames = [], [heimdall_frame(signal(2**16, 5), index) for index in range(3)]
    with server(heimdall_session(frames, delay_s=0.4, fates=fates)) as address:
        with closing(opened(f"heimdall:{address}", frame_snapshots=2**16).frames()) as arriving:
            listen(arriving, bool)
            assert not owed or next(arriving) is None
        assert fates == [b"q"]


def test_a_long_block_is_cut_into_frames_and_ends_at_stop():
    with server(heimdall_session([heimdall_frame(X, 1), heimdall_frame(X, 2)])) as address:
        source = opened(f"heimdall:{address}", frame_snapshots=200, carrier_hz=1e9)
        frames = [frame for frame in source.frames(stop=300) if frame]
    assert spans(frames) == [(0, 200), (200, 56), (256, 44)]
    assert frames[1].utc_s - frames[0].utc_s == pytest.approx(200e-6, abs=1e-6)
    assert {frame.carrier_hz for frame in frames} == {1e9}


@pytest.mark.parametrize(
    "fault",
    [heimdall_frame(X, 2)[:3000], heimdall_frame(X, 2, snapshots=2**32 - 1), bytes(1024)],
    ids=["cut frame", "lying length", "no sync word"],
)
def test_heimdall_reconnects_after_a_fault(fault):
    before = heimdall_session([heimdall_frame(X, 1), fault])
    after = heimdall_session([heimdall_frame(2 * X, 1)])
    with server(before, after) as address:
        source = opened(f"heimdall:{address}")
        source.patience_s = 1
        first, second = first_frames(source, 2)
    assert np.array_equal(second.samples, 2 * X)
    assert second.first_sample > first.first_sample + 256
    assert source.counters["reconnects"] == 1


def test_kraken_skips_and_counts_what_is_not_antenna_data():
    packets = [
        kraken_packet(X, state=1, noise=1),
        kraken_packet(X),
        kraken_packet(X, noise=1),
        kraken_packet(X, state=5),
        kraken_packet(X, state=0x304),
        kraken_packet(X, retuning=1),
        kraken_packet(X, carriers=[1e8, 2e8, 3e8, 4e8, 5e8]),
        kraken_packet(-X, state=0x104, carriers=[433e6] * 5),
    ]
    with server(pushing_session(packets)) as address:
        source = opened(f"kraken:{address}")
        first, second = first_frames(source, 2)
    assert spans([first, second]) == [(0, 256), (6 * 256, 256)]
    np.testing.assert_allclose(first.samples.view("f4"), X.view("f4"), atol=0.501 / 127)
    np.testing.assert_allclose(second.samples, -first.samples)
    assert (first.rate_hz, first.carrier_hz, second.carrier_hz) == (2.4e6, 915e6, 433e6)
    assert (first.has_dc, first.full_scale) == (True, 1.0)
    assert source.counters == {"calibration_frames": 2, "unsynchronised_frames": 4}


def test_kraken_can_keep_its_eight_bits():
    with server(pushing_session([kraken_packet(X)])) as address:
        (frame,) = first_frames(opened(f"kraken:{address}", compact=True), 1)
    np.testing.assert_allclose(frame.samples.view("i1"), 127 * X.view("f4"), atol=0.501)
    assert frame.full_scale == pytest.approx(127)


@settings(max_examples=20)
@given(
    junk=st.binary(min_size=1, max_size=200)
    | st.sampled_from([b"M", b"MCHQ", b"MCHMCH", kraken_packet(X, snapshots=2**31)]),
    piece=st.integers(7, 4000),
)
def test_kraken_finds_the_next_packet_after_junk_however_tcp_cuts_it(junk, piece):
    raw = kraken_packet(X) + junk + kraken_packet(-X)
    pieces = [raw[at : at + piece] for at in range(0, len(raw), piece)]
    with server(pushing_session(pieces)) as address:
        source = opened(f"kraken:{address}")
        first, second = first_frames(source, 2)
    np.testing.assert_allclose(second.samples, -first.samples)
    assert second.first_sample > 256
    assert source.counters == {"malformed_frames": 1}


@pytest.mark.parametrize("hang_up", [True, False], ids=["dropped", "stalled"])
def test_kraken_discards_half_a_packet_and_reconnects(hang_up):
    def broken(link, finished):
        link.sendall(kraken_packet(X) + kraken_packet(X)[:999])
        if not hang_up:
            link.recv(1)

    with server(broken, pushing_session([kraken_packet(-X)])) as address:
        source = opened(f"kraken:{address}")
        source.patience_s = 1
        first, second = first_frames(source, 2)
    np.testing.assert_allclose(second.samples, -first.samples)
    assert second.first_sample > 256
    assert source.counters == {"reconnects": 1}


@pytest.mark.parametrize(
    ("scheme", "session"),
    [
        ("kraken", pushing_session([kraken_packet(X)], hang_up=False)),
        ("heimdall", heimdall_session([heimdall_frame(X, 1)])),
    ],
)
def test_a_radio_is_reported_silent_until_it_starts(scheme, session):
    port = free_port()
    source = opened(f"{scheme}:127.0.0.1:{port}")
    with closing(source.frames()) as frames:
        listen(frames, lambda _: source.warnings)
        assert f"{port} is silent" in source.warnings[0]
        assert "refused" in source.warnings[0]
        with server(session, port=port):
            (frame,) = listen(frames, bool)
    assert (frame.first_sample, source.warnings, source.counters["reconnects"]) == (0, [], 0)


def test_a_radio_that_only_calibrates_says_so():
    def calibrating(link, finished):
        while not finished.is_set():
            link.sendall(kraken_packet(X, noise=1))
            time.sleep(0.01)

    with server(calibrating) as address:
        source = opened(f"kraken:{address}")
        with closing(source.frames()) as frames:
            assert not listen(frames, lambda _: "calibrating" in "".join(source.warnings))


@pytest.mark.parametrize(
    "name",
    ["kraken:", "kraken:127.0.0.1:port", "heimdall:127.0.0.1:70000", "gnuradio:tcp://*:5555"],
)
def test_a_bad_address_is_refused_at_once(name):
    with pytest.raises(ArraylocError, match="such as"):
        opened(name, channel_count=4)
