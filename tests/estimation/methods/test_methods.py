import numpy as np
import pytest

from pipeline import ArraylocError, locate, locate_covariance
from pipeline.estimation.settings import METHOD_NAMES
from tests.support.waves import CARRIER, by_azimuth, circle, draw, exact_covariance, line, panel

FAR = [(-45, None), (0, None), (30, None), (45, None)]
NEAR = [(-60, 15), (-30, 20), (30, 5), (60, 10)]
DECOUPLED = ["modified-music", "symmetric-esprit"]
SPARSE = np.outer([0, 0.5, 2, 3.5, 4, 6.5, 7, 9.3, 11], [0, 1, 0])


def exact(positions, truth, wave="spherical", correlation=0, **options):
    covariance = exact_covariance(positions, truth, wave, correlation)
    return locate_covariance(covariance, 1000, positions, CARRIER, **options)


def assert_found(result, sources, degrees=1e-6, share=1e-5):
    found = by_azimuth(result)
    assert [d.azimuth_deg for d in found] == pytest.approx([s[0] for s in sources], abs=degrees)
    assert [d.range_m for d in found] == [s[1] and pytest.approx(s[1], rel=share) for s in sources]


@pytest.mark.parametrize(
    "method", ["auto", "esprit", "music", "generalized-esprit", "music-2d", "root-music"]
)
@pytest.mark.parametrize("spacing", [0.3, 0.5])
def test_an_exact_covariance_gives_exact_far_angles(method, spacing):
    assert_found(exact(line(20, spacing), FAR, method=method), FAR)


@pytest.mark.parametrize("method", ["auto", "music-2d"])
@pytest.mark.parametrize("origin", [0, 6.25])
def test_an_exact_covariance_gives_exact_near_places(method, origin):
    positions = line(51, 0.25) + np.array([0, origin, 0])
    assert_found(exact(positions, NEAR, method=method), NEAR)


@pytest.mark.parametrize("method", DECOUPLED)
@pytest.mark.parametrize(("elements", "spacing"), [(51, 0.25), (50, 0.25), (31, 0.5), (30, 0.5)])
def test_decoupled_methods_are_exact_on_fresnel_waves(method, elements, spacing):
    sources = [(-52, 15), (-20, 20), (24, 9), (61, 12)]
    result = exact(line(elements, spacing), sources, "fresnel", method=method)
    assert_found(result, sources, degrees=1e-3, share=1e-3)


@pytest.mark.parametrize("method", DECOUPLED)
def test_refining_removes_the_decoupled_bias_on_real_waves(method):
    plain = by_azimuth(exact(line(51, 0.25), NEAR, method=method))
    errors = [abs(d.azimuth_deg - s[0]) for d, s in zip(plain, NEAR, strict=True)]
    assert max(errors) > 1
    assert all(e < 2 * d.azimuth_std_deg for e, d in zip(errors, plain, strict=True))
    assert_found(exact(line(51, 0.25), NEAR, method=method, refine=True), NEAR)


def test_symmetric_esprit_drops_the_ghost_between_two_far_sources():
    sources = [(-10, None), (40, None)]
    result = exact(line(21, 0.25), sources, method="symmetric-esprit")
    spectrum = result.spectrum
    near_ghost = np.abs(spectrum.azimuth_deg - 13.6) < 2
    assert spectrum.azimuth_deg[near_ghost][
        spectrum.power_db[near_ghost].argmax()
    ] == pytest.approx(13.6, abs=0.4)
    assert_found(result, sources, degrees=1e-4)


@pytest.mark.parametrize("method", ["auto", "music", "generalized-esprit"])
def test_non_uniform_lines(method):
    assert_found(exact(SPARSE, FAR, method=method), FAR)


@pytest.mark.parametrize("method", ["esprit", "modified-music"])
def test_the_element_order_does_not_matter(method):
    shuffled = np.random.default_rng(0).permutation(line(16, 0.25))
    assert_found(exact(shuffled, FAR[::2], method=method), FAR[::2], degrees=1e-3)


@pytest.mark.parametrize("method", ["music", "music-2d"])
def test_music_finds_elevation_where_the_array_shows_it(method):
    (found,) = exact(panel(4), [(25, None, -35)], method=method).detections
    assert (found.azimuth_deg, found.elevation_deg) == pytest.approx((25, -35), abs=1e-5)


def test_esprit_resolves_one_source_fewer_than_it_has_elements():
    assert_found(exact(line(5), FAR, method="esprit", sources=4), FAR)


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_each_spectrum_peaks_at_the_source(method):
    samples = draw(np.random.default_rng(1), line(21, 0.25), [(20, None)], snr_db=10)
    spectrum = locate(samples, line(21, 0.25), CARRIER, method=method).spectrum
    column = np.unravel_index(spectrum.power_db.argmax(), spectrum.power_db.shape)[-1]
    assert spectrum.azimuth_deg[column] == pytest.approx(20, abs=1)
    assert spectrum.power_db.max() == 0
    assert (spectrum.range_m is not None) == (method in ("auto", "music-2d", "sparse"))


def test_fewer_peaks_than_sources_gives_fewer_detections():
    assert_found(
        exact(line(50), FAR[1:3], method="music", sources=3, azimuth_limits=(-1, 1)), FAR[1:2]
    )


@pytest.mark.parametrize("method", ["esprit", "music", "generalized-esprit"])
@pytest.mark.parametrize("sources", ["auto", "mdl", 3])
def test_smoothing_separates_coherent_sources(method, sources):
    truth = [(-30, None), (5, None), (40, None)]
    samples = draw(np.random.default_rng(3), line(16), truth, 500, 10, correlation=1)
    options = {"method": method, "sources": sources, "smoothing": 5, "forward_backward": True}
    assert_found(locate(samples, line(16), CARRIER, **options), truth, degrees=0.2)


def test_forward_backward_alone_separates_two_coherent_sources():
    positions, truth = line(8) + np.array([0, 1.0, 0]), [(-20, None), (15, None)]
    result = exact(positions, truth, correlation=1, method="music", forward_backward=True)
    assert_found(result, truth)


@pytest.mark.parametrize(
    ("positions", "options", "message"),
    [
        (circle(6, 0.5), {"method": "esprit"}, "needs a uniform line.*auto, music, music-2d"),
        (SPARSE, {"method": "symmetric-esprit"}, "needs a symmetric line"),
        (line(8), {"sources": 8}, "at most 7"),
        (line(8), {"method": "symmetric-esprit", "sources": 4}, "at most 3"),
        (circle(5, 0.5), {"method": "music", "forward_backward": True}, "opposite"),
        (SPARSE, {"method": "music", "smoothing": 2}, "uniform line"),
        (line(8), {"smoothing": 2}, "plane waves"),
        (line(8)[:, ::-1][:, [0, 2, 1]], {}, "vertical line"),
    ],
)
def test_what_the_geometry_cannot_support_is_refused(positions, options, message):
    with pytest.raises(ArraylocError, match=message):
        exact(positions, FAR[:1], **options)
