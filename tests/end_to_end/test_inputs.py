"""From each kind of input to the right angle."""

import csv
import sys
from pathlib import Path

import numpy as np
import pytest
import zmq

from pipeline.estimation.settings import EstimatorSettings
from pipeline.model.layout import parse_preset
from pipeline.step.settings import StepSettings
from pipeline.step.step import Step
from tests.support import captures, radios
from tests.support.captures import ARRAY, AZIMUTH_DEG, CARRIER_HZ, opened, signal
from tests.support.forms import FORMS
from tests.support.processes import arrayloc, free_endpoint, wait_until


def azimuth(source, array=None, **limits):
    layout = parse_preset(array) if array else None
    estimator = EstimatorSettings(sources=1, far_field=True, **limits)
    step = Step(StepSettings(layout, window="all", estimator=estimator), "test")
    estimates = [estimate for frame in source.frames() for estimate in step.process(frame)]
    (estimate,) = estimates + step.finish()
    return estimate.message()["detections"][0]["azimuth_deg"]


def true_azimuths(folder):
    with (folder / "truth.csv").open() as file:
        return {folder / row["file"]: float(row["azimuth_deg"]) for row in csv.DictReader(file)}


def strongest(estimate):
    return estimate["detections"][0]["azimuth_deg"]


@pytest.mark.parametrize("form", FORMS)
def test_one_signal_gives_the_same_angle_in_every_form(form, tmp_path):
    source = opened(*FORMS[form](tmp_path, signal()), array=ARRAY, carrier_hz=CARRIER_HZ)
    assert azimuth(source, ARRAY) == pytest.approx(AZIMUTH_DEG, abs=0.03)


def test_samples_are_piped_in_from_a_folder_whose_modules_are_never_run(tmp_path):
    for module in ("signal", "select", "socket"):
        (tmp_path / f"{module}.py").write_text("raise SystemExit('imported')")
    options = ("--array", ARRAY, "--frequency", CARRIER_HZ, "--datatype", "cf32", "--out", "-")
    signal(9000).tofile(tmp_path / "a")
    with (tmp_path / "a").open("rb") as samples:
        installed = [Path(sys.executable).with_name("arrayloc")]
        how = {"program": installed, "cwd": tmp_path, "stdin": samples}
        done = arrayloc("run", "-", "--start", 4096, *options, **how)
    (estimate,) = done.estimates()
    assert estimate["end_sample"] == 8192
    assert strongest(estimate) == pytest.approx(AZIMUTH_DEG, abs=0.03)
    assert "imported" not in done.stderr


def test_an_8_bit_receivers_dc_offset_is_not_taken_for_the_source(tmp_path):
    collection = captures.save_collection(tmp_path, 0.2 * signal() + 0.3, "cu8")
    assert azimuth(opened(collection)) == pytest.approx(AZIMUTH_DEG, abs=0.1)


def test_a_tone_at_zero_hertz_is_not_taken_for_dc(tmp_path):
    still = signal() * np.exp(-0.3j * np.arange(2048))[:, None]
    collection = captures.save_collection(tmp_path, still, "ci16_le")
    assert azimuth(opened(collection)) == pytest.approx(AZIMUTH_DEG, abs=0.03)


@pytest.mark.parametrize("scheme", ["heimdall", "kraken"])
def test_krakens_own_phases_give_krakens_own_angle(scheme):
    x = radios.kraken_circle()
    noise_source = np.tile(x[:, :1], 5)
    if scheme == "kraken":
        packets = [captures.kraken_packet(*p) for p in [(x,), (noise_source, 1, 1), (x,)]]
        session = radios.pushing_session(packets, hang_up=False)
    else:
        frames = [captures.heimdall_frame(x, index) for index in range(3)]
        frames[1] = captures.heimdall_frame(noise_source, 1, kind=3, noise=1)
        session = radios.heimdall_session(frames)
    duration = 3 * len(x) / (2.4e6 if scheme == "kraken" else captures.RATE_HZ)
    with radios.server(session) as address:
        options = ("--array", "kraken:0.3wl", "--duration", duration, "--publish", "none")
        estimates = arrayloc(
            "run", f"{scheme}:{address}", *options, "--window", 4096, "--out", "-"
        ).estimates()
    assert [strongest(estimate) for estimate in estimates] == pytest.approx([30, 30], abs=0.2)


def test_powder_ula4(recordings):
    for path, truth in true_azimuths(recordings / "powder-ula4").items():
        source = opened(path, carrier_hz=3.55e9)
        found = azimuth(source, "ula:4:0.07935", azimuth_limits=(-32, 32))
        assert found == pytest.approx(truth, abs=2.5), path.name


def test_mic_uca6(recordings):
    folder = recordings / "mic-uca6"
    options = "--wave-speed 343 --channels 0-5 --tune 2500 --bandwidth 500 --window all --out -"
    for path, truth in true_azimuths(folder).items():
        done = arrayloc("run", path, "--array", folder / "positions.csv", *options.split())
        (estimate,) = done.estimates()
        assert strongest(estimate) == pytest.approx(truth, abs=4), path.name
        assert ("truncated" in done.stderr) == (path.name == "A02_X08.wav")


def test_the_captured_gnuradio_file(recordings):
    source = opened(recordings / "gnuradio" / "file-meta-sink.dat")
    assert azimuth(source, "ula:4:0.5wl") == pytest.approx(20, abs=0.1)


def test_the_captured_gnuradio_messages(recordings, launch):
    endpoint = free_endpoint()
    options = ("--array", "ula:4:0.5wl", "--window", 4096, "--publish", "none", "--out", "-")
    with zmq.Context() as context, context.socket(zmq.PUSH) as sink:
        sink.linger = 0
        sink.bind(endpoint)
        process = launch("run", f"gnuradio:{endpoint}", *options)
        wait_until(lambda: sink.poll(0, zmq.POLLOUT), process)
        for path in sorted((recordings / "gnuradio").glob("message*.bin")):
            sink.send(path.read_bytes())
        (estimate,) = wait_until(process.estimates, process)
    assert strongest(estimate) == pytest.approx(20, abs=0.1)
    assert estimate["utc"].startswith("2023-11-14T22:13:20.252")
