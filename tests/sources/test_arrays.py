"""Samples in structs, cells, cubes and separate parts, and covariances in their place."""

import itertools
import re
import shlex
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from arrayloc import locate, read
from pipeline.errors import ArraylocError
from sources.files.arrays import lazy
from tests.support.captures import ARRAY, components, opened, samples_of, signal

X = signal(120)
COUNTS = np.round(1000 * X)
TABLE = np.exp(1j * np.pi * np.outer(range(4), np.sin(np.radians(range(-90, 91)))))


def as_advised(path, **options):
    """The source, opened with the last option that the refusal suggests."""
    with pytest.raises(ArraylocError) as caught:
        opened(path, **options)
    name, value = re.findall(r"--(\w+) (\S+)", str(caught.value))[-1]
    parse = {"axes": lambda text: tuple(text.split(",")), "snapshots": int, "variable": str}[name]
    return opened(path, **options, **{name: parse(*shlex.split(value))})


@pytest.mark.parametrize("order", [*itertools.permutations(range(3))])
def test_a_cube_is_read_in_any_axis_order(save, order):
    source = opened(save(x=X.reshape(3, 40, 4).transpose(order)), array=ARRAY, frame_snapshots=50)
    assert np.array_equal(samples_of(source), X)


def test_short_packets_of_a_moving_source_stay_in_order(save):
    steps = np.linspace(-2, 2, 90)[:, None, None]
    cube = (signal(90 * 16).reshape(90, 16, 4) * np.exp(1j * steps * np.arange(4))).astype("c8")
    source = opened(save(x=cube.transpose(1, 2, 0)), array=ARRAY)
    assert np.array_equal(samples_of(source), cube.reshape(-1, 4))
    assert "taken as sample,channel,packet" in source.warnings[0]


def test_axes_that_cannot_be_told_apart_are_asked_for(save):
    cube = signal(160).reshape(4, 40, 4)
    assert np.array_equal(samples_of(as_advised(save(x=cube), array=ARRAY)), cube.reshape(-1, 4))


@given(
    data=st.data(),
    shape=st.lists(st.integers(1, 6), min_size=2, max_size=4).filter(lambda s: max(s) > 1),
)
def test_any_stretch_of_any_layout_reads_as_numpy_has_it(tmp_path_factory, data, shape):
    roles = data.draw(st.permutations(["sample", "channel", "packet", "packet"][: len(shape)]))
    array = np.arange(np.prod(shape)).reshape(shape) * (1 + 2j) + 1j
    path = tmp_path_factory.mktemp("npy") / "a.npy"
    np.save(path, np.asarray(array, order=data.draw(st.sampled_from("CF"))))
    order = sorted(range(len(shape)), key=lambda axis: "psc".index(roles[axis][0]))
    expected = array.transpose(order).reshape(-1, shape[roles.index("channel")])
    start = data.draw(st.integers(0, len(expected) - 1))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lazy, "_PAGE_BYTES", data.draw(st.sampled_from([0, 100, 4096])))
        patch.setattr(lazy, "_MOST_BYTES", 4096)
        source = opened(path, axes=tuple(roles), frame_snapshots=data.draw(st.integers(1, 50)))
        assert np.array_equal(samples_of(source, start), expected[start:])


@pytest.mark.parametrize(
    "variables",
    [
        {"I": COUNTS.real.astype("i2"), "Q": COUNTS.imag.astype("i2"), "fs": np.ones((1, 1))},
        {"rx_imag": COUNTS.imag.T, "rx_real": COUNTS.real.T},
        {"iq": components(COUNTS).astype("i2")},
        {"iq": components(COUNTS).T},
        {"iq": np.stack([COUNTS.real, COUNTS.imag], axis=-1)},
        {"iq": np.stack([COUNTS.real.T, COUNTS.imag.T])},
        {f"ch{m + 8}": COUNTS[:, m] for m in (2, 0, 3, 1)} | {"t": np.arange(120.0)},
        {
            f"{p}{m}": getattr(COUNTS, part)[:, m]
            for m in range(4)
            for p, part in [("I", "real"), ("Q", "imag")]
        },
    ],
    ids=["I, Q", "parts", "columns", "rows", "last axis", "first axis", "channels", "all apart"],
)
def test_parts_and_channels_are_put_together(save, variables):
    source = opened(save(**variables), array=ARRAY)
    assert np.array_equal(samples_of(source), COUNTS)
    assert (source.warnings, next(source.frames()).real) == ([], False)


