"""`calibrate --places` and `--pattern`, from the files in to the angles out."""

from pathlib import Path

import numpy as np
import pytest

import arrayloc
from pipeline.app.cli import main
from pipeline.parsing.calibration_file import read_calibration
from tests.support import antennas, waves

CIRCLE = ("--array", "uca:5:0.34", "--frequency", str(waves.CARRIER))
EVERY_30 = range(-180, 180, 30)

pytestmark = pytest.mark.usefixtures("in_a_scratch_folder")


def azimuths(samples, calibration="calibration.toml", frequency_hz=waves.CARRIER, **options):
    found = arrayloc.locate(samples, "uca:5:0.34", frequency_hz, calibration=calibration, **options)
    return [detection.azimuth_deg for detection in waves.by_azimuth(found)]


def test_twelve_places_mend_a_coupled_circle_and_a_wrong_label_is_named(rng, tmp_path, capsys):
    gains, labels = np.exp(2j * np.arange(5)), [*range(-180, 150, 30), -150]
    table = antennas.survey(rng, tmp_path, "circle5", EVERY_30, labels, gains)
    assert main(["calibrate", "--places", str(table), *CIRCLE, "--plot", "error.svg"]) == 0
    said = capsys.readouterr().err
    assert "line 13 (11.npy) looks mislabelled: it says -150°" in said
    assert "put it at 150.0°" in said
    assert "mislabelled" in Path("error.svg").read_text()
    scene = antennas.record(rng, "circle5", [-47, 14]) * gains
    assert azimuths(scene) == pytest.approx([-47, 14], abs=0.1)
    assert azimuths(scene, method="music", sources=2) == pytest.approx([-47, 14], abs=0.3)


@pytest.mark.parametrize("row", ["{az},{k}s,0.9", "{az},{k}000,"])
def test_stretches_of_a_turn(rng, capsys, row):
    turn = [antennas.record(rng, "circle5", [az], 1000) for az in range(-90, 91, 15)]
    np.save("turn.npy", np.concatenate(turn))
    rows = [row.format(az=-90 + 15 * k, k=k) for k in range(13)]
    Path("turn.csv").write_text("\n".join(["azimuth_deg,start,duration", *rows]))
    assert main(["calibrate", "turn.npy", "--places", "turn.csv", "--rate", "1k", *CIRCLE]) == 0
    assert "Uncovered azimuths, counter-clockwise: 90° to -90°" in capsys.readouterr().err
    assert azimuths(antennas.record(rng, "circle5", [22])) == pytest.approx([22], abs=0.1)


def test_a_fresh_splitter_calibration_joins_the_stored_antennas(rng, tmp_path):
    def start_receiver(name):
        gains = np.exp(waves.gaussian(rng, 5) * 0.2 + 6j * rng.random(5))
        noise = 30 * waves.gaussian(rng, 4096, 1) + waves.gaussian(rng, 4096, 5)
        np.save("splitter.npy", noise * gains)
        assert main(["calibrate", "splitter.npy", "--splitter", "--out", name]) == 0
        return gains

    table = antennas.survey(rng, tmp_path, "circle5", EVERY_30, gains=start_receiver("then.toml"))
    assert main(["calibrate", "--places", str(table), *CIRCLE, "--calibration", "then.toml"]) == 0
    scene = antennas.record(rng, "circle5", [-100, 71]) * start_receiver("now.toml")
    assert azimuths(scene, ["calibration.toml", "now.toml"]) == pytest.approx([-100, 71], abs=0.1)


