import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline import ArraylocError
from pipeline.model.geometry import Geometry
from pipeline.model.layout import parse_preset
from pipeline.model.manifold import Manifold
from pipeline.model.places import wrap_angle
from pipeline.model.region import Region
from pipeline.model.response import Response
from tests.support.waves import circle, line, panel, response

CLOUD = np.random.default_rng(0).uniform(-1, 1, (9, 3))


def phases_deg(array, azimuth_deg):
    place = np.array([[np.radians(azimuth_deg), 0, 0]])
    return np.angle(
        Response(parse_preset(array).metres(1.0), 1.0).steering(place, 1.0)[0], deg=True
    )


def test_a_source_to_the_left_reaches_higher_elements_first():
    assert phases_deg("ula:3:0.5wl", 30) == pytest.approx([-90, 0, 90])


def test_the_kraken_circle_has_that_radios_phases():
    expected = [93.53, -22.45, -107.41, -43.93, 80.26]
    assert phases_deg("kraken:0.3wl", 30) == pytest.approx(expected, abs=0.01)


def test_a_near_source_by_hand():
    # 4 m ahead of an element 3 m to the side: the path is 1 m longer, a quarter of 4 m.
    near = Response(np.array([[0, 3.0, 0]]), 4.0).steering(np.array([[0, 0, 1 / 4]]), 1.0)
    assert near[0, 0] == pytest.approx(-1j)


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        ("ula:2:10cm", [[0, -0.05, 0], [0, 0.05, 0]]),
        ("UCA:4:2", [[2, 0, 0], [0, 2, 0], [-2, 0, 0], [0, -2, 0]]),
        ("upa:3x2:1", [[0, y, z] for z in (-0.5, 0.5) for y in (-1, 0, 1)]),
    ],
)
def test_presets_lie_where_the_conventions_say(array, expected):
    assert parse_preset(array).metres(7.0) == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    "array", ["ula:8", "ula:1:1", "ula:8:0", "upa:8:1", "ula:99999:1", "uca:x:1"]
)
def test_bad_presets_are_refused(array):
    with pytest.raises(ArraylocError):
        parse_preset(array)


@given(
    st.floats(-180, 180),
    st.floats(-90, 90),
    st.floats(3, 1e4),
    st.sampled_from(["spherical", "fresnel"]),
)
def test_steering_follows_the_distances(azimuth, elevation, distance, wave):
    place = np.array([[*np.radians([azimuth, elevation]), 1 / distance]])
    expected = response(CLOUD, azimuth, distance, elevation, wave)
    assert Response(CLOUD, 1.0, wave).steering(place, 1.0)[0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("wave", ["spherical", "spreading", "fresnel"])
@pytest.mark.parametrize("far_field", [False, True])
@pytest.mark.parametrize("positions", [line(7), circle(6, 1), panel(3), CLOUD])
def test_derivatives_match_differences(positions, far_field, wave):
    geometry = Geometry(positions, 1.0)
    manifold = Manifold(
        Response(geometry.positions_m, 1.0, wave), 1.0, Region(geometry, far_field=far_field)
    )
    points = np.array([[0.4, 0.3, 0.2], [-0.7, 0.6, 0.0]]) * [
        1,
        geometry.dimensions > 1,
        not far_field,
    ]
    for slope, axis in zip(manifold.respond(points)[1:], manifold.region.seen, strict=True):
        nudge = 1e-6 * np.eye(3)[axis]
        change = manifold.respond(points + nudge)[0] - manifold.respond(points - nudge)[0]
        assert slope == pytest.approx(change / 2e-6, abs=1e-6)


@given(st.floats(-100, 100))
def test_wrapping_keeps_the_direction(angle):
    assert -np.pi <= wrap_angle(angle) <= np.pi
    assert np.exp(1j * wrap_angle(angle)) == pytest.approx(np.exp(1j * angle))


def test_behind_is_plus_180():
    assert wrap_angle(-np.pi) == wrap_angle(np.pi) == np.pi
