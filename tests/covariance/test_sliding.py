import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline import ArraylocError
from pipeline.covariance import sliding
from pipeline.covariance.gram import as_complex, hermitian, kernel_for
from pipeline.covariance.sliding import SlidingCovariance
from tests.support.waves import gaussian


def noise(snapshots, channels, seed=0):
    return gaussian(np.random.default_rng(seed), snapshots, channels).astype(np.complex64)


def direct(samples):
    samples = samples.astype(complex)
    return samples.T @ samples.conj() / len(samples)


def slide(samples, window, hop, frame, **options):
    sliding = SlidingCovariance(samples.shape[1], window, hop, **options)
    starts = range(0, len(samples), frame)
    return [found for start in starts for found in sliding.push(samples[start : start + frame])]


@pytest.mark.parametrize("block", [10, 10_000])
@pytest.mark.parametrize("channels", [2, 5, 16, 17, 130])
def test_every_kernel_gives_the_product(channels, block):
    samples, accumulate = noise(2500, channels), kernel_for(channels, block)
    sums = accumulate(samples[:900], None, 1e24)
    assert accumulate(np.full_like(samples[:9], np.nan), sums, 1e24) is None
    sums = accumulate(samples[900:], sums, 1e24)
    assert hermitian(as_complex(sums)) / 2500 == pytest.approx(direct(samples), abs=1e-5)


@settings(max_examples=150)
@given(st.integers(1, 90), st.integers(1, 120), st.integers(1, 200))
def test_windows_equal_the_direct_covariance_for_any_framing(window, hop, frame):
    samples = noise(300, 3)
    windows = slide(samples, window, hop, frame)
    assert [found.end for found in windows] == list(range(window, 301, hop))
    for found, whole in zip(windows, slide(samples, window, hop, 300), strict=True):
        expected = direct(samples[found.end - window : found.end])
        assert np.abs(hermitian(found.covariance) - expected).max() < 1e-5
        assert np.array_equal(found.covariance, whole.covariance)


def test_blocks_longer_than_a_chunk_do_not_depend_on_framing_either():
    samples = noise(90_000, 40)
    cut, whole = (slide(samples, 50_000, 39_000, frame) for frame in (777, 90_000))
    assert np.array_equal(cut[1].covariance, whole[1].covariance)
    assert hermitian(cut[1].covariance) == pytest.approx(direct(samples[39_000:89_000]), abs=1e-5)


def test_each_snapshot_is_multiplied_once(monkeypatch):
    multiplied, accumulate = [], kernel_for(4, 30)

    def counting(samples, *rest):
        multiplied.append(len(samples))
        return accumulate(samples, *rest)

    monkeypatch.setattr(sliding, "kernel_for", lambda *_: counting)
    slide(noise(10_000, 4), 1000, 30, 256)
    assert sum(multiplied) == 10_000


@pytest.mark.parametrize("fault", [1e7, 1e30, np.nan, np.inf, 0])
@pytest.mark.parametrize("channels", [4, 17, 40])
def test_a_fault_leaves_no_trace_once_it_has_left(fault, channels):
    clean = noise(4000, channels)
    faulty = clean.copy()
    with np.errstate(invalid="ignore"):
        faulty[1000:1100] *= np.float32(fault)
    pairs = zip(slide(faulty, 600, 150, 270), slide(clean, 600, 150, 270), strict=True)
    for found, expected in pairs:
        assert np.isfinite(found.covariance).all()
        assert found.start < 1100 or np.array_equal(found.covariance, expected.covariance)


def test_nan_snapshots_are_left_out_and_counted():
    samples = noise(100, 3)
    samples[10:17, 1] = np.nan
    sliding = SlidingCovariance(3, 100, 100)
    (found,) = sliding.push(samples)
    assert (found.snapshots, sliding.skipped) == (93, 7)
    expected = direct(np.delete(samples, range(10, 17), axis=0))
    assert hermitian(found.covariance) == pytest.approx(expected, abs=1e-5)


def test_after_a_billion_snapshots_the_window_is_still_exact():
    samples, hop = noise(2**20, 2), 2**16
    sliding = SlidingCovariance(2, 4 * hop, hop)
    for _ in range(954):
        *_, last = sliding.push(samples)
    assert last.end > 10**9
    assert hermitian(last.covariance) == pytest.approx(direct(samples[-4 * hop :]), abs=1e-6)


def test_the_mean_can_be_removed():
    samples = noise(1000, 3) + np.complex64(3 - 2j)
    found = slide(samples, 400, 300, 128, remove_mean=True)[-1]
    assert hermitian(found.covariance) == pytest.approx(
        np.cov(samples[600:].T, bias=True), abs=1e-4
    )


def test_a_restart_keeps_the_grid_and_forgets_the_past():
    sliding = SlidingCovariance(2, 100, 25)
    assert not list(sliding.push(noise(90, 2)))
    sliding.restart(110)
    assert [found.end for found in sliding.push(noise(150, 2))] == [225, 250]


def test_a_window_that_would_exhaust_memory_is_refused():
    with pytest.raises(ArraylocError, match="limit is 1 GiB"):
        SlidingCovariance(256, 10**7, 1)
