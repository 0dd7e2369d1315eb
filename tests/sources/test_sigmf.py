import io
import json
import tarfile

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from pipeline.errors import ArraylocError
from pipeline.limits import MAX_TEXT_BYTES
from tests.support.captures import (
    SPACING_M,
    opened,
    points,
    samples_of,
    save_collection,
    save_sigmf,
    signal,
    spans,
)

X = signal(1000)
WIDE = [
    f"{t}_{order}" for t in ("f32", "f64", "i32", "i16", "u32", "u16") for order in ("le", "be")
]
DATATYPES = [kind + rest for kind in "cr" for rest in (*WIDE, "i8", "u8")]


def capture(start, **fields):
    named = {(k.replace("__", ":") if "__" in k else f"core:{k}"): v for k, v in fields.items()}
    return {"core:sample_start": start, "core:frequency": 915e6, **named}


def edit(path, change):
    document = json.loads(path.read_text())
    change(document)
    path.write_text(json.dumps(document))


@pytest.mark.parametrize("datatype", DATATYPES)
def test_every_datatype_reads_as_the_sigmf_package_reads_it(datatype, tmp_path):
    meta = save_sigmf(tmp_path / "a", X, datatype)
    (frame,) = opened(meta).frames()
    np.testing.assert_allclose(frame.samples, X.real if datatype[0] == "r" else X, atol=0.006)
    if "64" not in datatype:  # The package misreads complex doubles.
        theirs = sigmf.fromfile(meta).read_samples().reshape(X.shape)
        np.testing.assert_allclose(frame.samples, theirs, atol=1e-6)
    assert frame.real == (datatype[0] == "r")
    assert (frame.full_scale is None) == ("f" in datatype)
    assert frame.has_dc == ("u" in datatype or datatype == "ci8")


def test_the_highest_code_counts_as_clipped_and_the_next_does_not(tmp_path):
    meta = save_sigmf(tmp_path / "a", np.array([[127 + 126j, -128 - 126j]]) / 128, "cu8")
    (frame,) = opened(meta).frames()
    assert (abs(frame.samples.view("f4")) >= frame.full_scale).tolist() == [[1, 0, 1, 0]]


@pytest.mark.parametrize("name", ["a.b.sigmf-meta", "a.b.sigmf-data", "a.b", "."])
def test_any_name_of_a_recording_opens_it(name, tmp_path):
    save_sigmf(tmp_path / "a.b", X)
    assert np.array_equal(samples_of(opened(tmp_path / name)), X)


@pytest.mark.parametrize("name", ["rec.sigmf-collection", "rec_ch2.sigmf-data", "rec", "."])
@pytest.mark.parametrize("case", [str.lower, str.upper])
def test_any_name_of_a_collection_opens_it_with_its_geometry(name, case, tmp_path):
    save_collection(tmp_path, X)
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_name(case(path.name)))
    (frame,) = opened(tmp_path / case(name)).frames()
    assert np.array_equal(frame.samples, X)
    np.testing.assert_allclose(frame.positions_m[:, 1], SPACING_M * np.arange(-1.5, 2))
    assert (frame.rate_hz, frame.carrier_hz) == (1e6, 915e6)


def test_some_files_of_a_collection_keep_their_own_elements(tmp_path):
    save_collection(tmp_path, X)
    (frame,) = opened(tmp_path / "rec_ch1.sigmf-meta", tmp_path / "rec_ch3.sigmf-data").frames()
    assert np.array_equal(frame.samples, X[:, [1, 3]])
    np.testing.assert_allclose(frame.positions_m[:, 1], [-0.075, 0.225])


def test_streams_as_pairs_are_ordered_by_channel_index_and_aligned_in_phase(tmp_path):
    for m, offset in enumerate([0, 30, -100, 170]):
        own = capture(0, spatial__phase_offset=offset, spatial__element_geometry=[points()[m]])
        rotated = X[:, [m]] * np.exp(1j * np.radians(offset))
        save_sigmf(tmp_path / f"s{m}", rotated, "cf32_le", {"spatial:channel_index": m}, [own])
    streams = [[f"s{m}", "hash"] for m in (2, 0, 3, 1)]
    (tmp_path / "c.sigmf-collection").write_text(
        json.dumps({"collection": {"core:streams": streams}})
    )
    (frame,) = opened(tmp_path).frames()
    np.testing.assert_allclose(frame.samples, X, atol=1e-6)
    assert frame.positions_m.tolist() == [point["point"] for point in points()]


