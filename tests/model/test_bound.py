import numpy as np
import pytest

from pipeline.model.bound import cramer_rao_std
from pipeline.model.response import Response
from tests.support.waves import line, response, source_covariance


@pytest.mark.parametrize(("elements", "snr", "azimuth"), [(8, 1.0, 0.0), (50, 0.1, 0.7)])
def test_one_far_source_has_the_closed_form(elements, snr, azimuth):
    snapshots = 100
    phase_step = 6 / (snapshots * snr * elements * (elements**2 - 1)) * (1 + 1 / (elements * snr))
    expected = np.sqrt(phase_step) / (np.pi * np.cos(azimuth))
    places, power = np.array([[azimuth, 0, 0]]), np.array([[snr]])
    bound = cramer_rao_std(
        Response(line(elements), 1.0), 1.0, places, power, snapshots, [True, False, False]
    )
    assert bound[0] == pytest.approx([expected, 0, 0], rel=1e-6)


def test_near_correlated_sources_match_a_numerical_fisher_matrix():
    positions, snapshots = line(12), 50

    def covariance(p):
        """Of two azimuths, two inverse ranges, the Hermitian source covariance and the noise."""
        rows = np.array([response(positions, np.degrees(p[k]), 1 / p[2 + k]) for k in (0, 1)])
        powers = np.array([[p[4], p[6] + 1j * p[7]], [p[6] - 1j * p[7], p[5]]])
        return rows.T @ powers @ rows.conj() + p[8] * np.eye(12)

    truth = np.array([-0.3, 0.2, 1 / 6, 1 / 11, 1, 1, 0.8, 0, 1])
    inverse = np.linalg.inv(covariance(truth))
    slopes = [
        inverse @ (covariance(truth + h) - covariance(truth - h)) / 2e-6 for h in 1e-6 * np.eye(9)
    ]
    fisher = snapshots * np.array([[np.trace(a @ b).real for a in slopes] for b in slopes])
    expected = np.sqrt(np.linalg.inv(fisher).diagonal()[:4])

    places = np.column_stack([truth[:2], [0, 0], truth[2:4]])
    powers = source_covariance(2, correlation=0.8)
    bound = cramer_rao_std(
        Response(positions, 1.0), 1.0, places, powers, snapshots, [True, False, True]
    )
    assert bound[:, ::2].T.ravel() == pytest.approx(expected, rel=1e-5)
