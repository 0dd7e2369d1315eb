"""A declared sample rate against the clocks that can contradict it."""

import time
from contextlib import closing

import numpy as np
import pytest
import zmq

from sources.radios.arrivals import ShortfallMeter
from tests.support.captures import ARRAY, kraken_packet, meta_header, opened, signal, spans
from tests.support.radios import first_frames, pushing_session, server

X = signal(1000)
UTC_S = 1_700_000_000


def stamped(folder, seconds):
    """A second of signal in each segment, at a true 1 kS/s but tagged as 8 kS/s."""
    times = [(UTC_S + int(second), second % 1.0) for second in seconds]
    pieces = (meta_header(X, time, rx_rate=8000.0) + X.tobytes() for time in times)
    (folder / "a.dat").write_bytes(b"".join(pieces))
    return folder / "a.dat"


def test_the_given_rate_rules_gaps_and_time(tmp_path):
    source = opened(stamped(tmp_path, [0, 1, 2, 3.5]), rate_hz=1000)
    assert spans(source.frames()) == [(0, 1000), (1000, 1000), (2000, 1000), (3500, 1000)]
    assert next(source.frames(2500)).utc_s == UTC_S + 2.5
    assert (source.counters, source.warnings) == ({"lost_snapshots": 500}, [])


def test_stamps_that_were_counted_at_the_wrong_rate_are_overruled(tmp_path):
    source = opened(stamped(tmp_path, [0, 0.125, 0.25]), rate_hz=1000)
    assert [frame.utc_s - UTC_S for frame in source.frames()] == [0, 1, 2]
    assert "only the first is used" in source.warnings[0]


def test_a_clock_that_disagrees_with_the_tag_is_reported(tmp_path):
    (warning,) = opened(stamped(tmp_path, [0, 1, 2]), array=ARRAY).warnings
    assert "about 1000 samples come in a second, but the rate is declared as 8000 Hz" in warning


def missed_s(arrivals, packet_s=0.01):
    clock = ShortfallMeter()
    return sum(clock.missed_s(now_s, packet_s) for now_s in arrivals)


def test_stalls_and_drift_are_no_loss():
    due = np.arange(0, 600, 0.01) * (1 + 2e-4)
    assert missed_s(np.where(due % 7 > 5.3, np.ceil(due / 7) * 7, due)) == 0


def test_dropped_packets_are_measured():
    due = np.arange(0, 20, 0.01)
    assert missed_s(due[::2]) == pytest.approx(10, abs=1)
    assert missed_s(np.delete(due, range(500, 520))) == pytest.approx(0.2, abs=0.02)


def test_kraken_reports_the_packets_that_its_server_drops(monkeypatch):
    monkeypatch.setattr("sources.radios.arrivals._PERIOD_S", 0.1)

    def dropping(link, finished):
        while not finished.wait(0.02):
            pushing_session([kraken_packet(signal(256, 5))])(link, finished)

    with server(dropping) as address:
        source = opened(f"kraken:{address}")
        frames = first_frames(source, 20)
    assert frames[-1].first_sample == 19 * 256 + source.counters["lost_snapshots"] > 0.1 * 2.4e6
    assert "Fewer samples arrive than 2.4 MS/s" in source.warnings[0]


def test_gnuradio_doubts_a_given_rate_that_the_arrivals_contradict(monkeypatch):
    monkeypatch.setattr("sources.radios.arrivals._PERIOD_S", 0.1)
    monkeypatch.setattr("sources.radios.gnuradio._DECIMATED_S", 0.03)
    with zmq.Context() as context, context.socket(zmq.PUSH) as sink:
        sink.linger, sink.sndtimeo = 0, 5000
        port = sink.bind_to_random_port("tcp://127.0.0.1")
        source = opened(f"gnuradio:127.0.0.1:{port}", array=ARRAY, rate_hz=1e6)
        with closing(source.frames()) as frames:
            next(frames)
            for _ in range(20):
                sink.send(X.tobytes())
                next(filter(None, frames))
                time.sleep(0.02)
    assert "fewer samples arrive than the 1000000 a second of --rate" in source.warnings[0]