def test_integer_samples_with_a_phase_offset_are_turned_where_they_could_stay_integers(tmp_path):
    path = save_sigmf(tmp_path / "a", X, "ci16_le", captures=[capture(0, spatial__phase_offset=90)])
    np.testing.assert_allclose(samples_of(opened(path, compact=True)), -1j * X, atol=1e-4)


def test_an_unknown_element_leaves_the_geometry_unknown(tmp_path):
    geometry = [*points()[:3], {"unknown": True}]
    meta = save_sigmf(tmp_path / "a", X, captures=[capture(0, spatial__element_geometry=geometry)])
    assert next(opened(meta).frames()).positions_m is None


@pytest.mark.parametrize("as_collection", [False, True])
def test_calibration_and_loss_are_gaps_and_are_counted(as_collection, tmp_path):
    captures = [
        capture(0, global_index=5000, datetime="2023-11-14T22:13:20.250000001Z"),
        capture(100, global_index=5100, spatial__calibration={"caltype": "xcorr"}),
        capture(300, global_index=5300, krakensdr__phase_state=2),
        capture(400, global_index=5450, krakensdr__phase_state=4),
        capture(700, global_index=5750, frequency=433e6),
    ]
    if as_collection:
        source = opened(save_collection(tmp_path, X, captures=captures))
    else:
        source = opened(save_sigmf(tmp_path / "a", X, captures=captures))
    frames = list(source.frames())
    assert spans(frames) == [(0, 100), (450, 300), (750, 300)]
    assert [frame.carrier_hz for frame in frames] == [915e6, 915e6, 433e6]
    assert np.array_equal(frames[1].samples, X[400:700])
    assert next(source.frames(50)).utc_s == pytest.approx(1_700_000_000.25005, abs=1e-6)
    assert source.counters == {
        "calibration_snapshots": 200,
        "unsynchronised_snapshots": 100,
        "lost_snapshots": 50,
    }
    assert (source.length, source.warnings) == (1050, [])


@pytest.mark.parametrize(("time", "resumes_at"), [("00.01", 500), ("02", 2_000_000)])
def test_a_pause_in_time_is_a_gap_but_clock_jitter_is_not(time, resumes_at, tmp_path):
    captures = [capture(n, datetime=f"2024-01-01T00:00:{t}Z") for n, t in ((0, "00"), (500, time))]
    source = opened(save_sigmf(tmp_path / "a", X, captures=captures))
    assert spans(source.frames()) == [(0, 500), (resumes_at, 500)]


def test_channels_that_lose_different_samples_stay_aligned(tmp_path):
    collection = save_collection(tmp_path, X, captures=[capture(0, global_index=0)])
    kept = np.r_[10:200, 260:1000]
    captures = [capture(0, global_index=10), capture(190, global_index=260)]
    save_sigmf(
        tmp_path / "rec_ch1", X[kept, 1:2], "cf32_le", {"spatial:channel_index": 1}, captures
    )
    source = opened(collection)
    assert spans(source.frames()) == [(0, 190), (250, 740)]
    assert np.array_equal(samples_of(source), X[kept])
    assert "rec_ch1" in source.warnings[0]


def test_channels_at_different_rates_are_refused(tmp_path):
    collection = save_collection(tmp_path, X)
    edit(tmp_path / "rec_ch2.sigmf-meta", lambda d: d["global"].update({"core:sample_rate": 2e6}))
    with pytest.raises(ArraylocError, match=r"sample rate of 1000000 Hz and rec_ch2.* 2000000"):
        opened(collection)


def test_channels_that_start_at_different_times_raise_a_warning(tmp_path):
    collection = save_collection(
        tmp_path, X, captures=[capture(0, datetime="2024-01-01T00:00:00Z")]
    )
    later = {"core:datetime": "2024-01-01T00:00:01Z"}
    edit(tmp_path / "rec_ch2.sigmf-meta", lambda d: d["captures"][0].update(later))
    assert "start times" in opened(collection).warnings[0]


