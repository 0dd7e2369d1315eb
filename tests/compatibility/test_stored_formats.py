"""Files that the first release wrote, from v1/scene.toml. They are never regenerated."""

import shutil
from pathlib import Path

import pytest

from sinks.logs import read_log
from tests.support.processes import arrayloc


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).parent / "v1", tmp_path / "v1")


def azimuths(estimates):
    return [estimate["detections"][0]["azimuth_deg"] for estimate in estimates]


def test_settings_recording_and_calibration_give_what_they_gave(stored):
    estimates = arrayloc("run", "--config", "settings.toml", "--out", "-", cwd=stored).estimates()
    assert azimuths(estimates) == pytest.approx([20.20, 19.85, 20.04, 19.89], abs=0.03)


@pytest.mark.parametrize("name", ["log.jsonl", "log.csv"])
def test_logs_read_whole(stored, name):
    estimates = list(read_log(stored / name))
    assert [estimate["end_sample"] for estimate in estimates] == [100, 200, 300, 400]
    assert estimates[-1]["tracks"][0]["azimuth_deg"] == 19.894755785424636


def test_the_scene_plays(stored):
    options = "--window", "all", "--publish", "none", "--out", "-"
    (estimate,) = arrayloc("run", "sim:scene.toml", *options, cwd=stored).estimates()
    assert estimate["snapshots"] == 400
    assert estimate["truth"][0]["azimuth_deg"] == pytest.approx(20.002)


def test_batch_knows_its_ledger(stored):
    before = (stored / "batch.jsonl").read_bytes()
    options = "--config", "settings.toml", "--out", "batch.jsonl", "--workers", "1"
    arrayloc("batch", "recording.sigmf-meta", *options, cwd=stored)
    assert (stored / "batch.jsonl").read_bytes() == before
