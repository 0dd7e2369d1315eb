"""Other people's measurements, with their faults."""

import csv

import numpy as np
import pytest
from scipy.io import loadmat

from pipeline import locate, locate_covariance
from tests.support.waves import by_azimuth, gaussian

AALTO = {"range_limits": (0.25, 30), "azimuth_limits": (-60, 60)}
BRISTOL = {"wave_speed": 6300, "range_limits": (0.03, 1)}


def truths(folder):
    with (folder / "truth.csv").open() as file:
        return list(csv.DictReader(file))


def median_errors(detections, rows):
    found = [(d.azimuth_deg, d.range_m or np.inf) for d in detections]
    expected = [(float(row["azimuth_deg"]), float(row["range_m"])) for row in rows]
    return np.median(np.abs(np.subtract(found, expected)), axis=0)


@pytest.fixture(scope="module")
def aalto(recordings):
    rows = truths(recordings / "aalto-ula9")
    return rows, [loadmat(recordings / "aalto-ula9" / row["file"])["X"] for row in rows]


@pytest.mark.parametrize("method", ["auto", "music-2d"])
def test_aalto_has_one_source_on_its_good_channels(aalto, method):
    options = {"channels": "0,3,5-8", "method": method, **AALTO}
    counts = [len(locate(x, "ula:9:0.12088", 1.24e9, **options).detections) for x in aalto[1]]
    assert counts.count(1) >= 8


def test_aalto_is_located_despite_three_incoherent_channels(aalto):
    rows, captures = aalto
    found = [locate(x, "ula:9:0.12088", 1.24e9, sources=1, **AALTO).detections[0] for x in captures]
    degrees, metres = median_errors(found, rows)
    assert degrees <= 2.5
    assert metres <= 0.12
    # Noise alone would give thousandths of a degree; the bars must own up to the misfit.
    assert degrees / 2 < np.median([d.azimuth_std_deg for d in found]) < 2 * degrees


@pytest.mark.parametrize("sources", [1, "auto"])
def test_bristol_from_one_snapshot(recordings, sources):
    echoes = np.load(recordings / "bristol-ula64" / "echoes.npy")
    found = [locate(row, "ula:64:0.00063", 5e6, sources=sources, **BRISTOL) for row in echoes]
    rows = truths(recordings / "bristol-ula64")
    degrees, metres = median_errors([result.detections[0] for result in found], rows)
    assert degrees <= 0.35
    assert metres <= 0.0025


def test_three_bristol_echoes_mixed(recordings):
    picked, rng = [3, 30, 60], np.random.default_rng(0)
    echoes = np.load(recordings / "bristol-ula64" / "echoes.npy")[picked]
    samples = gaussian(rng, 200, 3) @ (echoes / np.abs(echoes).mean()) + 0.3 * gaussian(
        rng, 200, 64
    )
    found = by_azimuth(locate(samples, "ula:64:0.00063", 5e6, sources=3, **BRISTOL))
    for detection, index in zip(found, picked, strict=True):
        row = truths(recordings / "bristol-ula64")[index]
        assert detection.azimuth_deg == pytest.approx(float(row["azimuth_deg"]), abs=1)
        assert detection.range_m == pytest.approx(float(row["range_m"]), abs=0.006)


def toward(azimuth_deg, elevation_deg):
    azimuth, elevation = np.radians([float(azimuth_deg), float(elevation_deg)])
    return np.array([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)]) * np.cos(elevation)


def test_lofar_finds_three_sky_sources_below_the_noise(recordings):
    folder = recordings / "lofar-48"
    covariance = np.load(folder / "covariance.npy")
    result = locate_covariance(covariance, 195_000, folder / "positions.csv", 68359375, sources=3)
    found = np.array([toward(d.azimuth_deg, d.elevation_deg) for d in result.detections])
    for row in truths(folder):
        closest = (found @ toward(row["azimuth_deg"], row["elevation_deg"])).max()
        assert np.degrees(np.arccos(closest)) < 3
    assert "Channel 46 is dead" in result.warnings[0]
