import json
from pathlib import Path

import numpy as np
import pytest

from pipeline.app.cli import main
from pipeline.conditioning.settings import ConditioningSettings
from pipeline.estimation.settings import EstimatorSettings
from pipeline.model.layout import Layout
from pipeline.parsing.calibration_file import read_calibration
from pipeline.parsing.quantities import Span
from pipeline.step.detector import Detector
from pipeline.step.frame import Frame
from pipeline.step.settings import StepSettings
from tests.support import waves
from tests.support.processes import arrayloc

CARRIER = ("--frequency", str(waves.CARRIER))
LINE = ("--array", "ula:8:0.5", *CARRIER)

pytestmark = pytest.mark.usefixtures("in_a_scratch_folder")


def channel_errors(rng, count):
    return 10 ** (rng.uniform(-3, 3, count) / 20) * np.exp(2j * np.pi * rng.random(count))


def calibrate(samples, *words):
    np.save("beacon.npy", samples.astype(np.complex64))
    assert main(["calibrate", "beacon.npy", "--overwrite", *words]) == 0
    return read_calibration(Path("calibration.toml")).gains


def assert_same_but_for_a_factor(measured, true, tolerance=0.01):
    np.testing.assert_allclose(measured / measured[0] / (true / true[0]), 1, atol=tolerance)


def rmse(samples, positions, sources, calibration=None):
    """Of azimuth and inverse range, over windows of 100 snapshots."""
    settings = StepSettings(
        layout=Layout(positions),
        carrier_hz=waves.CARRIER,
        window=Span(100),
        hop=Span(100),
        conditioning=ConditioningSettings(calibration=calibration),
        estimator=EstimatorSettings(sources=len(sources)),
    )
    findings = Detector(settings).process(Frame(samples.astype(np.complex64), 0))
    places = [sorted(m.place[::2].tolist() for m in found.measurements) for found in findings]
    truth = [(np.radians(azimuth), 1 / distance) for azimuth, distance in sources]
    return np.sqrt(np.mean((np.array(places) - truth) ** 2, axis=(0, 1)))


@pytest.mark.parametrize("errors_scale_noise", [False, True])
def test_calibrated_results_are_within_half_again_of_error_free_ones(errors_scale_noise):
    positions, sources = waves.line(16), [(-30, 12), (15, 20)]
    array = ("--array", "ula:16:0.5", *CARRIER)

    def record(seed, places, snapshots, snr_db, errors):
        before, after = (1, errors) if errors_scale_noise else (errors, 1)
        rng = np.random.default_rng(seed)
        return after * waves.draw(rng, positions, places, snapshots, snr_db, gains=before)

    ratios = []
    for seed in range(3):
        errors = channel_errors(np.random.default_rng(seed), 16)
        beacon = record(10 + seed, [(40, 9)], 10_000, 10, errors)
        responses = calibrate(beacon, *array, "--azimuth", "40", "--range", "9")
        ideal = rmse(record(20 + seed, sources, 6000, 0, 1), positions, sources)
        mended = rmse(record(20 + seed, sources, 6000, 0, errors), positions, sources, responses)
        ratios.append(mended / ideal)
    print("azimuth and range, by set of errors:", np.round(ratios, 2).tolist())
    assert np.max(ratios) <= 1.5


def test_run_finds_the_source_with_the_file_and_not_without(rng):
    errors = channel_errors(rng, 8)
    beacon, scene = (waves.draw(rng, waves.line(8), [(at, None)], 4096, 20) for at in (-10, 35))
    calibrate(beacon * errors, *LINE, "--azimuth", "-10")
    np.save("scene.npy", scene * errors)

    def bearing(*words):
        run = arrayloc("run", "scene.npy", *LINE, "--sources", 1, "--out", "-", *words)
        return run.estimates()[0]["detections"][0]["azimuth_deg"]

    assert bearing("--calibration", "calibration.toml") == pytest.approx(35, abs=0.05)
    assert bearing() != pytest.approx(35, abs=1)


def test_a_splitter_needs_neither_array_nor_carrier(rng):
    errors = channel_errors(rng, 5)
    samples = 10 * waves.gaussian(rng, 4096, 1) * errors + waves.gaussian(rng, 4096, 5)
    assert_same_but_for_a_factor(calibrate(samples, "--splitter"), errors)