@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.bin"])
def test_header_and_trailing_bytes_are_passed_over(name, tmp_path):
    overall = {"core:dataset": "a.bin", "core:trailing_bytes": 45}
    captures = [capture(0, header_bytes=4), capture(500, header_bytes=7)]
    save_sigmf(tmp_path / "a", X, "cf32_le", overall, captures)
    (tmp_path / "a.bin").write_bytes(
        b"RIFF" + X[:500].tobytes() + b"heading" + X[500:].tobytes() + bytes(45)
    )
    source = opened(tmp_path / name)
    assert np.array_equal(samples_of(source), X)
    assert not source.warnings


@pytest.mark.parametrize("starts", [(0, 300), (7000, 7300)])
def test_core_offset_may_or_may_not_be_part_of_sample_start(starts, tmp_path):
    meta = save_sigmf(tmp_path / "a", X, "cf32_le", {"core:offset": 7000}, [*map(capture, starts)])
    assert spans(opened(meta).frames()) == [(0, 300), (300, 700)]


def test_rate_frequency_and_captures_may_be_absent(tmp_path):
    meta = save_sigmf(tmp_path / "a", X, captures=[])
    edit(meta, lambda document: document["global"].pop("core:sample_rate"))
    (frame,) = opened(meta).frames()
    assert (frame.rate_hz, frame.carrier_hz, frame.utc_s, len(frame.samples)) == (*[None] * 3, 1000)


@pytest.mark.parametrize("cut_at", [32 * 400 + 5, 32 * 400])
def test_data_that_ends_before_its_captures_do_is_truncated(cut_at, tmp_path):
    meta = save_sigmf(tmp_path / "a", X, captures=[capture(0), capture(600)])
    meta.with_suffix(".sigmf-data").write_bytes(X.tobytes()[:cut_at])
    source = opened(meta)
    assert np.array_equal(samples_of(source), X[:400])
    assert "truncated" in source.warnings[0]


def test_a_cut_archive_is_read_as_far_as_it_goes(tmp_path):
    meta, archive = save_sigmf(tmp_path / "a", X), tmp_path / "cut.sigmf"
    with tarfile.open(archive, "w") as tar:
        tar.add(meta, "a/a.sigmf-meta")
        tar.add(meta.with_suffix(".sigmf-data"), "a/a.sigmf-data")
    raw = archive.read_bytes()
    archive.write_bytes(raw[: raw.index(X.tobytes()) + 32 * 400])
    source = opened(archive)
    assert np.array_equal(samples_of(source), X[:400])
    assert "truncated" in source.warnings[0]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_metadata_reads_the_same_from_any_editor(encoding, tmp_path):
    meta = save_sigmf(tmp_path / "a", X, overall={"core:author": "NAME"})
    meta.write_bytes(meta.read_text().replace("NAME", "Zoë").replace("\n", "\r\n").encode(encoding))
    assert np.array_equal(samples_of(opened(meta)), X)


@pytest.mark.parametrize(
    ("overall", "message"),
    [
        ({"core:datatype": "cf16_le"}, "not a datatype"),
        ({"core:num_channels": 10**12}, "limit"),
        ({"core:num_channels": 0}, "limit"),
        ({"core:sample_rate": "fast"}, "core:sample_rate"),
        ({"core:trailing_bytes": 10**15}, "no whole snapshot"),
        ({"core:metadata_only": True, "core:dataset": "gone.bin"}, "metadata only"),
        ({"core:dataset": "gone.bin"}, "'gone.bin', which is missing"),
        ({"core:extensions": [{"name": "zipped", "optional": False}]}, "'zipped'"),
        ({"core:extensions": [{"name": "arrayloc", "version": "2.0.0"}]}, "Upgrade"),
        ({"spatial:element_geometry": points(3)}, "3 elements"),
    ],
)
def test_bad_metadata_is_refused_by_name(overall, message, tmp_path):
    with pytest.raises(ArraylocError, match=message):
        opened(save_sigmf(tmp_path / "a", X, overall=overall))


