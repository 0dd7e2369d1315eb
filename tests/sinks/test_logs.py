import csv
import json
from contextlib import closing
from pathlib import Path

import pytest

from pipeline.errors import ArraylocError
from sinks import logs
from sinks.logs import Log, read_log
from tests.support.messages import detection, estimate, status, track

ESTIMATES = [
    estimate(0, utc="2026-01-02T03:04:05.5Z", warnings=['Channel 3, "north", is dead.', "Hot."]),
    estimate(1, detections=[], tracks=[], time_s=None),
    estimate(
        2,
        stream="Dach Süd",
        detections=[detection(-0.1 - 0.2), detection(range_m=None, range_std_m=None)],
        tracks=[track(coasting=True)],
        truth=[{"id": 1, "azimuth_deg": 1.0, "elevation_deg": 0.0, "range_m": None}],
    ),
]


@pytest.fixture(params=["log.jsonl", "log.CSV"])
def path(request, tmp_path):
    return tmp_path / request.param


def write(path, messages, **options):
    with closing(Log(path, **options)) as log:
        for message in messages:
            log.handle(message)


def test_a_log_reads_back_exactly_and_holds_only_estimates(path):
    write(path, [status(), *ESTIMATES, status(state="ended", complete=True)])
    assert list(read_log(path)) == ESTIMATES


def test_other_programs_read_the_logs(tmp_path):
    write(tmp_path / "a.jsonl", ESTIMATES)
    write(tmp_path / "a.csv", ESTIMATES)
    assert list(map(json.loads, (tmp_path / "a.jsonl").read_bytes().splitlines())) == ESTIMATES
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text("utf-8").splitlines()))
    assert [(row["seq"], row["kind"], row["azimuth_deg"]) for row in rows[:4]] == [
        ("0", "detection", "30.02"),
        ("0", "track", "30.02"),
        ("1", "none", ""),
        ("2", "detection", "-0.30000000000000004"),
    ]


def test_a_log_cut_at_any_byte_still_reads(path):
    write(path, ESTIMATES)
    whole = path.read_bytes()
    counts = []
    for size in range(len(whole) + 1):
        path.write_bytes(whole[:size])
        found = list(read_log(path))
        assert found[:-1] == ESTIMATES[: len(found)][:-1]
        counts.append(len(found))
    assert counts == sorted(counts)
    assert set(counts) == {0, 1, 2, 3}


def test_a_resumed_log_drops_its_cut_line(path):
    write(path, ESTIMATES[:2])
    path.write_bytes(path.read_bytes()[:-9])
    write(path, ESTIMATES[2:], resume=True)
    assert list(read_log(path)) == [ESTIMATES[0], ESTIMATES[2]]


def test_a_file_is_replaced_only_on_request_and_only_by_a_result(path):
    path.write_text("precious")
    with pytest.raises(ArraylocError, match=r"already exists.*--overwrite"):
        Log(path)
    write(path, [status(), status(state="ended")], overwrite=True)
    assert path.read_text() == "precious"
    write(path, [status(state="ended", complete=True)], overwrite=True)
    assert list(read_log(path)) == []


def test_a_file_that_appears_meanwhile_is_kept(path):
    log = Log(path)
    path.write_text("precious")
    with pytest.raises(ArraylocError, match="already exists"):
        log.handle(estimate())
    assert path.read_text() == "precious"


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "'quoted"])
def test_text_is_never_a_formula(name, tmp_path):
    write(tmp_path / "a.csv", [estimate(stream=name, warnings=[name])])
    row = next(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert row["stream"] == row["warnings"] == f"'{name}"
    assert next(read_log(tmp_path / "a.csv"))["stream"] == name


def test_a_log_that_grows_while_it_is_read_is_not_damaged(tmp_path):
    line, path = json.dumps(estimate()) + "\n", tmp_path / "a.jsonl"
    path.write_text(line[:40])
    with path.open() as reader:
        seen = [reader.readline()]
        path.write_text(2 * line)
        assert list(logs._whole_lines([*seen, *reader])) == []
    assert len(list(read_log(path))) == 2


def test_text_never_breaks_a_line(path):
    write(path, [estimate(stream="a\nb\r\x1b[2J", tracks=[])])
    assert len(path.read_bytes().splitlines()) == (1 if path.suffix == ".jsonl" else 2)
    assert b"\x1b" not in path.read_bytes()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_is_named(path):
    path.symlink_to("/dev/full")
    with pytest.raises(ArraylocError, match="disk is full"):
        write(path, ESTIMATES)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x,y,z\n1,2,3\n", "not a log"),
        ("[1]\n", "not a log"),
        ('{"v": 1}\n', "not a log"),
        (json.dumps(estimate(v=2)) + "\n", "version 2"),
        (
            json.dumps(estimate()) + "\n{broken\n" + json.dumps(estimate()) + "\n",
            "after estimate 1",
        ),
    ],
)
def test_what_is_not_a_log_is_refused(content, expected, tmp_path):
    (tmp_path / "a.jsonl").write_text(content)
    with pytest.raises(ArraylocError, match=expected):
        list(read_log(tmp_path / "a.jsonl"))


@pytest.mark.parametrize("name", ["log-v1.jsonl", "log-v1.csv"])
def test_logs_of_version_1_still_read(name):
    assert list(read_log(Path(__file__).parent / "data" / name)) == ESTIMATES
