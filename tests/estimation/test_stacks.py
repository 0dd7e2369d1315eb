"""Several covariances at once."""

import numpy as np
import pytest

from pipeline.covariance.stack import CovarianceStack
from pipeline.estimation.estimator import Estimator
from pipeline.estimation.settings import EstimatorSettings
from pipeline.model.response import Response
from tests.support.waves import exact_covariance, line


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