def test_oversized_metadata_is_refused_unread(tmp_path):
    meta = save_sigmf(tmp_path / "a", X)
    with meta.open("r+b") as file:
        file.truncate(MAX_TEXT_BYTES + 1)
    with pytest.raises(ArraylocError, match="limit of 64 MiB"):
        opened(meta)


def test_a_recording_of_nothing_but_calibration_says_so(tmp_path):
    meta = save_sigmf(tmp_path / "a", X, captures=[capture(0, krakensdr__noise_source=True)])
    with pytest.raises(ArraylocError, match="only 1000 calibration snapshots"):
        opened(meta)


def test_a_folder_of_separate_recordings_lists_them(tmp_path):
    save_sigmf(tmp_path / "monday", X)
    save_sigmf(tmp_path / "tuesday", X)
    with pytest.raises(ArraylocError, match=r"monday.*tuesday"):
        opened(tmp_path)


@pytest.mark.parametrize("name", ["../private", "{folder}/private", "..\\private", "link"])
@pytest.mark.parametrize("key", ["core:dataset", "core:streams"])
def test_metadata_cannot_point_outside_its_folder(name, key, tmp_path):
    private, inside = save_sigmf(tmp_path / "private", X), tmp_path / "inside"
    inside.mkdir()
    for suffix in (".sigmf-meta", ".sigmf-data"):
        (inside / f"link{suffix}").symlink_to(private.with_suffix(suffix))
    name = name.format(folder=tmp_path)
    if key == "core:dataset":
        path = save_sigmf(inside / "a", X, overall={key: name + ".sigmf-data"})
    else:
        path = inside / "a.sigmf-collection"
        path.write_text(json.dumps({"collection": {key: [{"name": name}]}}))
    with pytest.raises(ArraylocError, match="outside its own folder"):
        opened(path)


def test_data_that_the_user_linked_in_is_read(tmp_path):
    meta = save_sigmf(tmp_path / "a", X)
    (tmp_path / "links").mkdir()
    for suffix in (".sigmf-meta", ".sigmf-data"):
        (tmp_path / "links" / f"b{suffix}").symlink_to(meta.with_suffix(suffix))
    assert opened(tmp_path / "links" / "b.sigmf-meta").length == 1000


def test_a_link_in_an_archive_is_not_followed(tmp_path):
    meta = save_sigmf(tmp_path / "a", X)
    link = tarfile.TarInfo("a.sigmf-data")
    link.type, link.linkname = tarfile.SYMTYPE, str(meta.with_suffix(".sigmf-data"))
    with tarfile.open(tmp_path / "b.sigmf", "w") as tar:
        tar.add(meta, meta.name)
        tar.addfile(link, io.BytesIO())
    with pytest.raises(ArraylocError, match="missing"):
        opened(tmp_path / "b.sigmf")


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-5, 2000) | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.just("point"), inner),
    max_leaves=5,
)
GLOBAL_KEYS = ["sample_rate", "num_channels", "offset", "dataset", "trailing_bytes", "extensions"]
CAPTURE_KEYS = [
    *(f"core:{key}" for key in ("sample_start", "global_index", "datetime", "header_bytes")),
    *("core:frequency", "spatial:element_geometry", "spatial:phase_offset"),
]


@given(
    overall=st.dictionaries(st.sampled_from(GLOBAL_KEYS).map("core:{}".format), VALUES, max_size=1),
    changes=st.lists(
        st.dictionaries(st.sampled_from(CAPTURE_KEYS), VALUES, max_size=1), max_size=3
    ),
)
def test_any_metadata_gives_ordered_frames_or_a_message(tmp_path_factory, overall, changes):
    captures = [capture(300 * n) | change for n, change in enumerate(changes)]
    meta = save_sigmf(tmp_path_factory.mktemp("any") / "a", X, "cf32_le", overall, captures)
    try:
        found = spans(opened(meta).frames())
    except ArraylocError:
        return
    edges = [edge for first, count in found for edge in (first, first + count)]
    assert [0, *edges] == sorted([0, *edges])
