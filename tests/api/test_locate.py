import dataclasses
import inspect
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import arrayloc
import pipeline
from arrayloc import ArraylocError, locate, locate_covariance
from pipeline.estimation.settings import METHOD_NAMES
from tests.support.waves import CARRIER, circle, draw, gaussian, line, panel, response

SAMPLES = draw(np.random.default_rng(0), line(8), [(30, None), (-10, None)], 400, [0, 10])


def test_the_first_releases_names_remain():
    names = ["ArraylocError", "Detection", "Result", "Spectrum", "locate", "locate_covariance"]
    assert [getattr(pipeline, name) for name in names] == [getattr(arrayloc, n) for n in names]


def test_samples_and_their_covariance_agree_strongest_first():
    covariance = SAMPLES.T @ SAMPLES.conj() / 400
    for result in (
        locate(SAMPLES, "ula:8:0.5wl", "3.5GHz"),
        locate_covariance(covariance, 400, line(8), CARRIER),
        locate_covariance(
            covariance, 400, "ula:8:0.5wl", 1e3, wave_speed=343, channels=range(1, 7)
        ),
    ):
        assert [d.azimuth_deg for d in result.detections] == pytest.approx([-10, 30], abs=0.5)
        assert result.eigenvalues[-1] == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("scale", [1e-12, 1e9])
def test_the_scale_of_the_samples_does_not_matter(scale):
    expected, found = (locate(SAMPLES * s, line(8), CARRIER).detections[0] for s in (1, scale))
    for name in ("azimuth_deg", "azimuth_std_deg", "snr_db"):
        assert getattr(found, name) == pytest.approx(getattr(expected, name), rel=1e-3)


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_a_noiseless_tone_is_one_source(method):
    samples = np.outer(np.exp(0.3j * np.arange(500)), response(line(8), 20))
    (found,) = locate(samples, line(8), CARRIER, method=method).detections
    assert found.azimuth_deg == pytest.approx(20, abs=1e-3)


@pytest.mark.parametrize("value", [0, np.nan])
def test_empty_input_is_an_ordinary_result_with_a_warning(value):
    result = locate(np.full((50, 8), value, complex), line(8), CARRIER, sources=2)
    assert (result.detections, result.spectrum) == ((), None)
    assert "All channels are dead" in result.warnings[0]


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((SAMPLES.T, "ula:8:0.5wl", 1e9), {}, "transposes"),
        ((SAMPLES, "ula:9:0.5wl", 1e9), {}, "9 elements, but the source has 8"),
        ((SAMPLES, "ula:8:0.5wl"), {}, "carrier"),
        ((SAMPLES, "ula:8:0.5wl", -1), {}, "above zero"),
        ((SAMPLES.real, "ula:8:0.5wl", 1e9), {}, "real"),
        (("text", "ula:8:0.5wl", 1e9), {}, "numbers"),
        ((SAMPLES, np.zeros((8, 3)), 1e9), {}, "too small or large"),
        ((SAMPLES, "ula:8:1", 1e17), {}, "too small or large"),
        ((SAMPLES, "ula:8:0.5wl", 1e9), {"method": "musik"}, "Choose from auto"),
        ((SAMPLES, "ula:8:0.5wl", 1e9), {"sources": 0}, "number from 1"),
        ((SAMPLES, "ula:8:0.5wl", 1e9), {"range_limits": (5, 1)}, "must rise"),
        ((SAMPLES, "ula:8:0.5wl", 1e9), {"azimuth_limits": 60}, "two numbers"),
        ((SAMPLES, "ula:8:0.5wl", 1e9), {"channels": [0, 8]}, "0 to 7"),
        ((SAMPLES, "uca:8:5km", 1e9), {}, "over the limit"),
    ],
)
def test_bad_input_names_its_cause(arguments, options, message):
    with pytest.raises(ArraylocError, match=message):
        locate(*arguments, **options)


def test_a_matrix_that_is_no_covariance_is_refused():
    with pytest.raises(ArraylocError, match="Hermitian"):
        locate_covariance(SAMPLES[:8], 8, line(8), CARRIER)


