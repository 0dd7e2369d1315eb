"""Fixes from the bearings of one moving array."""

import numpy as np

from pipeline.fusion.bearings import Bearings
from pipeline.fusion.drive import MOST_BEARINGS, Drive
from scripts.studies.fusion_scenes import (
    DRIVE_EMITTER,
    SIGMAS_95,
    bearing_deg,
    drive,
    error_m,
    fuse,
    report,
    road,
    sigmas,
    source,
)


def test_a_drive_with_echoes_from_one_wall_finds_the_emitter_alone():
    fixes = fuse(drive(np.random.default_rng(0), rate_hz=2, reflector=(-300, 300)))
    assert {fix.id for fix in fixes} == {1}
    assert error_m(fixes[-1], DRIVE_EMITTER) < 25
    assert sigmas(fixes[-1], DRIVE_EMITTER) < SIGMAS_95
    assert fixes[-1].semi_major_m < fixes[0].semi_major_m / 3


def test_a_heading_error_does_not_average_away():
    (*_, fix) = fuse(drive(np.random.default_rng(0), rate_hz=2, error_deg=0.3, offset_deg=1.5))
    assert sigmas(fix, DRIVE_EMITTER) < SIGMAS_95


def test_two_emitters_on_one_frequency():
    emitters = [DRIVE_EMITTER, (400, -100)]
    fixes = fuse(drive(np.random.default_rng(0), rate_hz=2, emitters=emitters))
    assert {fix.id for fix in fixes} == {1, 2}
    assert max(min(error_m(fix, emitter) for fix in fixes[-2:]) for emitter in emitters) < 30


def test_a_standing_array_whose_gps_wanders_makes_no_fix():
    noise = np.random.default_rng(0).standard_normal((60, 3))
    assert not fuse(
        report("a", step / 2, 3 * row[:2], [source(40 + row[2], 1)])
        for step, row in enumerate(noise)
    )


def test_two_standing_arrays_whose_gps_wanders_make_no_false_fix():
    random, emitters = np.random.default_rng(0), [(-100, 300), (150, 350)]
    assert not fuse(
        report(
            east_m,
            step / 2,
            random.normal((east_m, -400), 2),
            [source(bearing_deg((east_m, -400), emitter), 1) for emitter in emitters],
        )
        for step in range(20)
        for east_m in (-800, 800)
    )


def test_a_long_wait_neither_fills_the_memory_nor_crowds_out_the_journey():
    random, journey = np.random.default_rng(0), Drive(0.02)
    for step in range(1500):
        place = np.add(road(min(step, 120)), 0.1 * random.standard_normal(2))
        sources = [source(bearing_deg(place, DRIVE_EMITTER), 1, frequency_hz=1e8)]
        sources += [source(0, 1, frequency_hz=2e8)] * 9
        journey.add(Bearings.of(report("a", step, place, sources), sources, 0, 0.0))
    best = journey.locate(is_last=True)[0]
    assert len(best.bearings) <= MOST_BEARINGS / 10
    assert np.sum(best.bearings.time_s < 120) > 100
    assert np.linalg.norm(best.point[:2] - DRIVE_EMITTER) < 1