def test_a_source_above_a_circle_with_swapped_i_and_q(rng):
    errors = channel_errors(rng, 7)
    samples = waves.draw(rng, waves.circle(7, 0.6), [(-120, 3, 25)], 4096, 20, gains=errors)
    place = ("--azimuth", "-120", "--elevation", "25", "--range", "300cm")
    responses = calibrate(samples.conj(), "--array", "uca:7:0.6", *CARRIER, *place, "--conjugate")
    assert_same_but_for_a_factor(responses, errors)


def test_chosen_channels_keep_their_numbers(rng):
    errors = channel_errors(rng, 8)
    samples = waves.draw(rng, waves.line(8), [(30, None)], 4096, 20, gains=errors)
    responses = calibrate(samples, *LINE, "--azimuth", "30", "--channels", "6,0,2-3")
    assert np.flatnonzero(np.isnan(responses)).tolist() == [1, 4, 5, 7]
    assert_same_but_for_a_factor(responses[[0, 2, 3, 6]], errors[[0, 2, 3, 6]])


def test_a_rival_is_refused_until_tuned_out(rng, capsys):
    errors, time = channel_errors(rng, 8), np.arange(20_000)[:, None]
    beacon, rival = waves.responses(waves.line(8), [(0, None), (40, None)])
    samples = beacon * np.exp(0.2j * np.pi * time) + rival * np.exp(-0.5j * np.pi * time)
    np.save("both.npy", (10 * samples * errors + waves.gaussian(rng, 20_000, 8)).astype("c8"))
    words = ["calibrate", "both.npy", *LINE, "--rate", "1MHz", "--azimuth", "0"]
    assert main(words) == 1
    assert "one dominant source" in capsys.readouterr().err
    assert not Path("calibration.toml").exists()
    assert main([*words, "--tune", str(waves.CARRIER + 1e5), "--bandwidth", "50kHz"]) == 0
    assert_same_but_for_a_factor(read_calibration(Path("calibration.toml")).gains, errors)


def test_start_and_duration_pick_the_part_with_the_beacon(rng):
    parts = [waves.draw(rng, waves.line(8), [(at, None)], 3000, 20) for at in (50, 0, -50)]
    part = ("--rate", "1000", "--start", "3s", "--duration", "3")
    responses = calibrate(np.concatenate(parts), *LINE, "--azimuth", "0", *part)
    assert_same_but_for_a_factor(responses, np.ones(8))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "--azimuth"),
        (["--range", "3"], "--azimuth"),
        (["--splitter", "--azimuth", "0"], "not both"),
        (["--azimuth", "0", "--elevation", "91"], "-90 to 90"),
        (["--azimuth", "0"], "--array and --frequency"),
        (["--splitter", "--out", "beacon.npy"], "--overwrite"),
    ],
)
def test_refusals_name_the_cure_and_write_nothing(rng, tmp_path, capsys, words, message):
    samples = waves.draw(rng, waves.line(4), [(0, None)], 1000, 20)
    np.save("beacon.npy", samples)
    assert main(["calibrate", "beacon.npy", *words]) != 0
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["beacon.npy"]
    np.testing.assert_equal(np.load("beacon.npy"), samples)


def test_aaltos_channels_out_of_step_are_refused_by_number(recordings, capsys):
    path = recordings / "aalto-ula9" / "signal20.mat"
    assert main(["calibrate", str(path), "--splitter"]) == 1
    assert "source: 1, 2, 4. Leave them out with --channels" in capsys.readouterr().err


def test_a_sigmf_reference_capture_says_where_its_source_was(rng):
    errors = channel_errors(rng, 8)
    parts = [waves.draw(rng, waves.line(8), [(at, None)], 3000, 20) for at in (-25, 40)]
    (np.concatenate(parts) * errors).astype("<c8").tofile("both.sigmf-data")
    reference = {"caltype": "ref", "bearing": {"azimuth": 25}}  # SigMF's runs clockwise
    metadata = {
        "global": {"core:datatype": "cf32_le", "core:version": "1.2.0", "core:num_channels": 8},
        "captures": [
            {"core:sample_start": 0, "spatial:calibration": reference},
            {"core:sample_start": 3000},
        ],
        "annotations": [],
    }
    Path("both.sigmf-meta").write_text(json.dumps(metadata))
    for words in ([], ["--azimuth", "-25"], ["--azimuth", "40"]):
        assert main(["calibrate", "both.sigmf-meta", *LINE, "--overwrite", *words]) == 0
        assert_same_but_for_a_factor(read_calibration(Path("calibration.toml")).gains, errors)
