"""Short runs of the targets. scripts/studies/accuracy.py runs them at full length."""

import tracemalloc

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from pipeline import locate
from pipeline.model.bound import cramer_rao_std
from pipeline.model.response import Response
from tests.support.waves import CARRIER, by_azimuth, circle, draw, line, panel, source_covariance

NEAR_FOUR = [(-60, 15, 0), (-30, 20, 0), (30, 5, 0), (60, 10, 0)]
SCENES = {
    "far-four": (line(50), [(a, None, 0) for a in (-45, 0, 30, 45)], 0.9),
    "far-close": (line(100), [(a, None, 0) for a in (-1.8, 0, 0.9, 1.8)], 0),
    "near-grid": (
        line(50) + np.array([0, 12.25, 0]),
        [(-45, 10, 0), (0, 20, 0), (30, 30, 0), (45, 40, 0)],
        0,
    ),
    "near-four": (line(51, 0.25), NEAR_FOUR, 1),
    "one angle": (line(64), [(20, 20, 0), (20, 60, 0)], 0),
    "circle": (circle(5, 0.4), [(40, None, 30), (-130, None, 20)], 0),
    "panel": (panel(8), [(20, 6, 10), (-30, 8, -25)], 0),
}


def as_place(azimuth, distance, elevation):
    return [np.radians(azimuth), np.radians(elevation or 0), 1 / distance if distance else 0]


def as_spread(found):
    inverse = found.range_std_m / found.range_m**2 if found.range_m else 0
    return [np.radians(found.azimuth_std_deg), np.radians(found.elevation_std_deg or 0), inverse]


@pytest.mark.parametrize("name", SCENES)
def test_at_the_bound_with_honest_error_bars(name):
    positions, sources, correlation = SCENES[name]
    truth = np.array([as_place(*source) for source in sources])
    unknown = (truth != 0) | [True, False, False]
    powers = source_covariance(len(sources), 0, correlation)
    bound = cramer_rao_std(Response(positions, 1.0), 1.0, truth, powers, 100, unknown)[unknown]
    rng, errors, spreads = np.random.default_rng(0), [], []
    for _ in range(100):
        samples = draw(rng, positions, sources, correlation=correlation)
        found = locate(samples, positions, CARRIER).detections
        assert len(found) == len(sources)
        places = np.array([as_place(d.azimuth_deg, d.range_m, d.elevation_deg) for d in found])
        order = linear_sum_assignment(np.abs(truth[:, None] - places).sum(axis=2))[1]
        errors.append((places[order] - truth)[unknown])
        spreads.append(np.array([as_spread(found[k]) for k in order])[unknown])
    assert np.sqrt(np.mean(np.square(errors / bound))) < 1.15
    assert 0.92 <= np.mean(np.abs(errors) < 1.96 * np.array(spreads)) <= 0.98


def test_random_scenes_lose_no_source():
    rng, positions, beamwidth, lost = np.random.default_rng(1), line(32), 1 / 16, 0
    for _ in range(150):
        count = rng.integers(1, 6)
        gaps = 1.5 * beamwidth * np.arange(count)
        sines = np.sort(rng.uniform(-0.85, 0.85 - gaps[-1], count)) + gaps
        sources = [
            (np.degrees(np.arcsin(s)), rng.choice([None, rng.uniform(10, 60)])) for s in sines
        ]
        samples = draw(rng, positions, sources, correlation=rng.choice([0, 0.9, 1]))
        found = np.sin(
            np.radians([d.azimuth_deg for d in locate(samples, positions, CARRIER).detections])
        )
        lost += np.abs(sines[:, None] - found).min(axis=1).max() > beamwidth / 4
    assert lost <= 1


def tilted(positions, degrees, axes):
    turn, (a, b) = np.eye(3), axes
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    turn[[a, a, b, b], [a, b, a, b]] = cosine, -sine, sine, cosine
    return positions @ turn.T


@pytest.mark.parametrize(
    ("positions", "source"),
    [
        (line(8), (84, None, 0)),
        (line(16)[:, [1, 0, 2]], (120, 12, 0)),
        (tilted(line(16), 30, (0, 1)), (100, None, 0)),
        (line(16) + np.array([40, 25, 0]), (27, 60, 0)),
        (circle(8, 0.6), (180, None, 40)),
        (circle(12, 1.5), (-100, 5, 0)),
        (circle(8, 0.6), (10, None, 85)),
        (tilted(panel(6), 40, (0, 2)), (15, 7, 50)),
        (np.random.default_rng(0).uniform(-1.5, 1.5, (20, 3)), (-150, 8, -50)),
        (np.random.default_rng(0).uniform(-30, 30, (100, 3)) * [1, 1, 0], (70, 150, 35)),
        (panel(16), (-35, 5, 25)),
        (circle(256, 20), (60, 70, 20)),
        (line(256), (-25, 40, 0)),
    ],
)
def test_any_geometry(positions, source):
    samples = draw(np.random.default_rng(2), positions, [source], 1000, 10)
    (found,) = locate(samples, positions, CARRIER).detections
    azimuth, distance, elevation = source
    assert abs((found.azimuth_deg - azimuth + 180) % 360 - 180) < 4 * found.azimuth_std_deg < 3
    assert found.range_m == (distance and pytest.approx(distance, abs=4 * found.range_std_m))
    if found.elevation_deg is None:
        assert elevation == 0
    else:
        assert found.elevation_deg == pytest.approx(elevation, abs=4 * found.elevation_std_deg)
    assert found.snr_db == pytest.approx(10, abs=0.5)


