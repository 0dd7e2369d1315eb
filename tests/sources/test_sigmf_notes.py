"""What SigMF says beyond the samples: poses, references, credits and annotations."""

import json

import numpy as np
import pytest
import sigmf

from pipeline.app.cli import main
from pipeline.model.pose import Pose
from pipeline.step.frame import Frame
from sources.sigmf.captures import reference_place
from sources.sigmf.writer import Destination, SigmfWriter
from tests.support.captures import opened, points, samples_of, save_collection, save_sigmf, signal

X = signal(1000)
ROOF = {"type": "Point", "coordinates": [24.8, 60.2, 35]}


def captures(*extras):
    return [
        {"core:sample_start": 200 * n, "core:frequency": 915e6} | extra
        for n, extra in enumerate(extras)
    ]


def edit(path, change):
    document = json.loads(path.read_text())
    change(document)
    path.write_text(json.dumps(document))


def test_a_captures_place_overrides_the_recordings(tmp_path):
    moved = {"core:geolocation": {"coordinates": [-3, 51]}, "spatial:aperture_azimuth": -90}
    parts = captures({"spatial:aperture_bearing": {"azimuth": 10}}, moved)
    source = opened(save_sigmf(tmp_path / "a", X, "cf32_le", {"core:geolocation": ROOF}, parts))
    poses = [Pose(60.2, 24.8, 35, heading_deg=10), Pose(51, -3, heading_deg=270)]
    assert [frame.pose for frame in source.frames()] == poses


@pytest.mark.parametrize(
    "extra",
    [
        {"core:geolocation": {"coordinates": [10, 120]}},
        {"core:geolocation": "roof"},
        {"spatial:aperture_azimuth": "north"},
        {"spatial:aperture_azimuth": 10, "spatial:aperture_rotation": 180},
    ],
)
def test_an_unusable_pose_costs_only_itself(extra, tmp_path):
    source = opened(save_sigmf(tmp_path / "a", X, captures=captures(extra)))
    assert next(source.frames()).pose is None
    assert "not used" in source.warnings[0]


@pytest.mark.parametrize(
    ("where", "place"),
    [
        ({"bearing": {"azimuth": 330}}, (30, 0, None)),
        ({"cal_geometry": {"point": [3, -3, 0]}}, (-45, 0, 18**0.5)),
    ],
)
def test_a_leading_reference_gives_the_geometry_and_is_read_on_request(where, place, tmp_path):
    leading = {
        "spatial:calibration": {"caltype": "ref"} | where,
        "spatial:element_geometry": points(),
    }
    path = save_sigmf(tmp_path / "a", X, captures=captures(leading, {}))
    (frame,) = opened(path).frames()
    assert (len(frame.samples), frame.positions_m.shape) == (800, (4, 3))
    reference = opened(path, references=True)
    assert np.array_equal(samples_of(reference), X[:200])
    assert reference_place(reference) == pytest.approx(place)


def test_metadata_only_beside_its_dataset_is_read(tmp_path):
    path = save_sigmf(tmp_path / "a", X, overall={"core:metadata_only": True})
    assert np.array_equal(samples_of(opened(path)), X)


def test_krakens_scale_and_its_unfinished_collection(tmp_path):
    path = save_collection(tmp_path / "c", X, "ci16_le")
    for meta in path.parent.glob("*-meta"):
        edit(meta, lambda document: document["global"].update({"krakensdr:iq_scale": 16384}))
    edit(path, lambda document: document["collection"].update({"krakensdr:complete": False}))
    source = opened(path)
    assert next(source.frames()).full_scale == 0.5
    assert "did not finish" in source.warnings[0]


def test_a_copy_keeps_the_pose_the_credits_and_the_annotations(tmp_path):
    heading = {"spatial:aperture_azimuth": 45.0}
    parts = captures(heading, {"spatial:calibration": {"caltype": "tone"}}, heading)
    overall = {
        "core:geolocation": ROOF,
        "core:author": "A. Author",
        "core:license": "https://example.org/l",
    }
    path = save_sigmf(tmp_path / "a", X, "ci16_le", overall, parts)
    marks = [(10, 20, "early"), (250, 50, "skipped"), (500, 450, "cut"), (900, 10, "late")]
    keys = ("core:sample_start", "core:sample_count", "core:label")
    edit(path, lambda d: d.update(annotations=[dict(zip(keys, m, strict=True)) for m in marks]))
    assert main(["record", str(path), str(tmp_path / "b"), "--duration", "800us"]) == 0
    copy = sigmf.fromfile(str(tmp_path / "b.sigmf-meta"))
    copy.validate()
    assert overall.items() <= copy.get_global_info().items()
    kept = [tuple(mark[key] for key in keys) for mark in copy.get_annotations()]
    assert kept == [(10, 20, "early"), (300, 300, "cut")]
    assert {f.pose for f in opened(tmp_path / "b").frames()} == {
        Pose(60.2, 24.8, 35, heading_deg=45)
    }


def test_a_moving_array_gets_a_capture_five_times_a_second(tmp_path):
    writer = SigmfWriter(Destination.named(str(tmp_path / "a")))
    for first in range(0, 1000, 50):
        writer.write(Frame(X[first:][:50], first, 1e3, pose=Pose(east_m=first / 100, north_m=2)))
    writer.close()
    assert [frame.pose.east_m for frame in opened(tmp_path / "a").frames()] == [0, 2, 4, 6, 8]
