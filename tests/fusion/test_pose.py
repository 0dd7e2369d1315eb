import pytest

from pipeline.app.pose_values import parse_heading, parse_position
from pipeline.errors import ArraylocError
from pipeline.fusion.geodesy import Plane
from pipeline.model.pose import Pose


def test_a_source_to_the_left_of_an_array_facing_east_lies_north():
    assert Pose(heading_deg=90).bearing_deg(90) == 0
    assert Pose(heading_deg=10).bearing_deg(40) == 330
    assert Pose(1, 2).bearing_deg(40) is None


def test_poses_are_interpolated_across_north_and_the_date_line():
    between = Pose(10, 179.9, 5, heading_deg=350).towards(Pose(12, -179.7, heading_deg=30), 0.5)
    assert vars(between) == pytest.approx(vars(Pose(11, -179.9, heading_deg=10)))


@pytest.mark.parametrize(
    ("text", "pose"),
    [
        ("60.2,24.9", Pose(60.2, 24.9)),
        ("-33.9, 151.2, 40", Pose(-33.9, 151.2, 40)),
        ("33.9°S,70.6W", Pose(-33.9, -70.6)),
        ("60,25;24,5", Pose(60.25, 24.5)),
        ((10, 350), Pose(10, -10)),
        ("3m,-450cm,2m", Pose(east_m=3, north_m=-4.5, up_m=2)),
    ],
)
def test_positions_as_people_write_them(text, pose):
    assert parse_position(text) == pose


@pytest.mark.parametrize(
    "text", ["", "60", "91,0", "3m,4", "60,2,24,9", "nan,0", "infm,0m", "5E,3N"]
)
def test_what_is_no_position_is_refused(text):
    with pytest.raises(ArraylocError, match="LAT,LON"):
        parse_position(text)


def test_headings():
    assert [parse_heading(text) for text in ("-90", "360", "12.5°")] == [270, 0, 12.5]
    with pytest.raises(ArraylocError, match="full turn"):
        parse_heading("400")


def test_a_plane_allows_for_converging_meridians():
    """At 60° north they converge by sin 60° for each degree of longitude."""
    pose = Plane(Pose(60, 25)).pose_at(5580, 0, heading_deg=0)
    assert (pose.longitude_deg, pose.heading_deg) == pytest.approx((25.1, 0.0866), abs=1e-4)
