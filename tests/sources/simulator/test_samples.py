"""The samples against hand-computed waves."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.model.layout import parse_preset
from sources import SourceOptions, open_source
from sources.simulator import build_scene, load_scene, open_scene
from sources.simulator.renderer import Renderer

ELEMENTS_Y = np.array([-0.75, -0.25, 0.25, 0.75])
LOUD = "[[source]]\nsnr_db = 120\n"


def samples_of(name, stop, start=0, **options):
    frames = open_scene(name, SourceOptions(**options)).frames(start, stop)
    return np.concatenate([frame.samples for frame in frames])


def relative(samples):
    return samples / samples[..., :1]


@given(st.integers(0, 9000), st.integers(1, 3000), st.integers(20, 5000))
def test_samples_depend_on_neither_frame_size_nor_start(start, length, frame_snapshots):
    whole = samples_of("circle", 12_000, frame_snapshots=12_000)
    part = samples_of("circle", start + length, start, frame_snapshots=frame_snapshots)
    assert np.array_equal(part, whole[start : start + length])


def test_the_seed_decides_the_samples(scene_file):
    first, again, other = [samples_of(scene_file(f"seed = {seed}"), 50) for seed in (1, 1, 2)]
    assert np.array_equal(first, again)
    assert not np.any(first == other)


@pytest.mark.parametrize(
    ("setting", "extra_path_m"),
    [
        ("", np.hypot(3**0.5, 1 - ELEMENTS_Y) - 2),
        ('wavefront = "fresnel"', -ELEMENTS_Y / 2 + ELEMENTS_Y**2 * 0.75 / 4),
        ('wavefront = "plane"', -ELEMENTS_Y / 2),
    ],
)
def test_phases_follow_the_wavefront(scene_file, setting, extra_path_m):
    samples = samples_of(scene_file(f"{setting}\n{LOUD}azimuth_deg = 30\nrange = 2"), 1)
    expected = relative(np.exp(-2j * np.pi * extra_path_m))
    assert relative(samples[0]) == pytest.approx(expected, abs=1e-4)


def test_a_moving_source_turns_within_a_frame(scene_file):
    name = scene_file(f"{LOUD}times = [0, 1]\nazimuth_deg = [0, 60]")
    samples = samples_of(name, 1000, frame_snapshots=1000)
    phase_steps = np.angle(samples[:, 1] / samples[:, 0])
    assert phase_steps == pytest.approx(np.pi * np.sin(np.arange(1000) * np.pi / 3000), abs=1e-3)


def test_noise_is_white_and_each_source_has_its_snr_and_correlation(scene_file):
    sources = "[[source]]\nazimuth_deg = 0\nsnr_db = 3\n[[source]]\nazimuth_deg = 30\nsnr_db = -3"
    samples = samples_of(
        scene_file(f"correlation = 0.6\n{sources}"), 80_000, frame_snapshots=80_000
    )
    steering = np.exp(2j * np.pi * np.outer(ELEMENTS_Y, [0, 0.5]))
    expected = steering @ [[10**0.3, 0.6], [0.6, 10**-0.3]] @ steering.conj().T + np.eye(4)
    assert samples.T @ samples.conj() / len(samples) == pytest.approx(expected, abs=0.06)
    assert np.abs(np.mean(samples**2)) < 0.06
    assert np.abs(np.mean(samples[4096:] * samples[:-4096].conj())) < 0.06


def test_spreading_follows_distance_across_the_array_and_along_the_route(scene_file):
    name = scene_file(f"spreading = true\n{LOUD}times = [4, 5]\ny = 1\nx = [1, 7]")
    samples = samples_of(name, 9000)
    for x, part in ((1, samples[:4000]), (7, samples[5000:])):
        amplitudes = np.sqrt(np.mean(np.abs(part) ** 2, axis=0))
        assert amplitudes == pytest.approx(1e6 * 2**0.5 / np.hypot(x, 1 - ELEMENTS_Y), rel=0.03)


def test_channel_errors_have_the_stated_spread(scene_file):
    name = scene_file(f"gain_error_db = 0.5\nphase_error_deg = 5\n{LOUD}azimuth_deg = 0")
    scene = load_scene(name, SourceOptions(layout=parse_preset("ula:1000:0.5")))
    response = relative(Renderer(scene).samples(0, 1)[0])
    assert np.std(20 * np.log10(np.abs(response))) == pytest.approx(0.5, rel=0.1)
    assert np.std(np.angle(response, deg=True)) == pytest.approx(5, rel=0.1)


def test_a_source_comes_and_goes_and_the_truth_with_it(scene_file):
    name = scene_file(f'{LOUD}azimuth_deg = 5\nappears = "99.5ms"\nvanishes = 0.1995\nevery = 0.5')
    frames = list(open_scene(name, SourceOptions(frame_snapshots=100)).frames(0, 1000))
    loud = np.concatenate([np.abs(frame.samples[:, 0]) > 100 for frame in frames])
    assert np.flatnonzero(loud).tolist() == [*range(100, 200), *range(600, 700)]
    assert [frame.first_sample for frame in frames if frame.truth] == [100, 600]


@pytest.mark.parametrize(
    ("route", "expected"),
    [
        ("times = [0, 4]\nazimuth_deg = [170, 250]", (-170, 0, None)),
        ("times = [0, 2]\nazimuth_deg = 0\nrange = [inf, '2wl']", (0, 0, 4)),
        ("times = [0, 0.5]\nazimuth_deg = [0, 10]", (10, 0, None)),
        ("times = [0, 0.8]\nazimuth_deg = [0, 40]\nrepeat = true", (10, 0, None)),
        ("times = [0, 3]\nazimuth_deg = [0, 40]\nease = true", (10, 0, None)),
        ("azimuth_deg = 10\nelevation_deg = 100", (-170, 80, None)),
        ("times = [0, 2]\nx = [-3, 3]\ny = '100cm'\nz = 1", (90, 45, 2**0.5)),
    ],
)
def test_truth_is_where_the_route_is_at_the_centre_of_the_frame(scene_file, route, expected):
    source = open_scene(scene_file(f"[[source]]\n{route}"), SourceOptions(frame_snapshots=200))
    (truth,) = next(source.frames(900)).truth
    assert (truth.azimuth_deg, truth.elevation_deg, truth.range_m) == pytest.approx(expected)


def test_a_duration_ends_the_stream(scene_file):
    source = open_scene(scene_file('duration = "1001ms"'), SourceOptions())
    assert source.length == sum(len(frame.samples) for frame in source.frames()) == 1001


def test_options_override_the_scene():
    options = SourceOptions(
        layout=parse_preset("ula:2:0.5wl"), carrier_hz=1000, rate_hz=8000, wave_speed_m_s=340
    )
    frame = next(open_source(["sim:near-four"], options).frames())
    assert (frame.carrier_hz, frame.rate_hz, frame.wave_speed_m_s) == (1000, 8000, 340)
    assert frame.positions_m[:, 1] == pytest.approx([-0.085, 0.085])
    assert frame.truth[0].range_m == pytest.approx(15 * 0.34)


def test_the_default_scene_stays_in_view_for_a_day():
    truths = load_scene("default").truths(np.arange(0, 86_400, 7.7))
    assert {len(truth) for truth in truths} == {3, 4}
    assert {source.range_m is None for source in truths[0]} == {True, False}
    assert max(abs(source.azimuth_deg) for truth in truths for source in truth) < 60


def test_an_array_so_large_that_a_block_is_shorter_than_a_pose():
    scene = build_scene("ula:2:0.5wl", 1e9, [{"azimuth_deg": 0, "snr_db": 100}])
    samples = Renderer(replace(scene, positions_m=np.zeros((4096, 3)))).samples(0, 70)
    np.testing.assert_allclose(relative(samples), np.ones((70, 4096)), rtol=0, atol=1e-2)
