"""Fixes from the simultaneous bearings of standing stations."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pyproj import Geod

from pipeline.fusion.bearings import Report
from pipeline.fusion.fuser import Fuser
from pipeline.model.pose import Pose
from scripts.studies.fusion_rooms import panel_fixes
from scripts.studies.fusion_scenes import (
    SIGMAS_95,
    TRIANGLE,
    bearing_deg,
    bound_m,
    error_m,
    fuse,
    report,
    ring,
    sigmas,
    source,
    watch,
)

TWO = [(-350.0, 330.0), (250.0, -100.0)]


@pytest.fixture
def random():
    return np.random.default_rng(0)


def exact(stations, emitters, time_s=0.0, others=({}, {})):
    def sources(place):
        pairs = zip(emitters, others, strict=False)
        return [source(bearing_deg(place, emitter), 1.0, **more) for emitter, more in pairs]

    return [report(number, time_s, place, sources(place)) for number, place in enumerate(stations)]


def test_a_right_angled_crossing_has_the_ellipse_worked_by_hand():
    south, west = (
        report("s", 0, (0, -1000), [source(0, 2)]),
        report("w", 0, (-500, 0), [source(90, 1)]),
    )
    (fix,) = fuse([south, west])
    assert (fix.east_m, fix.north_m) == pytest.approx((0, 0), abs=1e-6)
    assert fix.semi_major_m == pytest.approx(1000 * math.radians(2))
    assert fix.semi_minor_m == pytest.approx(500 * math.radians(1))
    assert fix.orientation_deg == pytest.approx(90)
    assert (fix.streams, fix.up_m, fix.latitude_deg) == (("s", "w"), None, None)


def test_errors_reach_the_bound_and_lie_in_their_ellipses(random):
    fixes = fuse(watch(TRIANGLE, TWO[:1], random, updates=150))
    rms_m = math.sqrt(np.mean([error_m(fix, TWO[0]) ** 2 for fix in fixes]))
    assert rms_m < 1.2 * bound_m(TRIANGLE, TWO[0], 1.0)
    assert 0.90 <= np.mean([sigmas(fix, TWO[0]) < SIGMAS_95 for fix in fixes]) <= 0.98


def test_two_moving_emitters_on_one_frequency_keep_two_ids(random):
    fixes = fuse(watch(TRIANGLE, TWO, random, updates=30, velocity=(8, -3)))
    places = {fix.id: [] for fix in fixes}
    for fix in fixes:
        places[fix.id].append((fix.east_m - 8 * fix.time_s, fix.north_m + 3 * fix.time_s))
    assert len(places) == 2
    for own, emitter in zip(sorted(places.values(), key=min), TWO, strict=True):
        assert np.abs(np.subtract(own, emitter)).max() < 80


def test_two_stations_cannot_tell_two_emitters_from_their_false_crossings():
    fuser = Fuser()
    emitters = [(-100, 300), (150, 350)]
    assert not fuse(exact(TRIANGLE[:2], emitters), fuser)
    assert "third station" in fuser.doubts.warnings()[0]


def test_frequency_tells_them_apart():
    bands = [{"frequency_hz": hz, "bandwidth_hz": 10e3} for hz in (433.9e6, 433.925e6)]
    emitters = [(-100, 300), (150, 350)]
    fixes = sorted(fuse(exact(TRIANGLE[:2], emitters, 0, bands)), key=lambda fix: fix.frequency_hz)
    assert [fix.frequency_hz for fix in fixes] == [433.9e6, 433.925e6]
    assert max(map(error_m, fixes, emitters)) < 0.01


def test_bearings_on_different_frequencies_or_at_different_times_do_not_cross():
    first, second = exact(TRIANGLE[:2], TWO[:1], 0, [{"frequency_hz": 433e6}])
    elsewhere = replace(second, detections=[second.detections[0] | {"frequency_hz": 434e6}])
    assert fuse([first, second])
    assert not fuse([first, elsewhere])
    assert not fuse([first, replace(second, time_s=10.0)])
    assert fuse([first, replace(second, time_s=10.0, span_s=20.0)])  # Its window covers both.


def test_reversed_stations_are_left_out_and_named(random):
    fuser, offsets = Fuser(), [0, 180, 0, 0, 180, 0]
    fixes = fuse(watch(ring(6), TWO[:1], random, updates=6, offsets_deg=offsets), fuser)
    assert {fix.streams for fix in fixes} == {("0", "2", "3", "5")}
    assert max(sigmas(fix, TWO[0]) for fix in fixes) < 3.5
    assert [text.split()[0] for text in fuser.doubts.warnings() if "180°" in text] == ["1", "4"]


def test_lasting_echoes_make_no_fix_of_their_own(random):
    turns = {"0": 40, "1": -65, "2": 100, "3": -30}
    reports = [
        replace(one, tracks=[*one.tracks, source(one.tracks[0]["bearing_deg"] + turn, 1, id=9)])
        for one in watch(ring(4), TWO[:1], random, updates=10)
        if (turn := turns[one.stream])
    ]
    fixes = fuse(reports)
    assert {fix.id for fix in fixes} == {1}
    assert max(error_m(fix, TWO[0]) for fix in fixes) < 60


def test_a_heading_error_widens_the_ellipse_however_long_it_is_watched(random):
    fuser = Fuser()
    reports = watch(TRIANGLE, TWO[:1], random, updates=20, error_deg=0.1, offsets_deg=(2, 1, 2))
    assert sigmas(fuse(reports, fuser)[-1], TWO[0]) < SIGMAS_95
    assert "--bearing-error" in fuser.doubts.warnings()[0]


def test_a_stated_lasting_error_adds_to_the_error_bars():
    (plain,), (told,) = (fuse(exact(TRIANGLE[:2], TWO[:1]), Fuser(error)) for error in (0, 2))
    assert told.semi_major_m == pytest.approx(math.sqrt(5) * plain.semi_major_m)


@pytest.mark.parametrize(("distance_m", "count"), [(1000, 1), (20_000, 0), (-1000, 0)])
def test_narrow_crossings_give_a_long_ellipse_or_none(distance_m, count):
    turn = math.degrees(math.atan(100 / distance_m))
    fixes = fuse(report(x, 0, (x, 0), [source(-turn * x / 100, 1)]) for x in (-100, 100))
    assert [fix.semi_major_m / fix.semi_minor_m for fix in fixes] == pytest.approx([10] * count)


def test_one_array_with_a_range_is_a_fix():
    seen = {"azimuth_deg": 90, "azimuth_std_deg": 1, "range_m": 4, "range_std_m": 0.2}
    seen |= {"elevation_deg": -60, "elevation_std_deg": 1}
    pose = Pose(east_m=3, north_m=4.5, up_m=5, heading_deg=90)
    (fix,) = fuse([Report("a", 0, 0, pose, (), [seen])])
    assert (fix.east_m, fix.north_m, fix.up_m) == pytest.approx((3, 6.5, 5 - math.sqrt(12)))


def test_elevations_give_the_height_and_a_wild_one_is_ignored():
    reports = exact(ring(5), [(0, 0)])
    for one, elevation_deg in zip(reports, (45, 45, 45, 45, 5), strict=True):
        one.detections[0].update(elevation_deg=elevation_deg, elevation_std_deg=1)
    (fix,) = fuse(reports)
    assert (fix.east_m, fix.north_m, fix.up_m) == pytest.approx((0, 0, 1000), abs=2)


def test_a_level_arrays_elevations_near_the_horizon_give_no_height():
    folded = {"elevation_deg": 5, "elevation_std_deg": 2}
    assert [fix.up_m for fix in fuse(exact(TRIANGLE, TWO[:1], 0, [folded]))] == [None]


def test_a_floors_image_makes_no_second_fix():
    reports = exact(ring(4, 3.0), [(0, 0), (0, 0)])
    for one in reports:
        for seen, elevation_deg in zip(one.detections, (-30, -55), strict=True):
            seen.update(elevation_deg=elevation_deg, elevation_std_deg=1)
    assert [fix.up_m for fix in fuse(reports)] == pytest.approx([-math.sqrt(3)], abs=0.01)


def test_an_emitter_comes_before_its_weaker_image_in_a_wall():
    image = {"snr_db": 12, "azimuth_std_deg": 0.7}  # which crosses more sharply
    fixes = fuse(exact(TRIANGLE, TWO, 0, [image, {"snr_db": 20}]))
    assert error_m(fixes[0], TWO[1]) < 1


def test_a_late_track_is_carried_forward_at_its_rate():
    south = report("s", 0.0, (0, -1000), [source(-2, 1, id=1, azimuth_rate_deg_s=-5)])
    (fix,) = fuse([south, report("w", 0.4, (-500, 0), [source(90, 1, id=1)])])
    assert (fix.time_s, fix.east_m) == pytest.approx((0.4, 0), abs=1e-6)


def test_an_emitter_that_falls_silent_returns_with_its_id():
    silence = [report(number, 30, place, []) for number, place in enumerate(TRIANGLE)]
    fixes = fuse([*exact(TRIANGLE, TWO), *silence, *exact(TRIANGLE, TWO[::-1], 60)])
    assert len(fixes) == 4
    assert len({(fix.id, round(fix.east_m)) for fix in fixes}) == 2


@pytest.mark.parametrize(("latitude", "longitude"), [(45, 10), (-17, 179.95), (89.9, -40)])
def test_stations_far_apart_anywhere_on_the_earth(latitude, longitude):
    earth, reports = Geod(ellps="WGS84"), []
    for outward in (10, 130, 260):
        east, north, back = earth.fwd(longitude, latitude, outward, 80e3)
        reports.append(Report(str(outward), 0, 0, Pose(north, east), (), [source(back, 0.1)]))
    (fix,) = fuse(reports)
    assert earth.inv(longitude, latitude, fix.longitude_deg, fix.latitude_deg)[2] < 0.1
    assert fix.semi_major_m == pytest.approx(120, rel=0.1)
    assert fix.east_m is None


@pytest.mark.parametrize("wild", [math.nan, math.inf, -1.0, 0.0, 1e30])
@pytest.mark.parametrize("key", ["azimuth_std_deg", "range_m", "elevation_deg", "frequency_hz"])
def test_no_value_breaks_it(key, wild):
    reports = exact([*ring(4), ring(4)[0]], [(0, 0)])
    reports[0].detections[0].update({"range_std_m": 1, "elevation_std_deg": 1, key: wild})
    assert error_m(fuse(reports)[0], (0, 0)) < 5


def test_a_real_tag_under_five_ceiling_panels(recordings):
    """At the point with the most echoes. The study takes the median over all ten."""
    [([fix], place)] = panel_fixes(recordings / "ble-panels", ["P9"])
    assert error_m(fix, place) < 0.8
    assert sigmas(fix, place) < SIGMAS_95


def turned(stations, emitter, by_deg):
    return [source(bearing_deg(place, emitter) + by_deg, 1.0) for place in stations]


def seen_at_once(stations, *groups):
    places = enumerate(zip(stations, *groups, strict=True))
    return fuse(report(number, 0, place, own) for number, (place, *own) in places)


def test_a_slight_misfit_widens_the_ellipse_by_its_variance_factor():
    """Three bearings that each miss by one deviation have a χ² of 3, on one degree of freedom."""
    [sound], [missing] = (seen_at_once(ring(3), turned(ring(3), (0, 0), by)) for by in (0, 1))
    assert missing.semi_major_m / sound.semi_major_m == pytest.approx(math.sqrt(3), rel=0.01)


def test_a_loose_crossing_of_echoes_does_not_widen_the_emitters_ellipse():
    direct, echoes = turned(ring(5), (0, 0), 0), turned(ring(5), (450, 300), 8)
    echoes[0] = source(bearing_deg(ring(5)[0], (0, 0)) + 150, 1.0)
    [alone], [beside] = seen_at_once(ring(5), direct), seen_at_once(ring(5), direct, echoes)
    assert beside.semi_major_m == pytest.approx(alone.semi_major_m, rel=0.01)
