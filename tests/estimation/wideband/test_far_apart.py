"""Time differences of arrival: four sensors some 40 wavelengths apart."""

import numpy as np
import pytest

from pipeline.estimation.wideband.fringes import AMBIGUOUS, UNCALIBRATED
from tests.support.wideband import CORNERS, assert_near, polar, receive, solve


def among(sources, band=0.2, positions=CORNERS, scale=1, **options):
    samples = receive(positions, sources, band, **options) * scale
    return solve(positions, samples, band, range_limits=(0, 30))


@pytest.mark.parametrize(("azimuth", "distance"), [(140, 11), (-20, 0.3)])
def test_the_carrier_places_a_source_to_a_hundredth_of_a_wavelength(azimuth, distance):
    (found,), warnings = among([(polar(azimuth, distance), 0)])
    assert_near(found, azimuth, distance)
    assert found.range_std_m < 0.002
    assert not warnings


def test_two_sources_with_unequal_gains_and_noise():
    sources = [(polar(-100, 9), 5), (polar(60, 12), 2)]
    found, warnings = among(sources, gains=[1, 2, 0.7, 1], scale=[5, 1, 1, 0.2])
    assert_near(found[0], -100, 9, std_deg=0.02)
    assert_near(found[1], 60, 12, std_deg=0.02)
    assert not warnings


@pytest.mark.parametrize(
    ("source", "options", "doubt"),
    [
        ((-15,), {}, AMBIGUOUS),
        ((0,), {"band": 0.01}, AMBIGUOUS),
        ((0,), {"gains": np.exp([0, 1j, 2.5j, -2j])}, UNCALIBRATED),
        ((0,), {"gains": np.exp([0, 0.1j, 0, 0.1j])}, UNCALIBRATED),
    ],
)
def test_phases_that_cannot_be_trusted_leave_a_coarser_answer_and_say_so(source, options, doubt):
    (found,), warnings = among([(polar(30, 10), *source)], **options)
    assert warnings == (doubt,)
    assert_near(found, 30, 10, std_deg=4)
    assert found.range_std_m > 0.01


def test_a_tone_has_no_delay_to_place_it_by():
    (found,), warnings = among([(polar(30, 10), 40, 0.1, 0.1001)])
    assert warnings
    assert found.azimuth_std_deg > 20


def test_a_fifth_sensor_confirms_a_height():
    positions = np.vstack([CORNERS, [3, 2, 0]])
    (found,), warnings = among([(np.array([6, 0, 8]), 5)], positions=positions)
    assert_near(found, 0, 10)
    assert (found.elevation_deg, warnings) == (pytest.approx(53.13, abs=0.1), ())


def test_a_far_source_needs_no_limits():
    (found,), _ = solve(CORNERS, receive(CORNERS, [(polar(-75), 0)], 0.2), 0.2)
    assert_near(found, -75, std_deg=0.005)


def test_sensors_a_hundred_correlation_lengths_apart_are_searched_coarse_to_fine():
    samples = receive(10 * CORNERS, [(polar(60, 120), 5)], 0.2, 2**15)
    (found,), _ = solve(10 * CORNERS, samples, 0.2)
    assert_near(found, 60, 120, std_deg=0.02)
