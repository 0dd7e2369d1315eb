"""Version 1.1 of our SigMF extension, as it was first written. It is never regenerated."""

from pathlib import Path

from pipeline.model.pose import Pose
from tests.support.captures import opened


def test_it_opens_whole():
    source = opened(Path(__file__).parent / "v2" / "recording.sigmf-meta")
    first, second = source.frames()
    assert second.samples.tolist() == [[2, 2j], [1, -1j]]
    assert (first.averaged, first.pose) == (100, Pose(60.2, 24.8, heading_deg=45))
    assert second.pose == Pose(east_m=3, north_m=4.5)
    assert source.notes.annotations[0].fields == {"core:label": "second"}
