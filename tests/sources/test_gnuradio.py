import functools
import itertools
import os
import subprocess
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from pipeline.errors import ArraylocError
from sources.datatypes import parse_datatype
from sources.radios import radio
from sources.radios.gnuradio_messages import MalformedMessageError, MessageDecoder
from sources.radios.pmt import PmtError, PmtReader
from tests.support.captures import (
    ARRAY,
    U64,
    encode,
    opened,
    pmt,
    samples_of,
    signal,
    spans,
    tagged_message,
)
from tests.support.processes import free_endpoint
from tests.support.radios import listen

X = signal(1000)
GNURADIO_PYTHON = os.environ.get("GNURADIO_PYTHON", "/usr/bin/python3")
FLOWGRAPH = Path(__file__).parents[1] / "support" / "flowgraph.py"


@functools.cache
def has_gnuradio():
    probe = [GNURADIO_PYTHON, "-c", "from gnuradio import zeromq"]
    return Path(GNURADIO_PYTHON).exists() and not subprocess.run(probe).returncode


@pytest.fixture
def flowgraph(launch, tmp_path):
    if not has_gnuradio():
        pytest.skip("GNU Radio is not installed; GNURADIO_PYTHON names its Python")
    X.tofile(tmp_path / "x.cf32")
    program = (GNURADIO_PYTHON, "-I", FLOWGRAPH, tmp_path / "x.cf32", 4)
    return functools.partial(launch, program=program, env={"HOME": str(tmp_path)})


def decoder(channels=4):
    counters = Counter()
    messages = MessageDecoder(parse_datatype("cf32_le"), channels, counters)
    return lambda *raws: [f for raw in raws for f in messages.decode(memoryview(raw))], counters


@pytest.mark.parametrize(
    "sink",
    ["push", "push tags", "push tags interleave", "pub", "pub tags", "pub key", "pub tags key"],
)
def test_real_gnuradio_sinks(flowgraph, sink):
    kind, *flags = sink.split()
    endpoint = free_endpoint()
    flowgraph(kind, endpoint, *flags)
    source = opened(f"gnuradio:{endpoint}", array=ARRAY)
    with closing(source.frames()) as stream:
        frames = listen(stream, lambda heard: sum(len(f.samples) for f in heard) > 20_000)
    samples = np.concatenate([frame.samples for frame in frames])
    (joined_at,) = np.flatnonzero(X[:, 0] == samples[0, 0])
    assert np.array_equal(samples, X[(joined_at + np.arange(len(samples))) % len(X)])
    assert frames[-1].first_sample + len(frames[-1].samples) == len(samples)
    assert not +source.counters
    if "tags" in flags:
        assert (frames[-1].rate_hz, frames[-1].carrier_hz) == (1e6, 915e6)


@pytest.mark.parametrize("sink", ["attached", "detached", "attached interleave"])
def test_real_gnuradio_file_meta_sink(flowgraph, sink, tmp_path):
    kind, *flags = sink.split()
    process = flowgraph(kind, tmp_path / "a.dat", *flags)
    assert process.wait() == 0, process.stderr
    source = opened(tmp_path / "a.dat", array=ARRAY)
    assert np.array_equal(samples_of(source), X)
    assert (source.length, len(source.warnings)) == (1000, "interleave" in flags)
    assert {(frame.rate_hz, frame.carrier_hz) for frame in source.frames()} == {(1e6, 915e6)}


def test_captured_messages_hold_the_same_stream_as_the_captured_file(recordings):
    folder = recordings / "gnuradio"
    decode, counters = decoder()
    frames = decode(*(path.read_bytes() for path in sorted(folder.glob("message*.bin"))))
    assert spans(frames) == [(0, 1024), (1024, 1023), (2047, 2047), (4094, 2)]
    assert not counters
    for frame in (frames[0], next(opened(folder / "file-meta-sink.dat").frames())):
        assert (frame.rate_hz, frame.carrier_hz, frame.utc_s) == (1e6, 915e6, 1_700_000_000.25)


def test_lost_messages_overflows_and_restarts_are_gaps():
    decode, counters = decoder()
    start = [(70, "rx_rate", 1e6), (70, "rx_time", (U64(1_700_000_000), 0.0))]
    overflow = [(410, "rx_time", (U64(1_700_000_000), 0.000345)), (450, "rx_freq", 433e6)]
    frames = decode(
        tagged_message(70, X[:100], start),
        tagged_message(270, X[:100]),
        tagged_message(370, X[:100], overflow),
        tagged_message(0, X[:100]),
    )
    assert spans(frames) == [(0, 100), (200, 100), (300, 40), (345, 40), (385, 20), (406, 100)]
    assert [frame.carrier_hz for frame in frames[3:5]] == [None, 433e6]
    assert frames[1].utc_s == pytest.approx(1_700_000_000.0002, abs=1e-6)
    assert counters == {"lost_snapshots": 105, "source_restarts": 1}