@pytest.mark.parametrize("method", ["auto", "music", "esprit"])
@pytest.mark.parametrize("sources", ["auto", 1])
def test_a_stronger_source_outside_the_limits_is_neither_reported_nor_in_the_way(method, sources):
    samples = draw(np.random.default_rng(3), line(16), [(-12, None), (20, None)], 500, [25, 0])
    options = {"azimuth_limits": (0, 60), "method": method, "sources": sources}
    (found,) = locate(samples, line(16), CARRIER, **options).detections
    assert found.azimuth_deg == pytest.approx(20, abs=0.2)


def test_limits_choose_the_side_of_a_mirror():
    samples = draw(np.random.default_rng(4), line(8), [(150, None)], snr_db=20)
    for limits, expected in ((None, 30), ((90, -90), 150), ((100, 170), 150)):
        (found,) = locate(samples, line(8), CARRIER, azimuth_limits=limits).detections
        assert found.azimuth_deg == pytest.approx(expected, abs=0.3)
    samples = draw(np.random.default_rng(4), circle(8, 0.6), [(50, None, -40)], snr_db=20)
    (found,) = locate(samples, circle(8, 0.6), CARRIER, elevation_limits=(-90, 0)).detections
    assert found.elevation_deg == pytest.approx(-40, abs=1)


def test_limits_that_start_at_endfire():
    samples = draw(np.random.default_rng(4), line(8), [(90, None)], snr_db=20)
    (found,) = locate(samples, line(8), CARRIER, azimuth_limits=(90, 91)).detections
    assert found.azimuth_deg == pytest.approx(90, abs=0.01)


def test_a_signal_on_one_channel_alone_is_no_source():
    samples = draw(np.random.default_rng(4), line(64), []) * (np.arange(64) == 0)
    assert locate(samples, line(64), CARRIER).detections == ()
    assert len(locate(samples, line(64), CARRIER, sources=2).detections) <= 2


def test_range_is_null_when_far_beyond_the_limit_or_unwanted():
    samples = draw(np.random.default_rng(5), line(32), [(-20, None), (25, 30)])
    for options in ({}, {"range_limits": (10, 500)}):
        far, near = by_azimuth(locate(samples, line(32), CARRIER, **options))
        assert (far.range_m, far.range_std_m, far.elevation_deg) == (None, None, None)
        assert near.range_m == pytest.approx(30, abs=1)
    flat = locate(samples, line(32), CARRIER, far_field=True, sources=2)
    assert [found.range_m for found in flat.detections] == [None, None]


@pytest.mark.parametrize(
    ("positions", "limits", "mirror", "grating"),
    [
        (line(8), None, "front and back", False),
        (line(8, 0.94), None, "front and back", True),
        (line(8, 0.94), (-30, 30), "front and back", False),
        (circle(5, 0.4), None, "up and down", False),
        (panel(4, 1.0), None, "front and back", True),
    ],
)
def test_ambiguities_are_said(positions, limits, mirror, grating):
    samples = draw(np.random.default_rng(6), positions, [(10, None)])
    said = " ".join(locate(samples, positions, CARRIER, azimuth_limits=limits).warnings)
    assert mirror in said
    assert ("grating" in said) == grating


def test_phase_errors_widen_the_error_bars_enough():
    rng, scores = np.random.default_rng(7), []
    for _ in range(150):
        gains = np.exp(1j * np.radians(5) * rng.normal(size=16))
        samples = draw(rng, line(16), [(20, None)], snr_db=30, gains=gains)
        (found,) = locate(samples, line(16), CARRIER, sources=1, far_field=True).detections
        scores.append((found.azimuth_deg - 20) / found.azimuth_std_deg)
    assert 0.91 <= np.mean(np.abs(scores) < 1.96) <= 0.99


def test_an_amplitude_that_falls_with_distance_is_not_taken_for_echoes():
    samples = draw(np.random.default_rng(8), line(51, 0.25), NEAR_FOUR, snr_db=20, wave="1/r")
    found = by_azimuth(locate(samples, line(51, 0.25), CARRIER))
    assert [d.range_m for d in found] == pytest.approx([15, 20, 5, 10], rel=0.01)


@pytest.mark.parametrize("array", ["ula:256:0.499wl", "upa:16x16:0.499wl", "uca:256:20wl"])
def test_search_memory_at_256_antennas(array):
    tracemalloc.start()
    result = locate(draw(np.random.default_rng(9), line(256), []), array, CARRIER, sources=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(result.detections) == 1
    assert peak < 500e6