def wave(snapshots, channels, azimuth_deg=25):
    signal, *noise = np.random.default_rng(1).normal(size=(channels + 1, snapshots, 2)) @ [1, 1j]
    phases = np.pi * np.arange(channels) * np.sin(np.radians(azimuth_deg))
    return (np.outer(signal, np.exp(1j * phases)) + 0.1 * np.transpose(noise)).astype("c8")


@pytest.fixture
def npy(tmp_path):
    def write(array):
        np.save(tmp_path / "a.npy", array)
        return tmp_path / "a.npy"

    return write


@pytest.mark.parametrize("azimuth_deg", [0, 25, -50])
@pytest.mark.parametrize(("snapshots", "channels"), [(300, 2), (10, 3), (30, 8), (300, 8)])
def test_the_samples_show_whether_all_of_i_comes_first(npy, snapshots, channels, azimuth_deg):
    x, array = wave(snapshots, channels, azimuth_deg), f"ula:{channels}:0.5wl"
    for parts in (np.hstack([x.real, x.imag]), components(x)):
        assert np.array_equal(samples_of(opened(npy(parts), array=array)), x)


def test_a_pairing_that_the_samples_do_not_show_is_doubted_and_can_be_named(npy):
    x = wave(300, 4, azimuth_deg=30)  # Neighbours are in quadrature, just as I and Q are.
    path = npy(np.hstack([x.real, x.imag]))
    assert opened(path, array=ARRAY).warnings[0].endswith("--axes sample,iq,channel")
    assert np.array_equal(samples_of(opened(path, axes=("sample", "iq", "channel"))), x)


def test_magnitudes_and_phases_do_not_pass_for_i_and_q(npy):
    path = npy(components(abs(X) + 1j * np.angle(X)))
    assert "magnitudes and phases" in opened(path, array=ARRAY).warnings[0]


@pytest.mark.parametrize("order", [*itertools.permutations(range(3))])
def test_the_axes_that_are_suggested_are_the_true_ones(npy, order):
    x = wave(400, 4)
    source = as_advised(npy(x.reshape(4, 100, 4).transpose(order)), array=ARRAY)
    assert np.array_equal(samples_of(source), x)
    parts = components(x[:, :2].copy()).reshape(-1, 2, 2).transpose(order)
    assert np.array_equal(samples_of(as_advised(npy(parts), array="ula:2:0.5wl")), x[:, :2])


