import numpy as np
import pytest

from pipeline.errors import ArraylocError
from tests.support.captures import (
    ARRAY,
    U64,
    encode,
    heimdall_frame,
    meta_header,
    opened,
    samples_of,
    signal,
    spans,
)

X = signal(300)


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "capture.npy").touch()
    with pytest.raises(ArraylocError, match=r"does not exist. Did you mean .*capture.npy"):
        opened(tmp_path / "captrue.npy")


def test_a_misspelt_radio_lists_the_radios():
    with pytest.raises(ArraylocError, match="heimdall:HOST"):
        opened("heimdal:127.0.0.1")


@pytest.mark.parametrize(
    "suffix", ["cf32", "npy", "npz", "mat", "wav", "iqf", "sigmf", "sigmf-meta"]
)
def test_an_empty_file_is_refused_by_name(suffix, tmp_path):
    (tmp_path / f"void.{suffix}").touch()
    with pytest.raises(ArraylocError, match=f"void.{suffix}"):
        opened(tmp_path / f"void.{suffix}", array=ARRAY)


def test_bare_samples_need_a_datatype_and_a_channel_count(tmp_path):
    path = tmp_path / "a.bin"
    path.write_bytes(encode(X, "ci16_be"))
    with pytest.raises(ArraylocError, match="--datatype"):
        opened(path, array=ARRAY)
    only_chosen = {"array": "ula:2:1", "chosen_channels": (1, 3), "datatype": "ci16_be"}
    with pytest.raises(ArraylocError, match="--channel-count"):
        opened(path, **only_chosen)
    np.testing.assert_allclose(
        samples_of(opened(path, channel_count=4, **only_chosen)), X, atol=1e-4
    )


def test_sigmf_data_without_its_metadata_is_bare_samples(tmp_path):
    path = tmp_path / "a.sigmf-data"
    X.tofile(path)
    with pytest.raises(ArraylocError, match=r"'a\.sigmf-meta', which is missing"):
        opened(path, array=ARRAY)
    assert np.array_equal(samples_of(opened(path, array=ARRAY, datatype="cf32_le")), X)


def test_the_datatype_option_beats_the_extension(tmp_path):
    (tmp_path / "a.cu8").write_bytes(X.tobytes())
    assert np.array_equal(samples_of(opened(tmp_path / "a.cu8", array=ARRAY, datatype="fc32")), X)


def test_channel_files_go_by_number_and_named_ones_as_given(tmp_path):
    x = signal(50, 12)
    for m in range(12):
        x[:, m].tofile(tmp_path / f"ch{m}.cf32")
    (tmp_path / "notes.txt").touch()
    assert np.array_equal(samples_of(opened(tmp_path)), x)
    backwards = opened(tmp_path / "ch3.cf32", tmp_path / "ch2.cf32")
    assert np.array_equal(samples_of(backwards), x[:, 2:4])
    assert "order of their numbers" in backwards.warnings[0]
    west = (tmp_path / "ch5.cf32").rename(tmp_path / "west.cf32")
    east = (tmp_path / "ch1.cf32").rename(tmp_path / "east.cf32")
    assert np.array_equal(samples_of(opened(west, east)), x[:, [5, 1]])


def test_channel_files_are_read_as_far_as_the_shortest(tmp_path):
    for m, length in enumerate([300, 280, 300]):
        X[:length, m].tofile(tmp_path / f"ch{m}.cf32")
    source = opened(tmp_path)
    assert np.array_equal(samples_of(source), X[:280, :3])
    assert "ch1.cf32 is the shortest" in source.warnings[0]


def test_several_whole_recordings_are_not_taken_for_channels(tmp_path):
    for take in (1, 2):
        np.save(tmp_path / f"take{take}.npy", X)
    with pytest.raises(ArraylocError, match=r"holds 4.*arrayloc batch"):
        opened(tmp_path)


