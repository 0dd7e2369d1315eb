"""`arrayloc fuse` as a user runs it."""

import json
import math
import signal

import zmq

from pipeline.app.cli import main
from pipeline.app.fusing.logs import fuse
from pipeline.stream.messages import pack_message
from scripts.benchmarks.fusion import write_log
from scripts.studies.fusion_scenes import TRIANGLE
from sinks.logs import read_log
from tests.support.messages import status
from tests.support.processes import arrayloc, free_endpoint, wait_until
from tests.support.stages import child

EMITTERS = [(-350.0, 330.0), (250.0, -100.0)]


def station_logs(folder, count):
    return [
        write_log(folder / f"s{number}.jsonl", [place] * count, EMITTERS, 4, 0)
        for number, place in enumerate(TRIANGLE)
    ]


def miss_m(fix):
    return min(math.dist((fix["east_m"], fix["north_m"]), emitter) for emitter in EMITTERS)


def test_logs_in_and_fixes_out(tmp_path):
    logs = station_logs(tmp_path, 20)
    process = arrayloc("fuse", *logs, "--out", "-")
    fixes = [json.loads(line) for line in process.stdout.splitlines()]
    assert [fix["seq"] for fix in fixes] == list(range(20))
    assert {(fix["type"], fix["id"]) for fix in fixes} == {("fix", 1), ("fix", 2)}
    assert (fixes[0]["utc"], fixes[0]["time_s"]) == ("2023-11-14T22:13:20.250000Z", 0.25)
    assert max(map(miss_m, fixes)) < 30
    assert [(fix.utc, fix.east_m) for fix in fuse(*logs)] == [
        (f["utc"], f["east_m"]) for f in fixes
    ]


def test_live_stations_through_a_crash_of_the_fuser(tmp_path, launch):
    moments = zip(*map(read_log, station_logs(tmp_path, 5000)), strict=True)
    with zmq.Context() as context, context.socket(zmq.PUB) as publisher:
        publisher.bind(endpoint := free_endpoint())
        process = launch("fuse", endpoint, "--out", "-")

        def ids_after_another_moment():
            for estimate in next(moments):
                publisher.send_multipart(pack_message(estimate))
            return {json.loads(line)["id"] for line in process.stdout.split("\n")[:-1]}

        wait_until(lambda: ids_after_another_moment() == {1, 2}, process)
        child(process, "fuser").send_signal(signal.SIGKILL)
        wait_until(lambda: ids_after_another_moment() == {1, 2, 3, 4}, process)
        publisher.send_multipart(pack_message(status(state="ended", complete=True)))
        assert process.wait() == 0
    assert "Restarting" in process.stderr


def test_logs_and_endpoints_do_not_mix(capsys):
    assert main(["fuse", "a.jsonl", "tcp://127.0.0.1:1"]) == 2
    assert "either logs, or endpoints" in capsys.readouterr().err
