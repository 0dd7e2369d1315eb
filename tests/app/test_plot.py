import os
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from pipeline.app import pictures
from pipeline.app.cli import main
from pipeline.estimation.settings import METHOD_NAMES
from sinks.logs import json_line
from tests.support import waves
from tests.support.messages import estimate, fix, pose
from tests.support.processes import arrayloc

ARRAY = ("--array", "ula:9:0.25wl", "--frequency", str(waves.CARRIER))


@pytest.fixture
def recording(tmp_path, monkeypatch):
    """A source at 20° for 6000 snapshots, then one at -40° for 2000."""
    monkeypatch.chdir(tmp_path)
    rng, positions = np.random.default_rng(0), waves.line(9, 0.25)
    parts = [
        waves.draw(rng, positions, [(azimuth, None)], snapshots, snr_db=10)
        for azimuth, snapshots in ((20, 6000), (-40, 2000))
    ]
    np.save("two.npy", np.concatenate(parts))
    return "two.npy"


@pytest.fixture
def drawn(monkeypatch):
    """Plots as the command does, but returns what it would draw."""

    class Drawn(BaseException):
        pass

    def intercept(*arguments):
        raise Drawn(*arguments)

    def plot(*words):
        with pytest.raises(Drawn) as caught:
            main(["plot", *words])
        return caught.value.args

    monkeypatch.setattr(pictures, "draw_spectrum", intercept)
    monkeypatch.setattr(pictures, "draw_tracks", intercept)
    return plot


def test_a_run_is_logged_and_drawn_in_every_format_without_a_display(recording, tmp_path):
    arrayloc("run", recording, *ARRAY, "--window", 500, "--out", "log.csv")
    outputs = [word for name in ("a.png", "a.SVG", "a.pdf") for word in ("--out", name)]
    process = arrayloc("plot", "log.csv", *outputs, env={"DISPLAY": "", "MPLBACKEND": "TkAgg"})
    assert "Warning" not in process.stderr
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    assert "azimuth (°)" in (tmp_path / "a.SVG").read_text()


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_each_methods_spectrum_peaks_at_the_source_of_the_chosen_window(recording, drawn, method):
    spectrum, eigenvalues, detections, title = drawn(
        recording, *ARRAY, "--method", method, "--start", "6001", "--window", "1500"
    )
    peak = np.atleast_2d(spectrum.power_db).max(axis=0).argmax()
    assert spectrum.azimuth_deg[peak] == pytest.approx(-40, abs=2)
    assert [found.azimuth_deg for found in detections] == pytest.approx([-40], abs=0.5)
    assert sorted(eigenvalues) == pytest.approx([1] * 8 + [91], rel=0.2)
    assert title == f"two.npy: {method}, samples 6001 to 7501"


def test_a_recording_is_drawn_whole_and_a_scene_by_one_window(recording, drawn):
    *_, detections, title = drawn(recording, *ARRAY)
    assert [found.azimuth_deg for found in detections] == pytest.approx([20, -40], abs=0.5)
    assert title.endswith("0 to 8000")
    assert drawn(recording, *ARRAY, "--rate", "1k", "--start", "0", "--duration", "3")[-1].endswith(
        " 0 to 3000"
    )
    assert drawn("sim:default", "--start", "2s")[-1].endswith("200000 to 204096")


def test_sources_that_move_are_drawn_in_one_window_and_counted_once(tmp_path, drawn, capsys):
    rng, positions = np.random.default_rng(1), waves.line(9, 0.25)
    steps = [
        waves.draw(rng, positions, [(azimuth, None)], 5000, snr_db=0) for azimuth in (-30, 0, 30)
    ]
    np.save(path := str(tmp_path / "moving.npy"), np.concatenate(steps))
    *_, detections, _ = drawn(path, *ARRAY)
    assert [found.azimuth_deg for found in detections] == pytest.approx([-30], abs=1)
    assert "--window all draws the whole" in capsys.readouterr().err
    assert len(drawn(path, *ARRAY, "--window", "all")[2]) == 3