@settings(max_examples=100)
@given(
    st.sampled_from([line(2), line(3), line(4, 1.3), line(9, 0.25), circle(3, 0.3), panel(2)]),
    st.sampled_from(METHOD_NAMES),
    st.sampled_from(["auto", "mdl", "aic", 1, 2]),
    st.sampled_from([1, 2, 9, 200]),
    st.booleans(),
    st.integers(0, 1000),
)
def test_anything_gives_finite_numbers_or_a_refusal(
    positions, method, sources, snapshots, refine, seed
):
    rng = np.random.default_rng(seed)
    mixing = gaussian(rng, 3, len(positions)) * 10 ** rng.uniform(-2, 3, (3, 1))
    samples = gaussian(rng, snapshots, 3) @ mixing + gaussian(rng, snapshots, len(positions))
    samples[:, 0] *= rng.integers(4) > 0
    try:
        result = locate(samples, positions, CARRIER, method=method, sources=sources, refine=refine)
    except ArraylocError as error:
        assert "needs" in str(error) or "Too many" in str(error)  # noqa: PT017
        return
    for found in result.detections:
        assert all(value is None or math.isfinite(value) for value in dataclasses.astuple(found))
        assert -180 < found.azimuth_deg <= 180
    assert np.isfinite(result.spectrum.power_db).all()


def test_a_stack_of_trials_gives_what_a_loop_gives():
    rng = np.random.default_rng(1)
    scenes = [[(20, None)], [], [(-40, None), (10, None)], [(21, None)]]
    trials = np.array(
        [draw(rng, line(8), s, 100, 10) if s else gaussian(rng, 100, 8) for s in scenes]
    )
    for stacked, trial in zip(locate(trials, line(8), CARRIER), trials, strict=True):
        alone = locate(trial, line(8), CARRIER)
        expected = [pytest.approx(d.azimuth_deg, abs=0.02) for d in alone.detections]
        assert [d.azimuth_deg for d in stacked.detections] == expected
        assert stacked.eigenvalues == pytest.approx(alone.eigenvalues, rel=1e-4)


def test_a_heading_gives_bearings():
    (strongest, _) = locate(SAMPLES, line(8), CARRIER, heading=355).detections
    assert strongest.bearing_deg == pytest.approx(5, abs=0.3)  # -10° is to the right


@pytest.mark.parametrize("elements", [5, 8, 24])
def test_a_zeroed_diagonal_changes_little(elements):
    samples = draw(np.random.default_rng(2), line(elements), [(25, None)], 20_000, -10)
    covariance = samples.T @ samples.conj() / len(samples)
    np.fill_diagonal(covariance, 0)
    (found,) = locate_covariance(covariance, len(samples), line(elements), CARRIER).detections
    assert found.azimuth_deg == pytest.approx(25, abs=4 * found.azimuth_std_deg)
    assert found.snr_db == pytest.approx(-10, abs=4)


def test_gains_and_swapped_i_and_q_are_undone_in_a_covariance():
    gains = np.exp(1j * np.arange(8) ** 2) * np.linspace(1, 2, 8)
    faulty = (SAMPLES * gains).conj()
    options = {"calibration": gains, "conjugate": True}
    found = locate_covariance(faulty.T @ faulty.conj() / 400, 400, line(8), CARRIER, **options)
    assert [d.azimuth_deg for d in found.detections] == pytest.approx([-10, 30], abs=0.5)


def test_keywords_are_spelt_out_and_checked():
    assert inspect.signature(locate).parameters["method"].default == "auto"
    assert "range_limits: metres" in locate.__doc__
    with pytest.raises(TypeError, match="Did you mean far_field"):
        locate(SAMPLES, line(8), CARRIER, farfield=True)


def test_the_result_draws_its_spectrum():
    axes = Figure().add_subplot()
    assert locate(SAMPLES, line(8), CARRIER, method="music").plot(axes) is axes
    azimuths, heights = axes.lines[0].get_data()
    assert azimuths[heights.argmax()] == pytest.approx(-10, abs=0.5)
