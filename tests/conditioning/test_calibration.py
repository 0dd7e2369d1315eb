import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.conditioning.calibration import measure_responses
from pipeline.errors import ArraylocError


def line(elements, azimuth_deg):
    return np.exp(1j * np.pi * np.arange(elements) * np.sin(np.radians(azimuth_deg)))


def wave(response):
    return np.outer(response, response.conj())


def sampled(rng, covariance, snapshots):
    white = rng.normal(size=(len(covariance), snapshots, 2)) @ [1, 1j] / np.sqrt(2)
    samples = np.linalg.cholesky(covariance) @ white
    return samples @ samples.conj().T / snapshots


def measure(covariance, snapshots=10_000, azimuth_deg=20):
    elements = len(covariance)
    return measure_responses(covariance, snapshots, line(elements, azimuth_deg), range(elements))


@given(st.integers(3, 24), st.integers(0, 2**16), st.floats(-3, 60))
def test_exact_responses_come_back_however_uneven_the_noise(elements, seed, snr_db):
    rng = np.random.default_rng(seed)
    gains_db = rng.uniform(-3, 3, elements)
    phases = np.r_[0, rng.uniform(-np.pi, np.pi, elements - 1)]
    responses = 10 ** ((gains_db - gains_db.mean()) / 20) * np.exp(1j * phases)
    noise = np.diag(10 ** (rng.uniform(-3, 3, elements) / 10))
    covariance = 10 ** (snr_db / 10) * wave(responses * line(elements, 20)) + noise
    np.testing.assert_allclose(measure(covariance)[0], responses, atol=1e-3)


def test_two_channels_by_hand():
    # The second hears the splitter twice as strongly, and a quarter turn ahead.
    responses, _ = measure(np.array([[1, -2j], [2j, 4]]), azimuth_deg=0)
    np.testing.assert_allclose(responses, [np.sqrt(0.5), np.sqrt(2) * 1j], atol=1e-6)


def test_the_stated_phase_error_is_the_one_that_occurs():
    rng = np.random.default_rng(0)
    covariance = wave(line(8, 20)) + np.eye(8)
    trials = [measure(sampled(rng, covariance, 500), 500) for _ in range(100)]
    phases_deg = np.angle([responses for responses, _ in trials], deg=True)
    # Each phase is taken against the first channel's, which adds that one's error.
    occurring = phases_deg[:, 1:].std() / np.sqrt(2)
    assert np.mean([stated for _, stated in trials]) == pytest.approx(occurring, rel=0.15)


@pytest.mark.parametrize(("elements", "snr_db"), [(3, 20), (4, 20), (8, 0), (64, 0)])
def test_a_second_source_is_refused_unless_it_is_far_weaker(elements, snr_db):
    def scene(rival_db):
        sources = wave(line(elements, 20)) + 10 ** (rival_db / 10) * wave(line(elements, -30))
        covariance = 10 ** (snr_db / 10) * sources + np.eye(elements)
        return sampled(np.random.default_rng(1), covariance, 10_000)

    with pytest.raises(ArraylocError, match="one dominant source"):
        measure(scene(-4))
    np.testing.assert_allclose(measure(scene(-20))[0], 1, atol=0.06)


@pytest.mark.parametrize("elements", [2, 5, 32])
def test_noise_alone_is_refused(elements):
    for seed in range(10):
        covariance = sampled(np.random.default_rng(seed), np.eye(elements), 1000)
        with pytest.raises(ArraylocError, match="no signal"):
            measure(covariance, 1000)


def test_a_source_too_weak_for_the_recordings_length_is_refused():
    covariance = 0.1 * wave(line(16, 20)) + np.eye(16)
    with pytest.raises(ArraylocError, match=r"too weak.*longer"):
        measure(covariance, 500)
    assert measure(covariance, 50_000)[1].max() < 1


@pytest.mark.parametrize("noise_power", [0, 1])
def test_a_channel_that_does_not_hear_the_source_is_named_by_its_number(noise_power):
    covariance = 10 * wave(np.array([1, 1, 0, 1])) + np.diag([1, 1, noise_power, 1])
    with pytest.raises(ArraylocError, match=r"source: 7\. .*--channels"):
        measure_responses(covariance, 10_000, np.ones(4), [0, 3, 7, 8])