def test_a_pipe_is_read_once(recording, drawn):
    os.mkfifo("pipe")
    content = np.load(recording)[:500].astype("c8").tobytes()
    threading.Thread(target=Path("pipe").write_bytes, args=[content], daemon=True).start()
    *_, detections, title = drawn("pipe", *ARRAY, "--datatype", "cf32_le")
    assert [found.azimuth_deg for found in detections] == pytest.approx([20], abs=0.5)
    assert title.endswith("0 to 500")


def test_fixes_and_their_stations_logs_share_one_map(tmp_path, drawn, monkeypatch):
    monkeypatch.setattr(pictures, "draw_world", pictures.draw_tracks)
    logs = {
        "roof": estimate(pose=pose()),
        "mast": estimate(stream="mast", pose=pose(49)),
        "f": fix(),
    }
    for name, message in logs.items():
        (tmp_path / f"{name}.jsonl").write_bytes(json_line(message))
    situation, _ = drawn(*map(str, tmp_path.glob("*.jsonl")))
    assert (set(situation.stations), len(situation.emitters)) == ({"roof", "mast"}, 1)


def test_a_log_of_several_streams_needs_one_picked(tmp_path, drawn, capsys):
    shared = {"v": 1, "type": "estimate", "seq": 0, "end_sample": 9, "snapshots": 9, "time_s": 0}
    unknown = ("azimuth_std_deg", "elevation_deg", "elevation_std_deg", "range_m", "range_std_m")
    path = tmp_path / "both.jsonl"
    with path.open("wb") as file:
        for stream, azimuth_deg in (("roof", 10), ("mast", 50)):
            found = dict.fromkeys(unknown) | {"azimuth_deg": azimuth_deg, "snr_db": 0}
            lists = {"detections": [found], "tracks": [], "warnings": []}
            file.write(json_line(shared | lists | {"stream": stream}))
    for choice in ([], ["--stream", "attic"]):
        assert main(["plot", str(path), *choice]) == 1
        assert "'mast', 'roof'. Pick one with --stream" in capsys.readouterr().err
    series, *_ = drawn(str(path), "--stream", "mast")
    assert series.detections["azimuth_deg"].tolist() == [50]


def test_a_picture_is_replaced_only_on_request(recording, tmp_path, capsys):
    (tmp_path / "plot.png").write_text("mine")
    assert main(["plot", recording, *ARRAY]) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "plot.png").read_text() == "mine"
    assert main(["plot", recording, *ARRAY, "--overwrite"]) == 0
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert {path.name for path in tmp_path.iterdir()} == {"plot.png", recording}


def test_an_input_is_never_drawn_over(recording, tmp_path, capsys):
    (tmp_path / "raw.png").write_bytes(bytes(7200))
    words = "raw.png", *ARRAY, "--datatype", "cf32_le", "--out", "./raw.png", "--overwrite"
    assert main(["plot", *words]) == 1
    assert "also an input" in capsys.readouterr().err
    assert (tmp_path / "raw.png").read_bytes() == bytes(7200)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["two.npy", *ARRAY, "--out", "x.gif"], ".png, .svg or .pdf"),
        (["two.npy", *ARRAY, "--out", "nowhere/x.png"], "does not exist"),
        (["two.npy", *ARRAY, "--start", "8000"], "earlier --start"),
        (["two.npy"], "--array"),
        (["sim:default", "--window", "all"], "no end"),
        (["missing.jsonl"], "Cannot read missing.jsonl"),
        (["empty.jsonl"], "no estimates"),
        (["empty.jsonl", "two.npy"], "one log"),
    ],
)
def test_refusals_name_the_cause(recording, tmp_path, capsys, words, message):
    (tmp_path / "empty.jsonl").touch()
    assert main(["plot", *words]) != 0
    assert message in capsys.readouterr().err


def test_a_missing_extra_is_named(recording, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["plot", recording]) == 1
    assert "arrayloc[plot]" in capsys.readouterr().err
