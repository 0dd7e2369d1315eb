import csv
import io
import json
from contextlib import closing
from pathlib import Path

import pytest

from pipeline.errors import ArraylocError
from pipeline.records import TruePosition
from sinks.logs import Log, csv_columns, read_log, reader
from tests.support.messages import detection, estimate, fix, pose, status, track

ESTIMATES = [
    estimate(0, utc="2026-01-02T03:04:05.5Z", warnings=['Channel 3, "north", is dead.', "Hot."]),
    estimate(1, detections=[], tracks=[], time_s=None),
    estimate(
        2,
        stream="Dach Süd",
        detections=[detection(-0.1 - 0.2), detection(range_m=None, range_std_m=None)],
        tracks=[track(coasting=True)],
        truth=[vars(TruePosition(1, 1.0, 0.0, None))],
    ),
]
PLACED = estimate(
    3,
    tracks=[track(frequency_hz=446012500.0, bandwidth_hz=8e3, bearing_deg=59.98)],
    pose=pose(-33.875, 151.25, altitude_m=12.5),
)
FIXES = [fix(0), fix(1, latitude_deg=None, longitude_deg=None, east_m=-3.0, north_m=4.0, utc=None)]
DATA = Path(__file__).parent / "data"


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
    with path.open() as file:
        seen = [file.readline()]
        path.write_text(2 * line)
        assert list(reader._until_an_open_end([*seen, *file])) == seen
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
def test_released_logs_read_as_they_were_written(name):
    added = {"frequency_hz", "bandwidth_hz", "bearing_deg", "pose"}
    released = json.loads(
        json.dumps(ESTIMATES), object_hook=lambda map: {k: map[k] for k in map if k not in added}
    )
    assert list(read_log(DATA / name)) == released


def test_new_columns_follow_the_released_ones_and_a_released_log_keeps_its_own(tmp_path):
    write(tmp_path / "new.csv", [PLACED])
    released = csv_columns(DATA / "log-v1.csv")
    assert csv_columns(tmp_path / "new.csv")[: len(released) + 3] == [
        *released,
        *("frequency_hz", "bandwidth_hz", "bearing_deg"),
    ]
    (tmp_path / "old.csv").write_bytes((DATA / "log-v1.csv").read_bytes())
    write(tmp_path / "old.csv", [PLACED], resume=True)
    assert set(map(len, csv.reader((tmp_path / "old.csv").read_text().splitlines()))) == {26}


@pytest.mark.parametrize("results", [[PLACED], FIXES])
def test_poses_and_fixes_read_back(path, results):
    write(path, results)
    assert list(read_log(path)) == results


def test_a_csv_log_keeps_to_one_type_and_says_so(tmp_path, capsys):
    write(tmp_path / "a.csv", [FIXES[0], PLACED, PLACED, FIXES[1]])
    assert list(read_log(tmp_path / "a.csv")) == FIXES
    assert capsys.readouterr().err.count("leaves out each estimate") == 1
    write(tmp_path / "b.csv", [status(state="ended", complete=True, counters={"fixes": 0})])
    assert "semi_major_m" in csv_columns(tmp_path / "b.csv")


@pytest.mark.parametrize("option", ["overwrite", "resume"])
def test_a_log_that_another_run_is_writing_is_refused(path, option):
    early = Log(path, **{option: True})
    with closing(Log(path)) as first:
        first.handle(ESTIMATES[0])
        with pytest.raises(ArraylocError, match="Another run is writing"):
            Log(path, **{option: True})
        with pytest.raises(ArraylocError, match="Another run is writing"):
            early.handle(PLACED)
        first.handle(ESTIMATES[1])
    assert list(read_log(path)) == ESTIMATES[:2]
    write(path, [PLACED], overwrite=True)
    assert list(read_log(path)) == [PLACED]


def resaved(path, *, edit=list, encoding="utf-8", ending="\r\n", **dialect):
    write(path, [*ESTIMATES, PLACED])
    text = io.StringIO()
    rows = edit(list(csv.reader(path.read_text("utf-8").splitlines())))
    csv.writer(text, **dialect).writerows(rows)
    path.write_bytes((text.getvalue().removesuffix("\r\n") + ending).encode(encoding))
    return path


def in_german(rows):
    def cell(text):
        is_number = text.lstrip("-").replace(".", "").isdigit()
        words = {"true": "WAHR", "false": "FALSCH", "4096": "4.096"}
        return words.get(text) or (text.replace(".", ",") if is_number else text)

    return [list(map(cell, row)) for row in rows]


@pytest.mark.parametrize(
    "form",
    [
        {"quoting": csv.QUOTE_ALL},
        {"delimiter": ";", "edit": in_german, "encoding": "utf-8-sig"},
        {"edit": in_german},
        {"delimiter": "\t", "encoding": "utf-16"},
        {"edit": lambda rows: [["mine", *reversed(row)] for row in rows]},
        {"edit": lambda rows: [["Roof, Monday"], [""] * 36, *rows, [""] * 36]},
        {"ending": ""},
    ],
)
def test_a_log_that_a_spreadsheet_saved_reads_the_same(tmp_path, form):
    assert list(read_log(resaved(tmp_path / "a.csv", **form))) == [*ESTIMATES, PLACED]


def replacing(old, new):
    return lambda rows: [[new if cell == old else cell for cell in row] for row in rows]


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (lambda rows: [rows[0], *sorted(rows[1:], key=lambda row: row[8])], "sort them by seq"),
        (replacing("4.98", "#VALUE!"), "line 2 has '#VALUE!' for range_m"),
        (replacing(ESTIMATES[0]["utc"], "01/02/2026 03:04"), "'01/02/2026 03:04' for utc"),
        (replacing("-33.875", "-330.875"), "damaged after estimate 3"),
    ],
)
def test_what_a_spreadsheet_spoilt_is_named(tmp_path, edit, expected):
    with pytest.raises(ArraylocError, match=expected):
        list(read_log(resaved(tmp_path / "a.csv", edit=edit)))