@pytest.mark.parametrize("tagged", [False, True])
def test_interleaved_messages_may_end_within_a_snapshot(tagged):
    decode, counters = decoder()
    cuts = itertools.pairwise([0, 10, 11, 19, 2001, 4000])
    parts = [(start, X.ravel()[start:end]) for start, end in cuts]
    frames = decode(*(tagged_message(*part) if tagged else part[1].tobytes() for part in parts))
    assert np.array_equal(np.concatenate([frame.samples for frame in frames]), X)
    assert (sum(spans(frames)[-1]), counters) == (1000, {})


def test_the_item_index_keeps_interleaved_channels_in_order_after_a_loss():
    decode, counters = decoder()
    cuts = [(0, 10), (10, 21), (35, 60)]
    frames = decode(*(tagged_message(start, X.ravel()[start:end]) for start, end in cuts))
    assert (spans(frames), counters) == ([(0, 2), (2, 3), (9, 6)], {"lost_snapshots": 4})
    assert np.array_equal(frames[-1].samples, X[9:15])


def test_a_vector_length_other_than_the_arrays_is_named():
    decode, _ = decoder()
    with pytest.raises(ArraylocError, match=r"vectors of 5 samples.*4 channels"):
        decode(*(tagged_message(100 * n, signal(100, 5)) for n in range(4)))


def test_bad_messages_are_counted_and_a_restarted_sink_is_found_again(monkeypatch):
    monkeypatch.setattr(radio, "_SILENCE_S", 0.1)
    monkeypatch.setattr(radio, "_WARNING_LIFE_S", 600)
    endpoint = free_endpoint()
    source = opened(f"gnuradio:{endpoint}", array=ARRAY, datatype="ci16_le")
    good = encode(X, "ci16_le")
    lying = b"\xf0\x5f\x01" + bytes(8) + b"\xff" * 8

    def deliver(frames, *messages):
        with zmq.Context() as context, context.socket(zmq.PUSH) as sink:
            sink.bind(endpoint)
            listen(frames, lambda _: sink.poll(0, zmq.POLLOUT))
            for message in messages:
                sink.send(message)
            return listen(frames, bool)[0]

    with closing(source.frames()) as frames:
        listen(frames, lambda _: source.warnings)
        assert "silent" in source.warnings[0]
        first = deliver(frames, good[:-3], lying, b"", good)
        assert source.counters == {"malformed_frames": 2}
        second = deliver(frames, good)
    for frame in (first, second):
        np.testing.assert_allclose(frame.samples, X, atol=1e-4)


def test_a_stream_needs_its_channel_count():
    with pytest.raises(ArraylocError, match="--array"):
        opened("gnuradio:tcp://127.0.0.1:1")


LEAVES = st.booleans() | st.integers(-(2**31), 2**31 - 1) | st.floats(allow_nan=False) | st.text()
VALUES = st.recursive(LEAVES, lambda inner: st.lists(inner, max_size=4).map(tuple), max_leaves=8)


@given(st.dictionaries(st.text(), VALUES, max_size=50), st.data())
def test_a_pmt_dictionary_reads_back_and_any_part_of_it_is_refused(entries, data):
    raw = pmt(entries)
    reader = PmtReader(raw + b"\x09rest")
    assert (reader.dictionary(), reader.at) == (entries, len(raw))
    with pytest.raises(PmtError):
        PmtReader(raw[: data.draw(st.integers(0, len(raw) - 1))]).value()


@pytest.mark.parametrize(
    "raw",
    [b"\x0c\xff\xff\xff\xff" * 10**5, b"\x0a\x0b\xff\xff\xff\xff\0", b"\x07\x09" * 10**5],
    ids=["nested", "lying count", "pairs"],
)
def test_a_hostile_pmt_is_refused(raw):
    with pytest.raises(PmtError):
        PmtReader(raw).value()


TAGS = st.tuples(
    st.integers(0, 40),
    st.sampled_from(["rx_rate", "rx_freq", "rx_time"]),
    VALUES | st.tuples(st.integers(0, 2**64 - 1).map(U64), st.floats()),
)
MESSAGES = st.builds(
    lambda index, count, tags, junk: tagged_message(index, X[:count], tags) + junk,
    st.integers(0, 40) | st.integers(0, 2**64 - 1),
    st.integers(0, 20),
    st.lists(TAGS, max_size=3),
    st.just(b"") | st.binary(max_size=9),
)


@given(st.lists(MESSAGES | st.binary().map(b"\xf0\x5f\x01".__add__), max_size=3))
def test_any_messages_give_frames_in_order_or_are_refused(messages):
    decode, _ = decoder()
    end = 0
    for message in messages:
        try:
            frames = decode(message)
        except MalformedMessageError:
            continue
        for first, count in spans(frames):
            assert end <= first < first + count < 2**62
            end = first + count
