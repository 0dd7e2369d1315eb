"""The beamformers, linear prediction, root-MUSIC and the sparse method."""

import numpy as np
import pytest
from doa_py import algorithm, arrays
from pyargus import directionEstimation
from scipy.optimize import minimize

from arrayloc import locate, locate_covariance
from tests.support.waves import CARRIER, by_azimuth, circle, draw, line, panel, response

ANY_ARRAY = ["bartlett", "capon", "linear-prediction", "sparse"]
PAIR = draw(np.random.default_rng(0), line(8), [(-20, None), (25, None)], 300, 10)


def azimuths(result):
    return [found.azimuth_deg for found in by_azimuth(result)]


@pytest.mark.parametrize("method", ANY_ARRAY)
@pytest.mark.parametrize(
    ("positions", "elevation"), [(line(8), 0), (circle(7, 0.5), 35), (panel(3), -20)]
)
def test_an_exact_covariance_gives_the_exact_place(method, positions, elevation):
    wave = response(positions, 27.3, None, elevation)
    covariance = 1e4 * np.outer(wave, wave.conj()) + np.eye(len(wave))
    (found,) = locate_covariance(covariance, 1000, positions, CARRIER, method=method).detections
    assert (found.azimuth_deg, found.elevation_deg or 0) == pytest.approx(
        (27.3, elevation), abs=2e-3
    )


def predicting_the_first(covariance, scanning):
    """By least squares on the samples themselves."""
    taps = np.linalg.lstsq(PAIR[:, 1:], PAIR[:, 0])[0]
    return np.abs(scanning[0] - taps @ scanning[1:]) ** -2


@pytest.mark.parametrize(
    ("method", "theirs"),
    [
        ("bartlett", directionEstimation.DOA_Bartlett),
        ("capon", directionEstimation.DOA_Capon),
        ("linear-prediction", predicting_the_first),  # That of pyargus fails on NumPy 2.
    ],
)
def test_the_spectrum_is_that_of_an_independent_implementation(method, theirs):
    result = locate(PAIR, line(8), CARRIER, method=method, sources=2)
    angles = result.spectrum.azimuth_deg
    scanning = np.exp(1j * np.pi * np.outer(range(8), np.sin(np.radians(angles))))
    power = np.abs(theirs(PAIR.T @ PAIR.conj() / 300, scanning))
    assert result.spectrum.power_db == pytest.approx(10 * np.log10(power / power.max()), abs=0.1)
    peaks = [angles[side][power[side].argmax()] for side in (angles < 0, angles > 0)]
    assert azimuths(result) == pytest.approx(peaks, abs=0.2)


def test_root_music_is_that_of_doa_py():
    # Its phases lag toward positive angles.
    theirs = algorithm.root_music(PAIR.T, 2, arrays.UniformLinearArray(8, 0.5), 3e8)
    ours = azimuths(locate(PAIR, line(8), CARRIER, method="root-music", sources=2))
    assert ours == pytest.approx(np.sort(-theirs), abs=0.01)


@pytest.mark.parametrize("method", [*ANY_ARRAY, "root-music"])
def test_refining_reaches_the_exact_fit(method):
    refined = locate(PAIR, line(8), CARRIER, method=method, refine=True)
    assert azimuths(refined) == pytest.approx(azimuths(locate(PAIR, line(8), CARRIER)), abs=0.01)


def test_capon_with_fewer_snapshots_than_antennas():
    samples = draw(np.random.default_rng(1), line(32), [(-20, None), (25, None)], 12, 10)
    found = locate(samples, line(32), CARRIER, method="capon")
    assert azimuths(found) == pytest.approx([-20, 25], abs=0.3)


@pytest.mark.parametrize("sources", [[(-20, None), (5, None), (14, None)], [(-20, 12), (15, 30)]])
def test_sparse_resolves_coherent_sources_from_one_snapshot(sources):
    rng = np.random.default_rng(2)
    samples = sum(np.exp(6j * rng.random()) * response(line(24), *each) for each in sources)
    samples = samples + 0.01 * (rng.normal(size=24) + 1j * rng.normal(size=24))
    found = by_azimuth(locate(samples, line(24), CARRIER, method="sparse", sources=len(sources)))
    assert [d.azimuth_deg for d in found] == pytest.approx([s[0] for s in sources], abs=0.1)
    assert [d.range_m for d in found] == [s[1] and pytest.approx(s[1], rel=0.05) for s in sources]


def test_sparse_reaches_the_maximum_likelihood_that_a_general_optimiser_finds():
    """The pair lies within one beam, so the noise moves it far more than the tolerance."""
    samples = draw(np.random.default_rng(3), line(8), [(10, None), (19, None)], 100, 5)
    covariance = samples.T @ samples.conj() / len(samples)

    def cost(unknowns):
        waves = np.exp(1j * np.pi * np.outer(range(8), np.sin(np.radians(unknowns[:2]))))
        model = waves * np.exp(unknowns[2:4]) @ waves.conj().T + np.exp(unknowns[4]) * np.eye(8)
        return np.linalg.slogdet(model)[1] + np.trace(np.linalg.solve(model, covariance)).real

    likeliest = minimize(cost, [10, 19, 0, 0, 0]).x[:2]
    found = locate(samples, line(8), CARRIER, method="sparse", sources=2, far_field=True)
    assert azimuths(found) == pytest.approx(likeliest, abs=0.01)
    assert np.abs(likeliest - [10, 19]).max() > 0.1
