from dataclasses import replace

import numpy as np
import pytest

from pipeline.errors import ArraylocError
from pipeline.model.calibration import Calibration, combined
from pipeline.model.measured_response import MeasuredResponse, Pattern
from pipeline.model.places import directions
from pipeline.model.response import Response
from pipeline.model.response_error import Coverage, ErrorSize, ResponseError
from pipeline.parsing.calibration_file import format_calibration, read_calibration
from tests.support import waves

HZ, CIRCLE = waves.CARRIER, waves.circle(5, 0.4)
PLACES = np.array([[0.3, 0.2, 0.1], [-2.0, 0.5, 0.0]])


def pattern(seed, frequency_hz=HZ, points=3):
    rng = np.random.default_rng(seed)
    weights = np.eye(5, 5 + points) + 0.2 * waves.gaussian(rng, 5, 5 + points)
    return Pattern(frequency_hz, np.exp(1j * rng.random(5)), weights, rng.normal(size=(points, 3)))


ONE = MeasuredResponse(CIRCLE, patterns=(pattern(0),))
TWO = MeasuredResponse(CIRCLE, patterns=(pattern(0, 0.95 * HZ), pattern(1, 1.05 * HZ, 2)))


def test_it_is_the_weighted_sum_of_true_waves():
    (only,) = ONE.patterns
    seen = waves.response(np.concatenate([CIRCLE, only.auxiliary_m]), 40, 8, 10)
    place = np.array([np.radians(40), np.radians(10), 1 / 8])
    np.testing.assert_allclose(ONE.steering(place, HZ), only.gains * (only.weights @ seen))


@pytest.mark.parametrize("response", [ONE, TWO])
@pytest.mark.parametrize("frequency_hz", [HZ, HZ * np.array([0.97, 1.2])])
def test_the_slopes_are_its_derivatives(response, frequency_hz):
    steps = 1e-6 * np.eye(3)[:, None]
    turns = (directions(PLACES + steps[:2]) - directions(PLACES - steps[:2])) / 2e-6
    frames = np.concatenate([directions(PLACES)[None], turns])
    rows = response.with_slopes(frames, PLACES[:, 2], frequency_hz)
    ahead, behind = (response.steering(PLACES + s * steps, frequency_hz) for s in (1, -1))
    np.testing.assert_allclose(rows[0], response.steering(PLACES, frequency_hz))
    np.testing.assert_allclose(rows[1:], (ahead - behind) / 2e-6, atol=1e-6)


@pytest.mark.parametrize("response", [ONE, TWO])
def test_antennas_left_out_still_couple(response):
    part = response.subarray(np.array([4, 1, 2])).subarray(np.array([0, 2]))
    np.testing.assert_allclose(part.steering(PLACES, HZ), response.steering(PLACES, HZ)[:, [4, 2]])


def test_a_large_grid_comes_in_single_precision():
    grid = np.resize(PLACES, (140_000, 3))
    vectors = TWO.steering(grid, HZ, single=True)
    assert vectors.dtype == np.complex64
    np.testing.assert_allclose(vectors[-2:], TWO.steering(PLACES, HZ), atol=1e-5)


def test_a_cables_phase_is_interpolated_through_many_turns():
    delays_s = np.arange(5) * 1e-8
    knots = tuple(Pattern(f, np.exp(-2j * np.pi * f * delays_s)) for f in HZ + np.arange(9) * 1e7)
    response, between = MeasuredResponse(CIRCLE, patterns=knots), HZ + 6.3e7
    expected = np.exp(-2j * np.pi * between * delays_s) * response.ideal.steering(PLACES, between)
    np.testing.assert_allclose(response.steering(PLACES, between), expected)


def test_decoupling_undoes_gains_and_coupling():
    response = MeasuredResponse(CIRCLE, patterns=(pattern(0, points=0),))
    mended = response.steering(PLACES, HZ) @ response.decoupling(HZ).T
    np.testing.assert_allclose(mended, response.ideal.steering(PLACES, HZ), atol=1e-9)
    assert response.ideal.decoupling(HZ) is None


def test_responses_share_a_key_only_if_equal():
    assert replace(ONE, patterns=(pattern(0),)) == ONE
    assert len({ONE, ONE.ideal, replace(ONE, patterns=(pattern(1),))}) == 3


