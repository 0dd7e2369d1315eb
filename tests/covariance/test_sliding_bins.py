import numpy as np
import pytest
import scipy.signal

from pipeline.conditioning.filter_bank import BLACKMAN, HANN, FilterBank
from pipeline.covariance.blocks import ENDLESS
from pipeline.covariance.sliding_bins import SlidingBins
from pipeline.errors import ArraylocError


def noise(count, channels, seed=0):
    parts = np.random.default_rng(seed).standard_normal((count, 2 * channels), np.float32)
    return parts.view(np.complex64) / np.float32(np.sqrt(2))


def windows(sliding, samples, frame=10**9, start=0):
    sliding.restart(start)
    pieces = (samples[at : at + frame] for at in range(start, len(samples), frame))
    return [window for piece in pieces for window in sliding.push(piece)]


@pytest.mark.parametrize(("taper", "name"), [(HANN, "hann"), (BLACKMAN, "blackman")])
@pytest.mark.parametrize(("window", "hop"), [(12, 4), (10, 4), (5, 5), (3, 7)])
def test_each_bin_holds_welchs_cross_spectrum(taper, name, window, hop):
    samples, bank = noise(1000, 3), FilterBank(32, 12, 1.0, 5.0, taper)
    found = windows(SlidingBins(bank, 3, window, hop), samples)
    assert [one.start for one in found] == list(range(0, 1001 - bank.span(window), 12 * hop))
    for one in found:
        part = samples[one.start : one.end]
        hertz, density = scipy.signal.csd(
            part[:, 0], part[:, 2], 1, name, 32, 20, detrend=False, return_onesided=False
        )
        assert one.stack.frequencies_hz == pytest.approx(5 + np.fft.fftshift(hertz))
        assert one.stack.matrices[:, 2, 0] == pytest.approx(np.fft.fftshift(density), abs=1e-5)


@pytest.mark.parametrize(("window", "hop"), [(10, 4), (5, 5)])
@pytest.mark.parametrize(("frame", "start"), [(1, 0), (37, 0), (500, 131)])
def test_windows_do_not_depend_on_framing_or_start(window, hop, frame, start):
    samples = noise(900, 2)
    sliding = SlidingBins(FilterBank(16, 8, 1.0, bins=range(-2, 5)), 2, window, hop, True, True)
    whole = [one for one in windows(sliding, samples) if one.start >= start]
    for one, other in zip(whole, windows(sliding, samples, frame, start), strict=True):
        assert (one.start, one.end) == (other.start, other.end)
        assert one.stack.matrices == pytest.approx(other.stack.matrices, abs=1e-5)
        assert np.array_equal(one.spectra, other.spectra)
        assert one.spectra.shape == (7, window, 2)


@pytest.mark.parametrize("taper", [HANN, BLACKMAN])
@pytest.mark.parametrize(("step", "bins"), [(8, 1), (16, 1), (16, 4), (32, 8)])
def test_independent_snapshots_predict_the_scatter(taper, step, bins):
    bank = FilterBank(32, step, 1.0, taper=taper)
    found = windows(SlidingBins(bank, 4, 10, 10), noise(100 * 10 * step, 4))
    pooled = np.array([one.stack.matrices for one in found]).reshape(-1, bins, 4, 4).mean(axis=1)
    scatter = np.mean(np.abs(pooled - np.eye(4)) ** 2)
    assert 1 / scatter == pytest.approx(bank.independent(10, bins), rel=0.08)


def test_dc_removal_takes_the_offset_and_leaves_a_tone_beside_it():
    tone = np.exp(2j * np.pi * 1.5 / 32 * np.arange(4000))[:, None] * [1, 1j]
    bank = FilterBank(32, 16, 1.0, taper=BLACKMAN)
    (clean,) = windows(SlidingBins(bank, 2, 200, 200), tone.astype("c8"))
    (mended,) = windows(
        SlidingBins(bank, 2, 200, 200, True), (tone + np.array([3, -2j])).astype("c8")
    )
    assert mended.offsets == pytest.approx([3, -2j], abs=1e-3)
    assert mended.stack.matrices == pytest.approx(clean.stack.matrices, abs=1e-2)


def test_segments_with_bad_samples_are_left_out():
    samples = noise(800, 2)
    samples[100, 1] = np.nan
    sliding = SlidingBins(FilterBank(16, 8, 1.0), 2, ENDLESS, ENDLESS)
    assert not windows(sliding, samples)
    (window,) = sliding.remainder()
    assert (window.segments, window.end, sliding.skipped) == (97, 800, 16)
    assert np.isfinite(window.stack.matrices).all()


def test_too_many_bins_are_refused_before_allocation():
    with pytest.raises(ArraylocError, match="--resolution"):
        SlidingBins(FilterBank(4096, 2048, 1.0), 256, 16, 4)
