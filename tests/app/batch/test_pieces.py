"""However a recording is cut into pieces, they give the windows of one pass, in every mode."""

import pytest

from pipeline.app.batch import tasks
from pipeline.app.command import read_values
from pipeline.app.commands.batch import COMMAND
from pipeline.app.settings import source_options, step_settings
from pipeline.step.detector import Detector

SCENE = """
version = 2
rate = "200kHz"
{}
[[source]]
snr_db = 20
azimuth_deg = 40
{}
"""
RADIO = 'array = "kraken:22cm"\nfrequency = "446MHz"'
TALKER = 'offset = "30kHz"\nbandwidth = "12.5kHz"'


@pytest.mark.parametrize(
    ("array", "source", "modes"),
    [
        (RADIO, TALKER, {"scan"}),
        (RADIO, f"{TALKER}\nappears = 0.3", {"narrowband", "scan"}),
        ('array = "ula:8:0.5wl"\nfrequency = "500kHz"', 'bandwidth = "160kHz"', {"wideband"}),
    ],
    ids=["busy", "empty at first", "wide"],
)
def test_pieces_agree_with_one_pass(array, source, modes, tmp_path, monkeypatch):
    monkeypatch.setattr(tasks, "_PIECE_HOPS", 1)
    (tmp_path / "scene.toml").write_text(SCENE.format(array, source))
    name, flags = f"sim:{tmp_path / 'scene.toml'}", "--start 0.1s --duration 0.9 --hop 40ms"
    values = read_values("batch", "-", COMMAND, [name, *flags.split()])
    job = tasks.Job(source_options(values), step_settings(values), values.start, values.duration)
    pieces = tasks.plan(name, job).pieces
    in_pieces = [found for piece in pieces for found in tasks.detect(name, job, piece).windows]

    detector, frames = (
        Detector(job.settings),
        job.open(name).frames(pieces[0].start, pieces[-1].stop),
    )
    in_one = [found for frame in frames for found in detector.process(frame)]
    assert len(pieces) > 1
    assert {found.mode for found in in_one} == modes
    assert [(f.end_sample, f.mode) for f in in_pieces] == [(f.end_sample, f.mode) for f in in_one]
    for ours, theirs in zip(in_pieces, in_one, strict=True):
        ordered = (sorted(f.measurements, key=lambda m: m.place[0]) for f in (ours, theirs))
        for one, other in zip(*ordered, strict=True):
            assert one.place[0] == pytest.approx(
                other.place[0], abs=other.covariance[0, 0] ** 0.5 / 5
            )
