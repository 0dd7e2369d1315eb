import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pipeline.errors import ArraylocError
from sources import SourceOptions
from sources.simulator import load_scene, open_scene
from sources.simulator.scene_file import built_in_names

NEAR_FOUR = [(-60, 15), (-30, 20), (30, 5), (60, 10)]
FAR = np.inf


@pytest.mark.parametrize(
    ("name", "ends_wl", "elements", "sources"),
    [
        ("far-four", (-12.25, 12.25), 50, [(-45, FAR), (0, FAR), (30, FAR), (45, FAR)]),
        ("far-close", (-24.75, 24.75), 100, [(-1.8, FAR), (0, FAR), (0.9, FAR), (1.8, FAR)]),
        ("near-grid", (0, 24.5), 50, [(-45, 10), (0, 20), (30, 30), (45, 40)]),
        ("near-four", (-6.25, 6.25), 51, NEAR_FOUR),
        ("near-five", (-6.25, 6.25), 51, [(-60, 5), (-30, 10), (0, 15), (30, 20), (60, 25)]),
        ("near-correlated", (-6.25, 6.25), 51, NEAR_FOUR),
    ],
)
def test_the_reference_scenes(name, ends_wl, elements, sources):
    scene = load_scene(name)
    along_wl = scene.positions_m[:, 1] / scene.wavelength_m
    assert along_wl == pytest.approx(np.linspace(*ends_wl, elements), abs=1e-9)
    expected = [(np.radians(angle), 0, 1 / (r * scene.wavelength_m)) for angle, r in sources]
    assert scene.places() == pytest.approx(np.array(expected))
    assert {emitter.snr_db for emitter in scene.emitters} == {0}
    assert (scene.wavefront, scene.correlation) == ("spherical", 0.9 * name.endswith("correlated"))


@pytest.mark.parametrize("name", built_in_names())
def test_every_built_in_scene_yields_frames(name):
    frame = next(open_scene(name.upper(), SourceOptions()).frames())
    assert frame.samples.dtype == np.complex64
    assert frame.samples.flags.c_contiguous
    assert frame.samples.shape[1] == len(frame.positions_m)
    assert len(frame.truth) >= 2


@pytest.mark.parametrize("array", ['"elements.csv"', "[[0, 0, 0], [0, 0.1, 0.2]]"])
def test_an_array_beside_the_scene_or_within_it(scene_file, tmp_path, array):
    (tmp_path / "elements.csv").write_text("x,y,z\n0,0,0\n0,0.1,0.2\n")
    scene = load_scene(scene_file("", header=f"array = {array}\nfrequency = 1e9"))
    assert scene.positions_m.tolist() == [[0, 0, 0], [0, 0.1, 0.2]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_scene_as_people_type_it(tmp_path, encoding):
    text = 'Array = "ULA:4:12cm"\r\nFREQUENCY = "1,5 kHz"\r\nwave-speed = 343\r\n'
    path = tmp_path / "scene.TOML"
    path.write_bytes((text + '[Source]\r\nAzimuth_deg = "−22,5°"\r\n').encode(encoding))
    scene = load_scene(str(path))
    assert scene.wavelength_m == pytest.approx(343 / 1500)
    assert np.degrees(scene.places()[0, 0]) == pytest.approx(-22.5)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("corelation = 0.5", "no key 'corelation'. Did you mean 'correlation'"),
        ("[[sources]]\nazimuth_deg = 0", "Did you mean 'source'"),
        ("[[source]]\nx = 1\n[[source]]\nazimuth = 3", "source 2: .* Did you mean 'azimuth_deg'"),
        ("[[source]]\nx = 1\nseed = 2", "'seed' belongs above the first"),
        ("version = 3\nnovelty = 1", "reads versions 1 and 2, not 3"),
        ("correlation = 1.5", "correlation: 1.5 is out of range. Give 0 to 1"),
        ("wavefront = 'spherial'", "Did you mean 'spherical'"),
        ("spreading = 'no'", "not true or false"),
        ("seed = -1", "whole number"),
        ("duration = 0", "duration: 0 is out of range"),
        ("array_offset = [1, 2]", "needs x, y and z"),
        ("source = 3", r"line \[\[source\]\]"),
        ("[[source]]\nsnr_db = 3", "Place it either"),
        ("[[source]]\nazimuth_deg = 3\nx = 1", "Place it either"),
        ("[[source]]\nx = 0", "on the origin"),
        ("[[source]]\nazimuth_deg = 0\nrange = -1", "range: .* out of range"),
        ("[[source]]\nazimuth_deg = [0, 5]", "azimuth_deg has 2 values"),
        ("[[source]]\nx = [1, 2]\ntimes = [1, 1]", "must rise"),
        ("[[source]]\nx = 1\nrepeat = true", "two or more 'times'"),
        ("[[source]]\nx = 1\nsnr_db = nan", "snr_db: nan is out of range"),
        ("[[source]]\nx = 1\nappears = 2\nvanishes = 1", "vanishes before it appears"),
        ("[[source]]\nx = 1\nevery = 1", "before it has vanished"),
        ("[[source]]\nx = 1\n" * 257, "The limit is 256"),
    ],
    ids=lambda text: text[:30],
)
def test_mistakes_are_named(scene_file, body, message):
    with pytest.raises(ArraylocError, match=f"scene.toml: .*{message}"):
        load_scene(scene_file(body))


@pytest.mark.parametrize(
    ("header", "message"),
    [("frequency = 1e9", "array is missing"), ('array = "ula:4:1"', "carrier is missing")],
)
def test_what_is_missing_is_named(scene_file, header, message):
    with pytest.raises(ArraylocError, match=message):
        load_scene(scene_file("", header))


@pytest.mark.parametrize(
    ("name", "message"),
    [("nearfour", "Did you mean 'near-four'"), ("", "Choose from"), ("no.toml", "Cannot read")],
)
def test_unknown_scenes(name, message):
    with pytest.raises(ArraylocError, match=message):
        load_scene(name)


scalars = st.sampled_from([0, 1, -1, 0.5, 1e9, 1e300, 10**400, True, "", "inf", "2wl", "5ms"])
values = scalars | st.lists(scalars, max_size=3)
scene_keys = st.sampled_from(["duration", "seed", "spreading", "wave_speed", "array_offset"])
source_keys = st.sampled_from(["range", "elevation_deg", "times", "snr_db", "vanishes", "ease"])


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.dictionaries(scene_keys, values, max_size=1),
    st.dictionaries(source_keys, values, max_size=2),
)
def test_any_values_give_finite_samples_or_a_message(scene_file, scene, source):
    top, below = [
        "".join(f"{k} = {json.dumps(v)}\n" for k, v in t.items()) for t in (scene, source)
    ]
    name = scene_file(f"{top}[[source]]\nazimuth_deg = 10\n{below}")
    with suppress(ArraylocError):
        assert np.isfinite(next(open_scene(name, SourceOptions()).frames()).samples).all()