@pytest.mark.parametrize("shape", [(8, 4, 2), (4, 100, 8)])
def test_a_length_that_matches_the_array_by_chance_does_not_mislead(npy, shape):
    x = wave(np.prod(shape) // 8, 4)
    assert np.array_equal(samples_of(opened(npy(components(x).reshape(shape)), array=ARRAY)), x)


@pytest.mark.parametrize("names", ["Xr Xi", "x_real x_img", "inphase quad", "a b"])
def test_parts_are_joined_under_any_names(tmp_path, names):
    np.savez(tmp_path / "a.npz", **dict(zip(names.split(), (X.real, X.imag), strict=True)))
    source = (as_advised if names == "a b" else opened)(tmp_path / "a.npz", array=ARRAY)
    assert np.array_equal(samples_of(source), X)


def test_variables_of_two_columns_may_each_be_a_channels_i_and_q(tmp_path):
    path, pairs = tmp_path / "a.npz", [components(X[:, [m]]) for m in range(4)]
    np.savez(path, **dict(zip("NESW", pairs, strict=True)))
    assert np.array_equal(samples_of(as_advised(path, array=ARRAY)), X)

    np.savez(path, a=pairs[0], b=pairs[1])
    with pytest.raises(ArraylocError, match=r"a channel.* a,b or, if 'a' holds every.* a\+b"):
        opened(path, array="ula:2:1")
    assert np.array_equal(samples_of(as_advised(path, array="ula:2:1", variable="a,b")), X[:, :2])
    with pytest.raises(ArraylocError, match=r"--variable a$"):  # Joined, they are still too few.
        opened(path, array=ARRAY)


def test_packets_and_channels_may_differ_in_length(save):
    path = save(p1=X[:20], p2=X[20:90], p3=X[90:])
    assert np.array_equal(samples_of(as_advised(path, array=ARRAY, frame_snapshots=50)), X)


def test_channels_of_unequal_length_end_with_the_shortest(save):
    source = as_advised(save(**{f"ch{m}": X[: 117 + m, m] for m in range(4)}), array=ARRAY)
    assert np.array_equal(samples_of(source), X[:117])
    assert "differ in length" in source.warnings[0]


def test_weights_are_not_taken_because_the_samples_misfit_the_array(save):
    with pytest.raises(ArraylocError, match="--variable x"):
        opened(save(x=wave(200, 5), w=X[:3]), array=ARRAY)


def test_counts_show_where_they_clip(npy):
    path = npy(components(COUNTS * 10).clip(-2048, 2047).astype("i2"))
    assert next(opened(path, array=ARRAY).frames()).full_scale == 2047


def test_i_and_q_may_take_turns_in_time(save):
    path = save(x=components(X.T))
    assert np.array_equal(samples_of(opened(path, array=ARRAY, datatype="iq")), X)


def test_unsigned_counts_have_their_offset_removed(save):
    path = save(x=components(COUNTS + 2048 + 2048j).astype("u2"))
    assert next(opened(path, array=ARRAY).frames()).has_dc


def test_channels_without_numbers_are_asked_for(tmp_path):
    np.savez(tmp_path / "a.npz", **dict(zip("NESW", X.T, strict=True)))
    assert np.array_equal(samples_of(as_advised(tmp_path / "a.npz", array=ARRAY)), X)


@pytest.mark.parametrize("compress", [False, True])
def test_samples_in_a_struct_are_preferred_to_a_table_beside_it(tmp_path, compress):
    x = signal(400)
    variables = {"A": TABLE, "rx": {"note": "roof", "none": [], "data": {"iq": x, "fs": 1e6}}}
    scipy.io.savemat(tmp_path / "a.mat", variables, do_compression=compress)
    source = opened(tmp_path / "a.mat", array=ARRAY)
    assert np.array_equal(samples_of(source), x)
    assert re.match(r"'rx.data.iq' .* and not 'A' \(4×181", source.warnings[0])


@pytest.mark.parametrize("samples", [X, signal(1000).real], ids=["fewer", "real"])
def test_a_table_is_never_taken_while_samples_lie_beside_it(save, samples):
    source = as_advised(save(table=TABLE, x=samples), array=ARRAY)
    assert np.array_equal(samples_of(source), samples)


def test_a_larger_variable_that_cannot_be_read_is_mentioned(tmp_path):
    np.savez(tmp_path / "a.npz", table=TABLE, rx={"iq": signal(2000)})
    assert "'rx', which is larger" in opened(tmp_path / "a.npz", array=ARRAY).warnings[0]


@pytest.mark.parametrize("version", [5, 7.3])
@pytest.mark.parametrize("pieces", [list(X.T), np.split(X, 3)], ids=["channels", "packets"])
def test_a_cell_holds_channels_or_packets(tmp_path, version, pieces):
    path, cell = tmp_path / "a.mat", np.empty(len(pieces), object)
    if version == 5:
        cell[:] = pieces
        scipy.io.savemat(path, {"c": cell})
    else:
        with h5py.File(path, "w") as file:
            file.update({f"#refs#/{n}": piece.T for n, piece in enumerate(pieces)})
            cell[:] = [file[f"#refs#/{n}"].ref for n in range(len(pieces))]
            file.create_dataset("c", data=cell, dtype=h5py.ref_dtype)
    source = (opened if len(pieces) == 4 else as_advised)(path, array=ARRAY)
    assert np.array_equal(samples_of(source), X)


@pytest.mark.parametrize("writer", ["6.1_SOL2", "7.4_GLNX86"])
@pytest.mark.parametrize(
    ("name", "variable", "values"),
    [
        ("teststruct", "teststruct.complexfield", np.array([2**0.5, np.e, np.pi]) * (1 + 1j)),
        ("testcell", "testcell{4}", [1, 2, 3]),
        ("teststructarr", "teststructarr(1).two", [2]),
    ],
)
def test_matlabs_own_structs_and_cells_are_entered(name, variable, values, writer):
    path = Path(scipy.io.matlab.__file__).parent / "tests" / "data" / f"{name}_{writer}.mat"
    if not path.exists():
        pytest.skip("this SciPy comes without its MATLAB files")
    np.testing.assert_allclose(samples_of(opened(path, variable=variable)).ravel(), values, 1e-6)


def covariances(count):
    return np.stack([x.T @ x.conj() / 100 for x in signal(100 * count).reshape(count, 100, 4)])


def restored(source):
    rows = samples_of(source).reshape(-1, 4, 4)
    return rows.swapaxes(1, 2) @ rows.conj() / 4


@pytest.mark.parametrize(("count", "axis"), [(1, None), (6, 0), (6, 2), (4, 0), (4, 2)])
def test_covariances_are_recognised_and_not_mirrored(save, count, axis):
    matrices = covariances(count)
    path = save(R=matrices[0] if axis is None else np.moveaxis(matrices, 0, axis))
    source = as_advised(path, array=ARRAY, frame_snapshots=3)
    np.testing.assert_allclose(restored(source), matrices, atol=1e-6)
    assert next(source.frames()).averaged == 1000


@pytest.mark.parametrize(
    "stored",
    [
        np.triu,
        np.tril,
        np.hstack,
        np.vstack,
        lambda r: r.view(r.real.dtype),
        lambda r: np.concatenate([r.real, r.imag], axis=1),
        lambda r: np.concatenate([r.real, r.imag], axis=2),
        lambda r: np.stack([r.real, r.imag], axis=1),
        lambda r: np.stack([r.real, r.imag, np.angle(r)], axis=-1),
    ],
)
@pytest.mark.parametrize("count", [2, 9])
def test_covariances_are_not_mirrored_however_they_are_stored(npy, stored, count):
    source = as_advised(npy(stored(covariances(count))), array=ARRAY)
    np.testing.assert_allclose(restored(source), covariances(count), atol=1e-6)


@pytest.mark.parametrize("channels", [3, 8, 48])
def test_a_zero_diagonal_gives_the_one_source(npy, channels):
    x = wave(1000, channels)
    path = npy(x.T @ x.conj() / 1000 * (1 - np.eye(channels)))
    (found,) = locate(read(path, f"ula:{channels}:0.5wl", 1e9, snapshots=1000)).detections
    assert found.azimuth_deg == pytest.approx(25, abs=0.2)


def test_bare_covariances_are_recognised(tmp_path):
    covariances(3).astype("c16").tofile(tmp_path / "xst.dat")
    source = as_advised(tmp_path / "xst.dat", array=ARRAY, datatype="cf64")
    np.testing.assert_allclose(restored(source), covariances(3), atol=1e-6)


def test_snapshots_picks_the_covariance_and_is_refused_for_samples(save):
    source = opened(save(x=X, R=covariances(1)[0]), array=ARRAY, snapshots=100)
    assert source.length == 4
    with pytest.raises(ArraylocError, match="no Hermitian matrix"):
        opened(Path(source.files[0].name), variable="x", snapshots=100)


def test_bare_channels_that_follow_each_other_are_noticed(tmp_path):
    x = wave(2000, 4)
    x.tofile(tmp_path / "a.cf32")
    x.T.tofile(tmp_path / "b.cf32")
    assert not opened(tmp_path / "a.cf32", array=ARRAY).warnings
    assert "one whole channel after" in opened(tmp_path / "b.cf32", array=ARRAY).warnings[0]