def test_iqf_frames_that_are_not_antenna_data_become_gaps(tmp_path):
    frames = [
        heimdall_frame(X, 7, kind=3, noise=1),
        heimdall_frame(X, 8, overdrive=0b0100),
        heimdall_frame(X[:240], 9, kind=3, rate=2_400_000),
        heimdall_frame(X, 10, iq_sync=0),
        heimdall_frame(X[:0], 11, kind=1),
        heimdall_frame(2 * X, 14, carrier=433_000_000),
    ]
    (tmp_path / "a.iqf").write_bytes(bytes(70_001).join(frames))
    source = opened(tmp_path / "a.iqf")
    first, second = source.frames()
    assert spans([first, second]) == [(0, 300), (300 + 100 + 300 + 1 + 600, 300)]
    assert np.array_equal(second.samples, 2 * X)
    assert (first.rate_hz, first.carrier_hz, second.carrier_hz) == (1e6, 915e6, 433e6)
    assert first.utc_s == pytest.approx(1.7e9 - 300e-6, abs=1e-6)
    assert source.counters == {
        "calibration_frames": 2,
        "unsynchronised_frames": 1,
        "dummy_frames": 1,
        "lost_frames": 2,
    }
    assert source.warnings == ["The receiver reports clipping on channel 2. Lower the gain."]


def test_the_iqf_frame_index_may_wrap_around(tmp_path):
    (tmp_path / "a.iqf").write_bytes(heimdall_frame(X, 2**32 - 1) + heimdall_frame(X, 0))
    assert spans(opened(tmp_path / "a.iqf").frames()) == [(0, 300), (300, 300)]


@pytest.mark.parametrize(
    ("lie", "message"),
    [
        ({"snapshots": 2**32 - 1}, "limit"),
        ({"channels": 2**31}, "limit"),
        ({"snapshots": 10**6}, "no whole snapshot"),
        ({"sync": 6}, "version 7"),
        ({"bits": 8}, "8-bit"),
    ],
)
def test_a_lying_iqf_header_is_refused(lie, message, tmp_path):
    (tmp_path / "a.iqf").write_bytes(heimdall_frame(X, **lie))
    with pytest.raises(ArraylocError, match=message):
        opened(tmp_path / "a.iqf")


@pytest.mark.parametrize("detached", [False, True])
def test_file_meta_sink_segments_show_overflows_retunes_and_a_killed_recorder(detached, tmp_path):
    headers = [
        meta_header(X, (1_700_000_000, 0.9999)),
        meta_header(X, (1_700_000_001, 0.0002)),
        meta_header(X, (1_700_000_001, 0.000507), {"rx_freq": 433e6}, bytes=U64(0)),
    ]
    path = tmp_path / "a.dat"
    if detached:
        path.write_bytes(3 * X.tobytes())
        (tmp_path / "a.dat.hdr").write_bytes(b"".join(headers))
    else:
        path.write_bytes(b"".join(header + X.tobytes() for header in headers))
    source = opened(path)
    frames = list(source.frames())
    assert spans(frames) == [(0, 300), (300, 300), (607, 300)]
    assert all(np.array_equal(frame.samples, X) for frame in frames)
    assert [frame.carrier_hz for frame in frames] == [915e6, 915e6, 433e6]
    assert source.counters == {"lost_snapshots": 7}
    assert "truncated" in source.warnings[0]


def test_a_file_meta_sink_without_a_clock_has_no_utc_and_a_late_clock_is_no_gap(tmp_path):
    path = tmp_path / "a.dat"
    path.write_bytes(meta_header(X, (0, 0.0)) + X.tobytes() + meta_header(X) + X.tobytes())
    frames = list(opened(path).frames())
    assert [(frame.first_sample, frame.utc_s) for frame in frames] == [(0, None), (300, 1.7e9)]


@pytest.mark.parametrize("lie", [{"strt": U64(2**60)}, {"size": 2**30}, {"size": -8}, {"type": 9}])
def test_a_lying_file_meta_sink_header_is_refused(lie, tmp_path):
    (tmp_path / "a.dat").write_bytes(meta_header(X, **lie) + X.tobytes())
    with pytest.raises(ArraylocError, match=r"a\.dat"):
        opened(tmp_path / "a.dat")
