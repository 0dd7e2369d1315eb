import io
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from pipeline.errors import ArraylocError
from tests.support.captures import ARRAY, opened, samples_of, signal

X = signal(100)


def test_several_fitting_variables_are_listed_and_one_can_be_chosen(save):
    path = save(before=X, after=2 * X.T, other=signal(100, 7))
    with pytest.raises(ArraylocError, match="--variable") as caught:
        opened(path, array=ARRAY)
    assert "'before' (100×4, complex)" in str(caught.value)
    assert "'after' (4×100, complex)" in str(caught.value)
    assert "other" not in str(caught.value)
    assert np.array_equal(samples_of(opened(path, array=ARRAY, variable="after")), 2 * X)
    assert samples_of(opened(path, array="ula:7:1")).shape == (100, 7)
    with pytest.raises(ArraylocError, match=r"named 'x'.*'before'"):
        opened(path, variable="x")


def test_what_is_saved_beside_the_samples_is_passed_over(save):
    path = save(
        positions=np.ones((4, 3)), gains=np.ones((1, 4), complex), t=np.ones((100, 1)), iq=X
    )
    assert np.array_equal(samples_of(opened(path, array=ARRAY)), X)


@pytest.mark.parametrize("snapshots", [1, 3, 40])
@pytest.mark.parametrize("transposed", [False, True])
def test_the_array_picks_the_axis_even_with_fewer_snapshots_than_channels(
    save, snapshots, transposed
):
    x = signal(snapshots, 16)
    assert np.array_equal(samples_of(opened(save(x=x.T if transposed else x), array="ula:16:1")), x)


@pytest.mark.parametrize(("snapshots", "channel_count"), [(100, None), (6, 9)])
def test_an_array_of_only_the_chosen_channels_does_not_pick_the_axis(
    save, snapshots, channel_count
):
    x = signal(snapshots, 9)
    chosen = {"array": "ula:6:1", "chosen_channels": (0, 3, 5, 6, 7, 8)}
    assert np.array_equal(samples_of(opened(save(x=x), channel_count=channel_count, **chosen)), x)


def test_the_rows_of_a_square_matrix_are_snapshots(save):
    source = opened(save(x=X[:4]), array=ARRAY, frame_snapshots=3)
    assert np.array_equal(samples_of(source), X[:4])
    assert "Each row" in source.warnings[0]


def test_real_integers_keep_their_values_and_get_no_dc_advice(save):
    counts = np.arange(-20, 20, dtype=np.int8).reshape(10, 4)
    (frame,) = opened(save(x=counts)).frames()
    assert np.array_equal(frame.samples, counts)
    assert (frame.real, frame.has_dc, frame.full_scale) == (True, False, None)


def test_too_many_channels_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((4100, 4200), np.int8))
    with pytest.raises(ArraylocError, match="4100 channels, and the limit"):
        opened(tmp_path / "a.npy")


def test_pickles_are_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "sprung",)

    np.save(tmp_path / "a.npy", np.array([[Trap()] * 2] * 3))
    with pytest.raises(ArraylocError, match="no numeric variable"):
        opened(tmp_path / "a.npy")
    assert not (tmp_path / "sprung").exists()


def test_a_lying_npy_shape_yields_only_what_is_there(tmp_path):
    header = io.BytesIO()
    description = {"descr": "<c8", "fortran_order": False, "shape": (10**15, 4)}
    np.lib.format.write_array_header_1_0(header, description)
    (tmp_path / "a.npy").write_bytes(header.getvalue() + X.tobytes())
    source = opened(tmp_path / "a.npy")
    assert np.array_equal(samples_of(source), X)
    assert "truncated" in source.warnings[0]


def test_a_lying_mat_shape_is_refused(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"X": X})
    lie = struct.pack("<ii", 2**31 - 1, 4)
    path.write_bytes(path.read_bytes().replace(struct.pack("<ii", 100, 4), lie))
    with pytest.raises(ArraylocError, match="no whole snapshot"):
        opened(path)


def test_hdf5_cannot_point_at_another_file(tmp_path):
    X.tofile(tmp_path / "private")
    with h5py.File(tmp_path / "a.mat", "w") as file:
        file.create_dataset("X", X.shape, "c8", external=[(str(tmp_path / "private"), 0, X.nbytes)])
    with pytest.raises(ArraylocError, match="outside itself"):
        opened(tmp_path / "a.mat")


def test_hdf5_samples_that_were_never_written_are_refused(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w") as file:
        file.create_dataset("X", (4, 10**12), "c8", chunks=(4, 1000))
    with pytest.raises(ArraylocError, match="never written"):
        opened(tmp_path / "a.mat")


@given(
    shape=st.tuples(st.integers(7, 40), st.integers(2, 6)),
    dtype=st.sampled_from(["c8", "c16", "f4", "f8", "i1", "u1", "i2", "u2", "i4", "u4", "i8"]),
    name=st.from_regex(r"[a-z][a-z0-9_]{0,30}", fullmatch=True),
    compress=st.booleans(),
    transposed=st.booleans(),
)
def test_mat5_reads_what_scipy_writes(tmp_path_factory, shape, dtype, name, compress, transposed):
    counts = np.arange(np.prod(shape)).reshape(shape) % 100
    x = (counts * (1 + 2j) if dtype[0] == "c" else counts).astype(dtype)
    path = tmp_path_factory.mktemp("mat") / "a.mat"
    scipy.io.savemat(path, {name: x.T if transposed else x}, do_compression=compress)
    assert np.array_equal(samples_of(opened(path)), x)


@pytest.mark.parametrize("writer", ["6.1_SOL2", "6.5.1_GLNX86", "7.1_GLNX86", "7.4_GLNX86"])
@pytest.mark.parametrize("name", ["testmatrix", "testcomplex"])
def test_mat5_reads_what_matlab_writes(name, writer):
    path = Path(scipy.io.matlab.__file__).parent / "tests" / "data" / f"{name}_{writer}.mat"
    if not path.exists():
        pytest.skip("this SciPy comes without its MATLAB files")
    np.testing.assert_allclose(samples_of(opened(path)), scipy.io.loadmat(path)[name].T, atol=1e-6)