def test_a_shift_is_the_angle_that_changes_the_response_as_much():
    within, beyond = ErrorSize(0.01, (0.02, 0, 0)), ErrorSize(0.3, (0.1, 0, 0))
    error = ResponseError(within, beyond, Coverage(((170, 200),), (0, 0)), reach_deg=20)
    places = np.radians([[-170, 0, 0], [-150, 0, 0], [0, 0, 0]])
    frames = directions(np.array([places, places + np.array([np.pi / 2, 0, 0])]))
    rows = Response(CIRCLE).with_slopes(frames, None, HZ)
    # On a circle, a turn of one radian moves the phases by k r / √2, RMS.
    expected = np.array([[0.02], [0.04], [0.1]]) / (2 * np.pi * 0.4 / np.sqrt(2))
    np.testing.assert_allclose(np.sqrt(error.shift_variances(places, rows, [0])), expected)


def test_the_error_grows_away_from_the_measured_ranges_and_a_file_keeps_that(tmp_path):
    within, beyond = ErrorSize(0.03, (0, 0, 0)), ErrorSize(0.4, (0, 0, 0))
    error = ResponseError(within, beyond, Coverage(inverse_ranges_per_m=(0.1, 0.2)), reach_per_m=1)
    calibration = Calibration(np.ones(5, complex), (replace(pattern(0), error=error),), CIRCLE)
    (tmp_path / "near.toml").write_text(format_calibration(calibration, "near"))
    stored = read_calibration(tmp_path / "near.toml").patterns[0].error
    places = np.outer([-0.05, 0, 0.15, 0.3, 2.2], [0, 0, 1])
    assert stored.sizes(places)[:, 0] == pytest.approx([0.05, 0.05, 0.03, 0.05, 0.8], rel=1e-3)


def test_the_error_grows_away_from_the_measured_frequencies():
    error = ResponseError(ErrorSize(0.001, (0, 0, 0)), ErrorSize(0.4, (0, 0, 0)))
    knots = tuple(replace(pattern(0, f), error=error) for f in (HZ, 1.02 * HZ))
    calibration = Calibration(np.ones(5, complex), knots, CIRCLE)
    at, between, beside = (
        calibration.response(Response(CIRCLE), ratio * HZ)[0].error.misfit
        for ratio in (1, 1.01, 0.99)
    )
    assert at == 0.001 < between < 0.002
    assert beside == pytest.approx(0.02, rel=0.01)


ANTENNAS = Calibration(np.ones(5, complex), ONE.patterns, CIRCLE, includes_receiver=False)


@pytest.mark.parametrize(
    ("positions", "frequency_hz", "words"),
    [(1.05 * CIRCLE, HZ, "another array"), (CIRCLE, 1.05 * HZ, "5% from")],
)
def test_a_small_difference_is_warned_of(positions, frequency_hz, words):
    assert ANTENNAS.response(Response(1.01 * CIRCLE), 1.01 * HZ)[1] == ()
    (warning,) = ANTENNAS.response(Response(positions), frequency_hz)[1]
    assert words in warning


@pytest.mark.parametrize(
    ("positions", "frequency_hz", "words"),
    [(CIRCLE[::-1], HZ, "another array"), (CIRCLE[:4], HZ, "not 4"), (CIRCLE, 2 * HZ, "100%")],
)
def test_another_array_or_band_is_refused(positions, frequency_hz, words):
    with pytest.raises(ArraylocError, match=words):
        ANTENNAS.response(Response(positions), frequency_hz)


def test_plain_gains_are_only_warned_of():
    gains = Calibration(np.ones(5, complex), (), CIRCLE, (HZ,))
    assert len(gains.response(Response(2 * CIRCLE), 2 * HZ)[1]) == 2


def test_what_cannot_be_combined_is_named():
    receiver = Calibration.of_gains(np.arange(1, 6))
    assert combined([receiver, ANTENNAS]).remarks == ()
    assert "twice" in combined([receiver, replace(ANTENNAS, includes_receiver=True)]).remarks[0]
    with pytest.raises(ArraylocError, match="Two of the calibrations"):
        combined([ANTENNAS, ANTENNAS])
    with pytest.raises(ArraylocError, match="for 2 and for 5 channels"):
        combined([ANTENNAS, Calibration.of_gains([1, 1])])
