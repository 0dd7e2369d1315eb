"""The fast path, which starts from the last window, against a cold solve of every window."""

import numpy as np
import pytest

from pipeline.covariance.sliding import SlidingCovariance
from pipeline.covariance.stack import CovarianceStack
from pipeline.estimation.estimator import Estimator
from pipeline.estimation.settings import EstimatorSettings
from pipeline.model.response import Response
from tests.support.waves import circle, draw, line

HOP = 128


def both_ways(positions, scene, hops, settings=None, **options):
    """For each window, the detections by azimuth: (warm, cold)."""
    rng, sliding = np.random.default_rng(0), SlidingCovariance(len(positions), 8 * HOP, HOP)
    settings = EstimatorSettings(**settings or {})
    warm, pairs = Estimator(Response(positions, 1.0), 1.0, settings), []
    for hop in range(hops):
        for window in sliding.push(draw(rng, positions, scene(hop), HOP, **options)):
            solutions = (
                estimator.estimate(
                    CovarianceStack.of_one(window.covariance, 1.0, window.snapshots)
                )[0]
                for estimator in (warm, Estimator(Response(positions, 1.0), 1.0, settings))
            )
            found = ([each.detection() for each in one.measurements] for one in solutions)
            pairs.append([sorted(each, key=lambda d: d.azimuth_deg) for each in found])
    return pairs


def drifting(hop):
    return [(-40 + 0.02 * hop, 40), (-10 - 0.02 * hop, None), (25, 30 + 0.02 * hop)]


@pytest.mark.parametrize(
    ("positions", "scene", "settings", "options"),
    [
        (line(64), drifting, {}, {}),
        (line(32), lambda hop: [(-40 + 0.03 * hop, 20), (20, None)], {}, {"snr_db": 15}),
        (line(32), drifting, {}, {"correlation": 1, "snr_db": -5}),
        (line(64), lambda hop: [(-20 + 0.02 * hop, None), (30, None)], {"method": "esprit"}, {}),
        (circle(5, 0.4), lambda hop: [(179 + 0.1 * hop, None)], {}, {"snr_db": 10}),
    ],
)
def test_warm_agrees_with_cold_to_a_fraction_of_the_error_bar(positions, scene, settings, options):
    for warm, cold in both_ways(positions, scene, 40, settings, **options):
        assert len(warm) == len(cold) == len(scene(0))
        for a, b in zip(warm, cold, strict=True):
            assert a.azimuth_deg == pytest.approx(b.azimuth_deg, abs=0.2 * b.azimuth_std_deg)
            assert a.range_m == (b.range_m and pytest.approx(b.range_m, abs=0.2 * b.range_std_m))


def eventful(hop):
    """One source stays; another appears at hop 12, jumps at 26 and vanishes at 40."""
    return [(-30, None)] + [(10 if hop < 26 else 45, None)] * (12 <= hop < 40)


@pytest.mark.parametrize(
    ("elements", "settings", "options"),
    [
        (64, {}, {"snr_db": -14}),
        (32, {}, {"correlation": 1}),
        (32, {}, {"snr_db": 20, "gains": np.exp(0.1j * np.sin(np.arange(32) ** 2))}),
        (160, {"method": "esprit"}, {"snr_db": -15}),
    ],
)
def test_changes_show_within_a_hop_of_the_cold_solve(elements, settings, options):
    pairs = both_ways(line(elements), eventful, 52, settings, **options)
    for azimuth in (10, 45):
        warm, cold = (
            np.flatnonzero(
                [any(abs(d.azimuth_deg - azimuth) < 1.5 for d in pair[way]) for pair in pairs]
            )
            for way in (0, 1)
        )
        assert warm[0] <= cold[0] + 1
        assert warm[-1] <= cold[-1] + 1


@pytest.mark.parametrize("elements", [32, 160])
def test_a_faint_newcomer_is_not_taken_for_the_others_motion(elements):
    def scene(hop):
        fast = [(-50 + hop / elements, 20), (40 - hop / elements, 30)]
        return [*fast, (0, None)] if hop >= 12 else [*fast, (80, None)]

    faint_db = -7 - 5 * np.log10(elements)
    pairs = both_ways(line(elements), scene, 22, snr_db=[20, 20, faint_db])
    warm, cold = (
        min(n for n, pair in enumerate(pairs) if any(abs(d.azimuth_deg) < 2 for d in pair[way]))
        for way in (0, 1)
    )
    assert warm <= cold + 1


def test_a_first_source_shows_within_a_hop_too():
    pairs = both_ways(line(64), lambda hop: [(10, None)] * (hop >= 14), 24, snr_db=-16)
    warm, cold = (min(n for n, pair in enumerate(pairs) if pair[way]) for way in (0, 1))
    assert 7 <= cold <= warm <= cold + 1


def test_fast_sources_keep_their_count_in_every_window():
    """They spread into further eigenvalues, which are no sources."""
    rng, sliding = np.random.default_rng(2), SlidingCovariance(32, 4 * HOP, HOP)
    estimator = Estimator(Response(line(32), 1.0), 1.0, EstimatorSettings())
    for hop in range(150):
        sources = [(-50 + 0.04 * hop, 20), (40 - 0.04 * hop, 15)]
        for window in sliding.push(draw(rng, line(32), sources, HOP, 20)):
            stack = CovarianceStack.of_one(window.covariance, 1.0, window.snapshots)
            found = [
                one.detection().azimuth_deg for one in estimator.estimate(stack)[0].measurements
            ]
            assert sorted(found) == pytest.approx(
                [-50 + 0.04 * (hop - 1.5), 40 - 0.04 * (hop - 1.5)], abs=0.02
            )
