import numpy as np
import pytest

from pipeline.errors import ArraylocError
from pipeline.model.pose import Pose
from sources import SourceOptions
from sources.simulator import open_scene, station_names

STATIONS = """
[[station]]
name = "a"
y = -100
[[station]]
name = "b"
x = "0.2km"
heading_deg = 180
[[source]]
x = 100
"""


def first_frame(address):
    return next(open_scene(address, SourceOptions()).frames())


def test_each_station_sees_the_source_in_its_own_frame(scene_file):
    name = scene_file(STATIONS)
    assert station_names(name) == ["a", "b"]
    first, a, b = map(first_frame, (name, f"{name}#a", f"{name}#b"))
    assert np.array_equal(first.samples, a.samples)
    assert (a.truth[0].azimuth_deg, a.truth[0].range_m) == pytest.approx((-45, 100 * 2**0.5))
    assert (b.truth[0].azimuth_deg, b.truth[0].range_m) == pytest.approx((-90, 100))
    assert b.pose == Pose(east_m=200, north_m=0, up_m=0, heading_deg=180)
    with pytest.raises(ArraylocError, match=r"no station 'c'. Choose from: a, b"):
        first_frame(f"{name}#c")


def test_stations_on_the_earth_keep_their_heights(scene_file):
    path = scene_file("origin = [0, 10]\n[[station]]\nz = 30\n[[station]]\nx = 50")
    assert [first_frame(f"{path}#station-{n}").pose.altitude_m for n in (1, 2)] == [30, 0]


def test_an_origin_puts_the_stations_on_the_earth(scene_file):
    pose = first_frame(scene_file("origin = [0, 10]" + STATIONS) + "#b").pose
    assert pose.longitude_deg == pytest.approx(10 + 200 / 111_319.5, abs=1e-7)
    assert (pose.latitude_deg, pose.heading_deg) == pytest.approx((0, 180), abs=1e-6)
