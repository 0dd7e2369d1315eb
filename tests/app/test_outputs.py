import json
from contextlib import ExitStack
from types import SimpleNamespace

from pipeline.app.command import Values
from pipeline.app.outputs import open_outputs
from sinks.logs import read_log
from tests.support.messages import estimate, fix, pose


def test_under_fuse_the_stations_reach_the_map_and_not_the_log(tmp_path):
    log, drawn = tmp_path / "a.csv", tmp_path / "a.geojson"
    values = Values(out=[str(log), str(drawn)], overwrite=False, web=None, cot=None, logged="fix")
    control = SimpleNamespace(memory={}, remember=lambda *_: None)
    with ExitStack() as stack:
        handle = open_outputs(values, control, stack, with_console=False)
        handle(estimate(pose=pose()))
        handle(fix())
    assert list(read_log(log)) == [fix()]
    features = json.loads(drawn.read_text())["features"]
    assert [one["properties"]["kind"] for one in features] == ["fix", "ellipse", "station"]
