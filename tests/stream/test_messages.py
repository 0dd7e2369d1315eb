import contextlib
from functools import partial

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.model.samples import widened
from pipeline.records import TruePosition
from pipeline.step.frame import Frame
from pipeline.stream.frame_codec import FrameDescriber, cut, unpack_frame
from pipeline.stream.messages import Header, RejectedError, pack_struct, unpack_message
from sinks import logs, wording
from sinks.logs import csv_rows
from tests.support.messages import estimate

IDENTITY = {"v": 1, "stream": "roof", "run": "a", "live": True, "sent": 0, "clock_s": 0.0}
HEADER = IDENTITY | {"snapshots": 2, "channels": 2}
SAMPLES = np.array([[1 + 2j, 3 + 4j], [5 + 6j, 7 + 8j]], np.complex64)
PAYLOAD = np.arange(1, 9, dtype="<f4").tobytes()

VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text()
    | st.binary(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=6,
)


def unpack(header, payload=PAYLOAD):
    return unpack_frame([memoryview(msgpack.packb(header)), memoryview(payload)])[1]


def test_samples_are_interleaved_floats_and_are_not_copied():
    frame = unpack(HEADER | {"a_later_addition": 1})
    np.testing.assert_array_equal(frame.samples, SAMPLES)
    assert np.shares_memory(frame.samples, np.frombuffer(PAYLOAD, np.uint8))


@pytest.mark.parametrize(("datatype", "component"), [("ci8", "i1"), ("ci16_le", "<i2")])
def test_integers_travel_as_they_are(datatype, component):
    frame = unpack(HEADER | {"datatype": datatype}, (-np.arange(1, 9, dtype=component)).tobytes())
    np.testing.assert_array_equal(widened(frame.samples), -SAMPLES)
    assert FrameDescriber().fields(frame)["datatype"] == datatype


def test_a_frame_survives_the_wire():
    truth = (TruePosition(1, np.float64(20), 0.0, None),)
    sent = Frame(
        SAMPLES, 7, np.float32(8), 2e9, np.eye(3)[:2], 343.0, 1.7e9, True, True, 1.0, truth
    )
    packed = pack_struct(Header(**IDENTITY, **FrameDescriber().fields(sent)))
    _, received = unpack_frame([memoryview(packed), memoryview(PAYLOAD)])
    np.testing.assert_equal(vars(received), vars(sent))


def test_a_cut_keeps_index_and_time():
    piece = cut(Frame(SAMPLES, 7, rate_hz=4.0, utc_s=100.0), 1, 5)
    assert (piece.first_sample, piece.utc_s, piece.samples.tolist()) == (
        8,
        100.25,
        [[5 + 6j, 7 + 8j]],
    )


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"v": 2, "snapshots": "a new meaning"}, "wrong_version"),
        ({"snapshots": 2**40}, "oversized"),
        ({"padding": "x" * 2**21}, "oversized"),
        ({"snapshots": 3}, "malformed"),
        ({"snapshots": -2, "channels": -2}, "malformed"),
        ({"carrier_hz": -1}, "malformed"),
        ({"rate_hz": 0}, "malformed"),
        ({"carrier_hz": float("nan")}, "malformed"),
        ({"positions_m": [[0, 0], [0, 1]]}, "malformed"),
        ({"positions_m": [[0, 0, 0], [0, 0, float("inf")]]}, "malformed"),
        ({"datatype": "ci8"}, "malformed"),
        ({"datatype": "cf64_le"}, "malformed"),
        ({"datatype": "ci8", "snapshots": 2**25}, "oversized"),
        ({"end": True}, "malformed"),
    ],
)
def test_a_bad_header_is_rejected_by_name(changes, reason):
    with pytest.raises(RejectedError, match=reason):
        unpack(HEADER | changes)


@given(st.sampled_from(Header.__struct_fields__), VALUES)
def test_any_header_is_rejected_or_gives_the_samples(key, value):
    with contextlib.suppress(RejectedError):
        np.testing.assert_array_equal(unpack(HEADER | {key: value}).samples, SAMPLES)


@given(st.lists(st.binary(max_size=40), max_size=3))
def test_noise_is_rejected(parts):
    for read in (unpack_frame, unpack_message):
        with pytest.raises(RejectedError):
            read([memoryview(part) for part in parts])


@given(st.sampled_from([key for key in estimate() if key != "type"]), VALUES)
def test_any_estimate_that_passes_can_be_written(key, value):
    parts = [memoryview(b"estimate"), memoryview(msgpack.packb(estimate() | {key: value}))]
    with contextlib.suppress(RejectedError):
        message = unpack_message(parts)
        for encode in (
            partial(csv_rows.encode, columns=csv_rows.COLUMNS["estimate"]),
            logs.json_line,
            wording.plain_line,
        ):
            assert encode(message).endswith(b"\n")
