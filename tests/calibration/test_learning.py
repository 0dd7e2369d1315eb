import numpy as np
import pytest

from pipeline.calibration.coverage import coverage_of, uncovered
from pipeline.calibration.errors import errors_of
from pipeline.calibration.learning import learn, looks_reversed
from pipeline.calibration.signatures import Signatures, signatures_of
from pipeline.model.layout import parse_preset
from pipeline.model.response import Response
from tests.support import antennas, waves

EVERY_30, EVERY_10, BETWEEN = (np.arange(-177, 180, step) for step in (30, 10, 23))


def signatures(positions, vectors, sources, noise=0.002):
    """With an arbitrary factor on each. A source is (azimuth°, range m, elevation°)."""
    rng = np.random.default_rng(0)
    noisy = vectors + noise * waves.gaussian(rng, *vectors.shape)
    places = [(np.radians(az), np.radians(el), 1 / (r or np.inf)) for az, r, el in sources]
    factors = waves.gaussian(rng, len(vectors), 1)
    return Signatures(Response(positions), waves.CARRIER, np.array(places), noisy * factors)


def solved(name, azimuths, labels=None, gains=1):
    sources = [(azimuth, None, 0) for azimuth in (azimuths if labels is None else labels)]
    positions = parse_preset(antennas.ARRAYS[name]).positions
    return signatures(positions, antennas.responses(name, azimuths) * gains, sources)


@pytest.mark.parametrize(
    ("name", "places", "others", "model"),
    [
        ("circle5", EVERY_30, BETWEEN, "coupling"),
        ("line8", np.arange(-60, 61, 11), np.arange(-55, 56, 10), "coupling"),
        ("circle5-masts", EVERY_10, BETWEEN, "pattern"),
    ],
)
def test_it_takes_the_model_that_the_antennas_need(name, places, others, model):
    gains = waves.gaussian(np.random.default_rng(1), antennas.responses(name, 0).size)
    gains = gains / np.abs(gains) ** 0.8
    learned = learn(solved(name, places, gains=gains))
    assert (learned.model, learned.outliers) == (model, ())
    assert errors_of(learned.pattern, solved(name, others, gains=gains)).rms_deg < 0.05


def test_too_few_places_for_the_masts_do_no_harm_and_say_so():
    learned = learn(solved("circle5-masts", EVERY_30))
    actual = errors_of(learned.pattern, solved("circle5-masts", BETWEEN))
    assert actual.rms_deg < 2.6  # as uncalibrated; a bare coupling matrix gives 3°
    assert learned.errors[learned.model].rms_deg == pytest.approx(actual.rms_deg, rel=0.3)


def test_white_errors_are_given_their_true_size_and_no_model():
    sources = [(azimuth, None, 0) for azimuth in EVERY_10]
    circle, gains = waves.circle(8, 0.6), np.exp(1j * np.arange(8))
    learned = learn(signatures(circle, waves.responses(circle, sources) * gains, sources, 0.1))
    size = learned.pattern.error.within
    assert learned.model == "gains"
    assert size.misfit == pytest.approx(0.1, rel=0.1)
    assert size.shifts == pytest.approx([0.1 / np.sqrt(16)] * 3, rel=0.35)


def test_near_and_raised_places_teach_a_scatterer_above_a_panel():
    rng, panel, mast = np.random.default_rng(2), waves.panel(2), np.array([[0.2, 0.3, 0.5]])
    sources = rng.uniform([-60, 4, -40], [60, 30, 40], (70, 3)).tolist()
    vectors = waves.responses(panel, sources) + waves.responses(mast, sources) * [0.3, 0.2j, 0, 0.1]
    every = signatures(panel, vectors, sources)
    learned = learn(every[np.arange(50)])
    assert errors_of(learned.pattern, every[np.arange(50, 70)]).rms < 0.01


def test_the_stated_error_follows_the_true_one_nearer_than_the_places_were():
    """Masts behind a line see a near source from angles that the far places never showed."""
    line, masts = waves.line(8), np.array([[-1.5, 1.2, 0], [-0.9, -1.6, 0]])
    scattered = 0.2 * waves.gaussian(np.random.default_rng(3), 2, 8)

    def seen_from(azimuths, range_m):
        sources = [(azimuth, range_m, 0) for azimuth in azimuths]
        vectors = waves.responses(line, sources) + waves.responses(masts, sources) @ scattered
        return signatures(line, vectors, sources)

    pattern = learn(seen_from(np.linspace(-40, 40, 16), 100)).pattern
    far, *nearer = (seen_from(np.linspace(-36, 36, 10), each) for each in (100, 30, 10, 4))
    for near in nearer:
        shifts = errors_of(pattern, near).parts[:, 1]
        assert 0.5 < np.sqrt(np.mean((shifts / pattern.error.sizes(near.places)[:, 1]) ** 2)) < 2
    assert pattern.error.sizes(far.places)[:, 1] == pytest.approx(pattern.error.within.shifts[0])


@pytest.mark.parametrize("wrong", [{3: -67}, {3: 87}, {3: 33, 7: -87}])
def test_mislabelled_places_are_named_and_do_no_harm(wrong):
    labels = [wrong.get(row, azimuth) for row, azimuth in enumerate(EVERY_30)]
    learned = learn(solved("circle5", EVERY_30, labels))
    found = {outlier.row: outlier.azimuth_deg for outlier in learned.outliers}
    assert found == pytest.approx({row: EVERY_30[row] for row in wrong}, abs=0.2)
    assert errors_of(learned.pattern, solved("circle5", BETWEEN)).rms_deg < 0.05


def test_a_poor_compass_still_mends_the_coupling():
    labels = EVERY_30 + np.array([4, 1, -3, 2, 5, -4, 0, -5, 2, -1, -3, 2])
    learned = learn(solved("circle5", EVERY_30, labels))
    actual = errors_of(learned.pattern, solved("circle5", BETWEEN))
    assert learned.outliers == ()
    assert actual.rms < 0.1  # 0.36 with plain gains
    assert actual.rms_deg < 1.2  # 1.0 with plain gains, and 3 for the compass


def test_repeats_of_a_place_are_left_out_together():
    once = learn(solved("circle5-masts", EVERY_30)).errors["pattern"]
    twice = learn(solved("circle5-masts", np.repeat(EVERY_30, 2))).errors["pattern"]
    assert twice.rms > 0.8 * once.rms


def test_compass_bearings_are_told_from_azimuths():
    assert looks_reversed(solved("circle5-masts", EVERY_30, -EVERY_30))
    assert not looks_reversed(solved("circle5-masts", EVERY_30))


@pytest.mark.parametrize(
    ("azimuths", "gaps"),
    [
        (range(0, 360, 30), []),
        (range(-60, 61, 10), [(60, -60)]),
        ([150, 170, 190, 210, -10, 10], [(-150, -10), (10, 150)]),
    ],
)
def test_uncovered_sectors(azimuths, gaps):
    places = np.radians([(azimuth, 0, 0) for azimuth in azimuths])
    assert sorted(uncovered(coverage_of(places))) == gaps


def test_the_scale_follows_the_noise_and_not_the_antennas_gains():
    receivers = np.array([1, 2, 0.5, 1, 1, 1, 3, 1 / 3])
    vectors = antennas.responses("line8", [-40, 0, 25]) * np.linspace(0.7, 1.3, 8) * receivers
    covariances = vectors[:, :, None] * vectors[:, None].conj() * 100 + np.diag(receivers**2)
    np.testing.assert_allclose(signatures_of(covariances, [4096] * 3)[1], receivers, rtol=0.01)
