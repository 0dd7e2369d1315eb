import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.errors import ArraylocError
from pipeline.model.samples import SAMPLE_TYPES, widened
from tests.support.captures import ARRAY, opened, samples_of, signal
from tests.support.forms import FORMS

SIGNAL = signal(600)


@pytest.fixture(scope="module", params=FORMS)
def paths(request, tmp_path_factory):
    return FORMS[request.param](tmp_path_factory.mktemp("form"), SIGNAL)


def test_the_samples_come_back(paths):
    source = opened(*paths, array=ARRAY, frame_snapshots=250)
    frames = list(source.frames())
    assert (source.length, source.live, source.warnings) == (600, False, [])
    assert all(f.samples.dtype == np.complex64 and f.samples.flags.c_contiguous for f in frames)
    assert not any(frame.real for frame in frames)
    step = 0.012 if "u8" in source.format else 5e-5
    np.testing.assert_allclose(samples_of(source), SIGNAL, atol=step)


def test_compact_samples_differ_only_in_their_unit(paths):
    plain, compact = (list(opened(*paths, array=ARRAY, compact=c).frames()) for c in (False, True))
    for one, other in zip(plain, compact, strict=True):
        unit = one.full_scale / other.full_scale if one.full_scale else 1
        np.testing.assert_allclose(unit * widened(other.samples), one.samples, rtol=1e-6)


@pytest.mark.parametrize(
    ("datatype", "stored", "steps"),
    [
        ("cu8", "00 80 ff 7f", [-128, 0, 127, -1]),
        ("ci8", "80 00 7f ff", [-128, 0, 127, -1]),
        ("ci16_le", "0080 0100 ff7f ffff", [-32768, 1, 32767, -1]),
        ("ci16_be", "8000 0001 7fff ffff", [-32768, 1, 32767, -1]),
        ("cu16_le", "0000 0180 ffff ff7f", [-32768, 1, 32767, -1]),
        ("cu16_be", "0000 8001 ffff 7fff", [-32768, 1, 32767, -1]),
    ],
)
def test_narrow_samples_stay_signed_integers(datatype, stored, steps, tmp_path):
    (tmp_path / "a.iq").write_bytes(bytes.fromhex(stored))
    (frame,) = opened(tmp_path / "a.iq", datatype=datatype, channel_count=2, compact=True).frames()
    assert frame.samples.tolist() == [[tuple(steps[:2]), tuple(steps[2:])]]
    assert frame.samples.dtype in SAMPLE_TYPES.values()
    assert frame.full_scale == max(steps)


@settings(max_examples=8)
@given(start=st.integers(0, 599), count=st.integers(1, 700), size=st.integers(20, 300))
def test_any_stretch_can_be_read_alone(paths, start, count, size):
    whole = samples_of(opened(*paths, array=ARRAY))
    frames = list(opened(*paths, array=ARRAY, frame_snapshots=size).frames(start, start + count))
    for frame in frames:
        assert 0 < len(frame.samples) <= size
        assert np.array_equal(frame.samples, whole[frame.first_sample :][: len(frame.samples)])
    assert frames[0].first_sample == start
    assert sum(len(frame.samples) for frame in frames) == min(count, 600 - start)


def test_the_users_figures_override_the_files(paths):
    source = opened(*paths, array=ARRAY, carrier_hz=1e9, rate_hz=5e3, wave_speed_m_s=2e8)
    declared = {(f.carrier_hz, f.rate_hz, f.wave_speed_m_s) for f in source.frames()}
    assert declared == {(1e9, 5e3, 2e8)}


@settings(max_examples=30)
@given(data=st.data())
def test_damage_gives_samples_or_a_message(paths, data):
    folder = paths[0].parent
    victim = data.draw(st.sampled_from(sorted(p for p in folder.rglob("*") if p.is_file())))
    intact = victim.read_bytes()
    if intact.startswith(b"MATLAB 7.3"):  # What libhdf5 does with wrong bytes is not ours to test.
        damaged = intact[: data.draw(st.integers(0, len(intact)))]
    else:
        damaged = bytearray(intact[: data.draw(st.none() | st.integers(0, len(intact)))])
        places = st.integers(0, 400) | st.integers(-400, -1)
        patches = st.binary(min_size=1, max_size=2) | st.sampled_from([b"\xff" * 4, bytes(4)])
        for at, patch in data.draw(st.lists(st.tuples(places, patches), max_size=3)):
            damaged[at : at + len(patch) or None] = patch
    victim.write_bytes(damaged)
    try:
        source = opened(*paths, array=ARRAY)
        ends = [frame.first_sample + len(frame.samples) for frame in source.frames()]
        assert ends == sorted(set(ends))
        assert ends[-1] == source.length
    except ArraylocError:
        pass
    finally:
        victim.write_bytes(intact)


@pytest.mark.parametrize(
    "name",
    [
        *("sigmf", "sigmf archive", "kraken folder", "headerless", "iqf", "file meta sink"),
        *("npy channels first", "npz compressed", "mat5", "mat5 compressed", "mat73", "rf64"),
    ],
)
def test_a_long_file_is_never_held_in_memory(name, tmp_path):
    long = np.tile(SIGNAL, (900, 1))
    paths = FORMS[name](tmp_path, long)
    opened(*paths, array=ARRAY)  # Imports are not what is measured.
    tracemalloc.start()
    try:
        snapshots = sum(len(frame.samples) for frame in opened(*paths, array=ARRAY).frames())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert snapshots == len(long)
    assert peak < long.nbytes / 3


@pytest.mark.parametrize(
    ("name", "snapshot_bytes"),
    [
        ("headerless", 32),
        ("npy", 32),
        ("npy channels first", 8),
        ("iqf", 8),
        ("file meta sink", 32),
        ("wav PCM_24", 24),
        ("rf64", 16),
    ],
)
def test_a_truncated_file_is_read_to_its_last_whole_snapshot(name, snapshot_bytes, tmp_path):
    (path,) = FORMS[name](tmp_path, SIGNAL)
    path.write_bytes(path.read_bytes()[: -(10 * snapshot_bytes + 3)])
    source = opened(path, array=ARRAY)
    np.testing.assert_allclose(samples_of(source), SIGNAL[:-11], atol=5e-5)
    assert "truncated" in source.warnings[0]
