"""Short runs of the study of imperfect arrays, and the scenes that each need a warning."""

import numpy as np
import pytest

from pipeline import locate
from pipeline.covariance.stack import CovarianceStack
from pipeline.estimation import diagnosis
from pipeline.estimation.estimator import Estimator
from pipeline.estimation.settings import EstimatorSettings
from pipeline.model.response import Response
from scripts.studies import accuracy_imperfect as cases
from tests.support.waves import CARRIER, circle, draw, exact_covariance, gaussian, line


@pytest.mark.parametrize(
    ("case", "trials", "most_wrong"),
    [
        (cases.echo, 30, 4),
        (cases.not_split, 30, 0),
        (cases.sound_array, 20, 0),
        (cases.random_phases, 20, 2),
        (cases.full_circle, 30, 2),
        (cases.several, 20, 0),
        (cases.several_badly_matched, 20, 4),
        (cases.falling_levels, 12, 0),
        (cases.diffuse_alone, 30, 0),
        (cases.source_in_diffuse, 20, 0),
        (cases.horizon, 20, 1),
        (cases.raised, 20, 1),
        (cases.too_near, 12, 0),
        (cases.one_snapshot, 30, 0),
        (cases.no_range, 40, 0),
        (cases.tilted, 8, 0),
        (cases.coherent_scene, 48, 1),
        (cases.moving, 20, 0),
        (cases.weak_beside_strong, 20, 0),
        (cases.noise_continuum, 12, 0),
        (cases.among_scatterers, 10, 0),
        (cases.unevenly_lit, 8, 1),
        (cases.coupled, 10, 0),
        (cases.echo_on_any_array, 10, 0),
        (cases.unequal_pair, 10, 0),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_random_scenes_come_out_right(case, trials, most_wrong):
    assert round(trials * (1 - cases.success_rate(case, trials))) <= most_wrong


def solve(positions, covariance, snapshots=4000, **settings):
    estimator = Estimator(Response(positions, 1.0), 1.0, EstimatorSettings(**settings))
    return estimator.estimate(CovarianceStack.of_one(covariance, 1.0, snapshots))[0]


def imperfect(rng, positions, sources, snr_db=15):
    errors = rng.uniform(-1, 1, (2, len(positions)))
    gains = 10 ** (errors[0] / 20) * np.exp(1j * np.radians(2) * errors[1])
    samples = draw(rng, positions, sources, 4000, snr_db) * gains
    return samples.T @ samples.conj() / 4000


@pytest.mark.parametrize("seed", range(8))
def test_the_spare_of_a_count_too_high_is_not_significant_and_moves_nothing(seed):
    covariance = imperfect(np.random.default_rng(seed), circle(5, 0.29), [(47 * seed - 170, None)])
    found = solve(circle(5, 0.29), covariance, sources=2).measurements
    (real,) = (one for one in found if one.significant)
    assert len(found) == 2
    assert real.detection().azimuth_deg == pytest.approx(47 * seed - 170, abs=1.5)


def test_a_stated_count_resolves_what_the_automatic_one_calls_a_spread():
    covariance = exact_covariance(line(8), [(10, None), (10.8, None)]) * 1000 - 999 * np.eye(8)
    assert len(solve(line(8), covariance).measurements) == 1
    found = solve(line(8), covariance, sources=2).measurements
    assert sorted(one.detection().azimuth_deg for one in found) == pytest.approx([10, 10.8])
    assert all(one.significant for one in found)


def test_a_spur_common_to_all_channels_is_named_and_not_tracked():
    rng = np.random.default_rng(0)
    samples = draw(rng, circle(5, 0.29), [(40, None)], 4000, 10) + 3 * gaussian(rng, 4000, 1)
    solution = solve(circle(5, 0.29), samples.T @ samples.conj() / 4000)
    (real,) = (one.detection() for one in solution.measurements if one.significant)
    assert real.azimuth_deg == pytest.approx(40, abs=0.5)
    assert solution.warnings == (diagnosis.COMMON_SPUR,)


def test_a_lobe_that_fits_as_well_is_named_by_its_angle():
    # At a spacing of λ, sin 20° - 1 is the sine of -41°.
    solution = solve(line(6, 1.0), exact_covariance(line(6, 1.0), [(20, None)]))
    assert solution.measurements[0].detection().azimuth_deg == pytest.approx(20)
    assert "near azimuth -40°" in solution.warnings[0]
    limited = solve(
        line(6, 1.0), exact_covariance(line(6, 1.0), [(20, None)]), azimuth_limits=(-60, 0)
    )
    assert limited.measurements[0].detection().azimuth_deg == pytest.approx(-41.15, abs=0.01)
    assert limited.warnings == ()


def test_the_better_of_two_nearly_equal_lobes_is_taken():
    rng, positions = np.random.default_rng(1), line(6, 1.0)
    positions[2, 1] += 0.03
    for azimuth in (-55, -41, -10, 20, 50):
        result = locate(draw(rng, positions, [(azimuth, None)], 4000, 20), positions, CARRIER)
        assert result.detections[0].azimuth_deg == pytest.approx(azimuth, abs=0.1)


def test_a_stated_array_error_sets_the_lasting_part_of_the_bars():
    # Two elements λ/2 apart, each with a phase error of ε / √2, err by ε / π at broadside.
    covariance = exact_covariance(line(2), [(0, None)]) * 1000 - 999 * np.eye(2)
    for error in (0.02, 0.2):
        (found,) = solve(line(2), covariance, array_error=error).measurements
        assert found.lasting_covariance[0, 0] ** 0.5 == pytest.approx(error / np.pi, rel=0.25)
    (found,) = solve(line(2), covariance, array_error=0).measurements
    assert found.lasting_covariance[0, 0] < 0.05 * found.covariance[0, 0]
    assert found.covariance[2, 2] == np.inf
