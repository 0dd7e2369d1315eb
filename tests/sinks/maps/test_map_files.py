"""GeoJSON and KML as GDAL reads them, against distances worked out by hand."""

import math
from contextlib import closing
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.errors import ArraylocError
from sinks.maps.features import features_of
from sinks.maps.map_file import MapFile
from sinks.maps.situation import MAX_EMITTERS, MAX_ROUTE_POINTS, Situation
from sinks.thinned import Thinned
from tests.support.messages import estimate, fix, pose, status, track

pyogrio = pytest.importorskip("pyogrio")
shapely = pytest.importorskip("shapely")

# In a degree of longitude and of latitude, at 48° north.
EAST_M, NORTH_M = 74_625, 111_190
NAME = 'R&D "Süd" <b>]]>'
SEEN = estimate(stream=NAME, pose=pose(), tracks=[track(bearing_deg=60.0, range_m=None)])


@pytest.fixture(params=["map.geojson", "map.KML"])
def path(request, tmp_path):
    return tmp_path / request.param


def written(path, *messages):
    """Each feature's shape, by name."""
    with closing(MapFile(path)) as file:
        for message in messages:
            file.handle(message)
    if not len(pyogrio.list_layers(path)) or not pyogrio.read_info(path)["features"]:
        return {}
    meta, _, shapes, columns = pyogrio.raw.read(path)
    names = columns[[name.lower() for name in meta["fields"]].index("name")]
    return dict(zip(names, shapely.from_wkb(shapes), strict=True))


def bearing_and_metres(start, end):
    east, north = (end[0] - start[0]) * EAST_M, (end[1] - start[1]) * NORTH_M
    return math.degrees(math.atan2(east, north)), math.hypot(east, north)


def test_gdal_finds_the_fix_its_ellipse_the_station_and_its_line(path):
    shapes = written(path, SEEN, fix(0, latitude_deg=48.011), fix(1))
    assert shapes["Fix 1, 446.1 MHz"].coords[0][:2] == (11.02, 48.01)
    assert shapes[NAME].coords[0][:2] == (11, 48)
    assert len(shapes["Fix 1, 446.1 MHz, trail"].coords) == 2
    line = shapes[f"{NAME} 60.0°"].coords
    # Over its 10 km the geodesic turns by 0.116° × sin 48°, and the chord by half of that.
    assert bearing_and_metres(line[0], line[-1])[0] == pytest.approx(60.043, abs=0.02)

    ring = shapes["Fix 1, 446.1 MHz, 95% region"].exterior
    spokes = sorted(
        (bearing_and_metres((11.02, 48.01), end) for end in ring.coords), key=lambda s: s[1]
    )
    assert ring.is_ccw
    assert (spokes[-1][0] % 180, spokes[-1][1]) == pytest.approx((60, 2.448 * 120), rel=2e-3)
    assert spokes[0][1] == pytest.approx(2.448 * 30, rel=2e-3)


def test_what_crosses_the_date_line_is_cut_there(path):
    westward = estimate(pose=pose(-16.8, -179.99), tracks=[track(bearing_deg=270.0, range_m=None)])
    shapes = written(path, westward, fix(latitude_deg=-16.8, longitude_deg=179.9995))
    region, line = shapes["Fix 1, 446.1 MHz, 95% region"], shapes["roof 270.0°"]
    assert (len(region.geoms), len(line.geoms), region.is_valid) == (2, 2, True)
    area_m2 = region.area * 106_600 * 110_670
    assert area_m2 == pytest.approx(math.pi * 2.448**2 * 120 * 30, rel=0.01)
    assert line.length == pytest.approx(10_000 / 106_600, rel=0.01)


def test_a_region_round_the_pole_holds_the_pole(tmp_path):
    shapes = written(tmp_path / "a.geojson", fix(latitude_deg=-89.9999))
    assert shapes["Fix 1, 446.1 MHz, 95% region"].covers(shapely.Point(-100, -89.99999))


def test_a_local_frame_is_not_passed_off_as_degrees(path, capsys):
    local = fix(latitude_deg=None, longitude_deg=None, east_m=3.0, north_m=4.0)
    assert written(path, local, local) == {}
    assert capsys.readouterr().err.count("--position LAT,LON") == 1


def test_the_file_is_guarded_as_a_log_is(path):
    path.write_text("precious")
    with pytest.raises(ArraylocError, match="already exists"):
        MapFile(path)
    with closing(MapFile(path, overwrite=True)) as file:
        file.handle(status(state="ended"))
        assert path.read_text() == "precious"
        file.handle(fix())
        assert "Fix 1" in path.read_text()
        with pytest.raises(ArraylocError, match="Another run"):
            MapFile(path, overwrite=True)
    assert list(path.parent.iterdir()) == [path]


def kinds(situation):
    return [(one.kind, one.properties.get("current")) for one in features_of(situation)]


def test_a_fix_alone_shows_its_stations_and_takes_its_lines_when_it_goes():
    situation = Situation()
    situation.add(fix(bearings=[{"stream": "roof", "pose": pose(), "bearing_deg": 53.0}]))
    assert kinds(situation) == [
        ("fix", True),
        ("ellipse", True),
        ("station", None),
        ("bearing", None),
    ]
    situation.add(status(stream="fuse", run="f", time_s=6.0))
    assert kinds(situation) == [("fix", False), ("ellipse", False), ("station", None)]


def test_a_coasting_track_or_a_stale_position_draws_no_line():
    for last in (SEEN | {"pose": None}, SEEN | {"tracks": [track(bearing_deg=1.0, coasting=True)]}):
        situation = Situation()
        situation.add(SEEN)
        situation.add(last)
        assert kinds(situation) == [("station", None)]


def test_a_long_drive_past_many_emitters_takes_bounded_memory():
    situation = Situation()
    for step in range(3000):
        situation.add(SEEN | {"pose": pose(48 + step / 1e5)})
        situation.add(fix(step, id=step))
    route = situation.stations[NAME].route.items
    assert (route[0], route[-1]) == ((11, 48), (11, 48 + 2999 / 1e5))
    assert len(route) <= MAX_ROUTE_POINTS
    assert len(situation.emitters) == MAX_EMITTERS


@given(st.integers(1, 300), st.integers(2, 20))
def test_thinning_is_even_and_keeps_both_ends(count, most):
    thinned = Thinned(most)
    for item in range(count):
        thinned.add(item)
    *even, last = items = thinned.items
    assert (items[0], last) == (0, count - 1)
    assert len(items) <= most
    assert len({b - a for a, b in pairwise(even)}) <= 1