def test_a_table_at_two_frequencies_serves_between_them(rng):
    def response(azimuth, ratio):
        """Coupling that grows with frequency, and cables of unequal length."""
        coupling = np.eye(5) + 0.3 * ratio**3 * np.roll(np.eye(5), 1, axis=1)
        ideal = waves.response(waves.circle(5, 0.34 * ratio), azimuth)
        return np.exp(-5j * ratio * np.arange(5)) * (coupling @ ideal)

    lines = ["frequency_hz,azimuth_deg,channel,gain_db,phase_deg"] + [
        f"{ratio * waves.CARRIER},{az},{channel},{20 * np.log10(abs(z))},{np.angle(z, deg=True)}"
        for ratio in (0.95, 1.05)
        for az in range(0, 361, 20)
        for channel, z in enumerate(response(az, ratio))
    ]
    Path("chamber.csv").write_text("\n".join(lines))
    assert main(["calibrate", "--pattern", "chamber.csv", "--array", "uca:5:0.34"]) == 0
    scene = 10 * waves.gaussian(rng, 4096, 1) * response(133, 1) + waves.gaussian(rng, 4096, 5)
    assert azimuths(scene) == pytest.approx([133], abs=0.1)
    with pytest.raises(arrayloc.ArraylocError, match="Calibrate at this frequency"):
        azimuths(scene, frequency_hz=1.5 * waves.CARRIER)


def test_channels_left_out_of_the_calibration_keep_their_numbers(rng, tmp_path):
    table = antennas.survey(rng, tmp_path, "circle5", range(-180, 180, 20))
    assert main(["calibrate", "--places", str(table), *CIRCLE, "--channels", "4,0,1,3"]) == 0
    assert np.isnan(read_calibration(Path("calibration.toml")).gains).tolist() == [0, 0, 1, 0, 0]
    scene = antennas.record(rng, "circle5", [55])
    assert azimuths(scene, channels="0,1,3,4") == pytest.approx([55], abs=0.1)


@pytest.mark.parametrize(
    ("rows", "words", "message"),
    [
        (["0.npy,0", "gone.npy,10"], CIRCLE, "line 3 (gone.npy)"),
        (["0.npy,0", "noise.npy,10"], CIRCLE, "line 3 (noise.npy): The channels share no signal"),
        (["0.npy,0", "1.npy,0"], CIRCLE, "only one place"),
        (["0.npy,0", "0.npy,10"], CIRCLE, "lines 2 and 3 give the same samples two places"),
        (["0.npy,0", "1.npy,10"], (), "--array and --frequency"),
        (["0.npy,0", "1.npy,10"], ("0.npy", *CIRCLE), "either in a `file` column"),
        (["0.npy,0", "1.npy,10"], ("--splitter",), "just one of"),
        (["0.npy,0", "1.npy,10"], ("--plot", "x.txt"), ".png, .svg or .pdf"),
        (["0.npy,0", "1.npy,10"], ("--out", "1.npy", "--overwrite"), "also an input"),
    ],
)
def test_refusals_name_the_line_and_write_nothing(rng, tmp_path, capsys, rows, words, message):
    table = antennas.survey(rng, tmp_path, "circle5", [0, 10], snapshots=200)
    np.save("noise.npy", waves.gaussian(rng, 200, 5))
    table.write_text("\n".join(["file,azimuth_deg", *rows]))
    assert main(["calibrate", "--places", str(table), *words]) != 0
    assert message in capsys.readouterr().err
    assert not Path("calibration.toml").exists()


def test_a_wide_source_is_measured_in_each_tuned_band(rng, tmp_path):
    table = antennas.survey(rng, tmp_path, "circle5", [0, 120, -120], snapshots=8000)
    bands = ("--rate", "10MHz", "--tune", "297MHz,302MHz", "--bandwidth", "1MHz")
    assert main(["calibrate", "--places", str(table), *CIRCLE, *bands]) == 0
    patterns = read_calibration(Path("calibration.toml")).patterns
    assert [pattern.frequency_hz for pattern in patterns] == [297e6, 302e6]


def test_a_second_source_at_one_place_is_named(rng, tmp_path, capsys):
    table = antennas.survey(rng, tmp_path, "circle5", EVERY_30)
    np.save("4.npy", np.load("4.npy") + antennas.record(rng, "circle5", [100], snr_db=16))
    assert main(["calibrate", "--places", str(table), *CIRCLE]) == 0
    assert "line 6 (4.npy): A second source is only" in capsys.readouterr().err
