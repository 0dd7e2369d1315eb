import numpy as np
import pytest

from pipeline import locate
from pipeline.covariance.rank import information_count
from tests.support.waves import CARRIER, circle, draw, gaussian, line, responses

FOUR = [(azimuth, None) for azimuth in (-45, 0, 30, 45)]


def count(samples, positions, **options):
    return len(locate(samples, positions, CARRIER, **options).detections)


@pytest.mark.parametrize(
    ("positions", "sources", "options"),
    [
        (line(50), FOUR, {"snr_db": -12}),
        (line(64), FOUR, {"snapshots": 32}),
        (line(16), FOUR[:3], {"correlation": 1}),
        (line(16), FOUR[:2], {"snr_db": [30, 0]}),
        (line(5), [(a, None) for a in (-45, -10, 20, 55)], {"snapshots": 1000, "snr_db": 10}),
        (circle(5, 0.4), [(a, None) for a in (-120, 0, 100)], {"snapshots": 1000}),
    ],
    ids=["weak", "short", "coherent", "30 dB apart", "full line", "small circle"],
)
def test_the_count_is_right(positions, sources, options):
    rng = np.random.default_rng(0)
    counts = [count(draw(rng, positions, sources, **options), positions) for _ in range(40)]
    assert counts.count(len(sources)) >= 38


@pytest.mark.parametrize("spread_db", [0, 3])
@pytest.mark.parametrize(
    ("positions", "snapshots"), [(circle(5, 0.4), 2000), (line(32), 100), (line(16), 2000)]
)
def test_noise_alone_has_no_sources(positions, snapshots, spread_db):
    rng, false = np.random.default_rng(1), 0
    for _ in range(100):
        levels = 10 ** (rng.uniform(-spread_db, spread_db, len(positions)) / 20)
        false += count(gaussian(rng, snapshots, len(positions)) * levels, positions) > 0
    assert false <= 1


@pytest.mark.parametrize("method", ["auto", "esprit"])
@pytest.mark.parametrize("elements", [8, 32])
def test_channel_errors_make_no_ghosts(method, elements):
    rng, right = np.random.default_rng(2), 0
    for _ in range(20):
        errors = rng.normal(size=(2, elements))
        gains = 10 ** (0.5 * errors[0] / 20) * np.exp(1j * np.radians(5) * errors[1])
        samples = draw(rng, line(elements), FOUR[::2], 1000, 30) * gains
        right += count(samples, line(elements), method=method) == 2
    assert right >= 18


@pytest.mark.parametrize(("elements", "method"), [(4, "auto"), (32, "auto"), (32, "esprit")])
def test_a_dead_channel_neither_adds_nor_hides_sources(elements, method):
    samples = draw(np.random.default_rng(7), line(elements), [(-20, None), (25, None)], 1000, 15)
    samples[:, 1] = 0
    result = locate(samples, line(elements), CARRIER, method=method)
    assert sorted(d.azimuth_deg for d in result.detections) == pytest.approx([-20, 25], abs=1)
    assert "Channel 1 is dead" in result.warnings[0]


@pytest.mark.parametrize("seed", range(6))
def test_a_weak_source_is_found_beneath_unequal_noise(seed):
    rng = np.random.default_rng(seed)
    samples = draw(rng, line(24), [(17, None)], 50_000, -18)
    samples += gaussian(rng, 50_000, 24) * np.sqrt(rng.uniform(0, 2, 24))
    (found,) = locate(samples, line(24), CARRIER).detections
    assert found.azimuth_deg == pytest.approx(17, abs=0.3)


def test_a_source_that_moves_within_the_window_is_one_source():
    rng = np.random.default_rng(4)
    path = np.linspace(-0.4, 0.4, 16)
    samples = np.concatenate(
        [draw(rng, line(16), [(-3 + a, None), (3 - a, None)], 32, 20) for a in path]
    )
    found = locate(samples, line(16), CARRIER).detections
    assert sorted(d.azimuth_deg for d in found) == pytest.approx([-3, 3], abs=0.05)


def test_one_snapshot_can_hold_two_sources():
    snapshot = [3, 2j] @ responses(line(64), FOUR[:2]) + gaussian(np.random.default_rng(6), 64)
    found = locate(snapshot, line(64), CARRIER).detections
    assert [d.azimuth_deg for d in found] == pytest.approx([-45, 0], abs=0.2)
    assert [d.snr_db for d in found] == pytest.approx([9.5, 6], abs=1.5)


def test_information_criteria_by_hand():
    # Calling (2, 1, 1) noise costs 3 N ln(4/3 / ∛2) = 0.170 N; a second source costs five more
    # parameters, at 1 each for AIC and ln(N) / 2 for MDL.
    values = np.array([9.0, 2, 1, 1])
    assert [information_count(values, n, "aic") for n in (29, 30)] == [1, 2]
    assert [information_count(values, n, "mdl") for n in (60, 61)] == [1, 2]


@pytest.mark.parametrize("criterion", ["mdl", "aic"])
def test_information_criteria_count_clear_sources(criterion):
    samples = draw(np.random.default_rng(5), line(12), FOUR, 1000, 5)
    assert count(samples, line(12), sources=criterion) == 4
