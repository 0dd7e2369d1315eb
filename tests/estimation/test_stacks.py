"""Several covariances at once."""

import numpy as np
import pytest

from pipeline.covariance.stack import CovarianceStack
from pipeline.estimation.estimator import Estimator
from pipeline.estimation.settings import EstimatorSettings
from pipeline.model.response import Response
from tests.support.waves import circle, draw, exact_covariance, line


@pytest.mark.parametrize("method", ["auto", "esprit", "music"])
def test_each_slice_is_read_at_its_own_frequency(method):
    frequencies = np.array([0.95, 1.0, 1.03])
    matrices = np.array([exact_covariance(line(8, 0.45) * f, [(50, None)]) for f in frequencies])
    estimator = Estimator(Response(line(8, 0.45), 1.0), 1.0, EstimatorSettings(method))
    solutions = estimator.estimate(CovarianceStack(matrices, frequencies, np.full(3, 1e6)))
    for solution, frequency in zip(solutions, frequencies, strict=True):
        (found,) = solution.measurements
        assert found.detection().azimuth_deg == pytest.approx(50, abs=1e-3)
        assert found.frequency_hz == frequency


def numbers(solution):
    found = [one.detection() for one in solution.measurements]
    return sorted((one.azimuth_deg, one.azimuth_std_deg) for one in found)


@pytest.mark.parametrize("method", ["auto", "esprit"])
def test_a_stack_gives_what_its_slices_give_alone(method):
    rng, response, settings = (
        np.random.default_rng(0),
        Response(line(8), 1.0),
        EstimatorSettings(method),
    )
    scenes = [[(a, None) for a in (-40 + 3 * n, 5, 50 - n)][: n % 4] for n in range(12)]
    samples = np.array([draw(rng, line(8), scene, 200, 10) for scene in scenes])
    stack = CovarianceStack(samples.mT @ samples.conj() / 200, np.ones(12), np.full(12, 200.0))
    together = Estimator(response, 1.0, settings).estimate(stack, independent=True)
    for row, (solution, scene) in enumerate(zip(together, scenes, strict=True)):
        (alone,) = Estimator(response, 1.0, settings).estimate(stack[row : row + 1])
        assert len(solution.measurements) == len(scene)
        np.testing.assert_allclose(numbers(solution), numbers(alone), rtol=1e-4)


def test_slices_may_come_and_go_between_stacks():
    estimator = Estimator(Response(circle(5, 0.3), 1.0), 1.0, EstimatorSettings())
    for azimuths in ({0.999: 10, 1.001: -120}, {1.001: -119, 1.0: 70}, {0.999: 150, 1.0: -30}):
        matrices = [exact_covariance(circle(5, 0.3 * f), [(a, None)]) for f, a in azimuths.items()]
        stack = CovarianceStack(
            np.array(matrices), np.array([*azimuths]), np.full(2, 1e3), np.full(2, 1e-4)
        )
        found = [azimuth for each in estimator.estimate(stack) for azimuth, _ in numbers(each)]
        assert found == pytest.approx([*azimuths.values()], abs=1e-3)


@pytest.mark.parametrize("method", ["auto", "esprit", "capon"])
@pytest.mark.parametrize("dead", [(), (0,)])
def test_few_snapshots_give_what_their_covariance_does(method, dead):
    samples = draw(np.random.default_rng(1), line(64), [(-20, None), (31, None)], 24)
    stack = CovarianceStack.of_one(samples.T @ samples.conj() / 24, 1.0, 24)
    direct, usual = (
        Estimator(Response(line(64), 1.0), 1.0, EstimatorSettings(method)) for _ in "ab"
    )
    found = numbers(direct.estimate_snapshots(samples, 1.0, dead=dead))
    assert len(found) == 2
    np.testing.assert_allclose(found, numbers(usual.estimate(stack, dead)[0]), rtol=1e-3)
    np.testing.assert_allclose(direct.spectrum()[1], usual.spectrum()[1], atol=1e-3)
