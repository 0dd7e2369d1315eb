"""What `fuse` reads: logs, KrakenSDR's logs and live streams."""

import json
from collections import Counter

import pytest

from pipeline.app.fusing.kraken_log import read_kraken_log
from pipeline.app.fusing.live import Reorderer
from pipeline.app.fusing.logs import LogInputs
from pipeline.app.fusing.stations import Heard, Stations
from pipeline.errors import ArraylocError
from scripts.studies.fusion_scenes import report
from tests.support.messages import estimate, pose


def kraken_line(
    milliseconds=1700000000000, angle=320, hertz=433920000, place="48.0, 11.0", by="GPS"
):
    start = (
        f"{milliseconds}, {angle}, 5.5, -40.2, {hertz}, UCA, 436, NOCALL, {place}, 100.5, 7, {by}"
    )
    return start + ", R, R, R, R" + ", 0.00" * 360 + " \n"


def write(path, *estimates):
    path.write_text("".join(json.dumps({"pose": pose()} | one) + "\n" for one in estimates))
    return path


def timed(seq, time_s, utc_s=None, **changes):
    utc = None if utc_s is None else f"2026-01-01T00:00:{utc_s:02}Z"
    return estimate(seq, time_s=time_s, utc=utc, **{"pose": pose()} | changes)


def read(*paths, ignore_clocks=False):
    stations = Stations(ignore_clocks)
    inputs = LogInputs(paths, stations)
    return [(one.report.stream, one.report.time_s) for one in inputs], stations, inputs.warnings


def test_logs_are_merged_by_utc_and_equal_names_told_apart(tmp_path):
    late = write(
        tmp_path / "late.jsonl", timed(0, 1.0, 12, stream="a"), timed(1, 2.0, 13, stream="a")
    )
    soon = write(
        tmp_path / "soon.jsonl", timed(0, 1.0, 11, stream="a"), timed(3, 4.0, 14, stream="a")
    )
    heard, stations, warnings = read(late, soon)
    assert heard == [("a (soon)", 1), ("a", 2), ("a", 3), ("a (soon)", 4)]
    assert stations.utc(1.0) == "2026-01-01T00:00:11.000000Z"
    assert (stations.counters["estimates_missed"], warnings) == (2, [])


def test_logs_of_different_times_are_reported_and_can_be_laid_together(tmp_path):
    logs = [write(tmp_path / f"{n}.jsonl", timed(0, 1.0, n, stream=str(n))) for n in (10, 50)]
    assert "--ignore-clocks" in read(*logs)[2][0]
    heard, _, warnings = read(*logs, ignore_clocks=True)
    assert (heard, warnings) == ([("10", 1), ("50", 1)], [])


def test_restarted_runs_without_a_clock_are_laid_end_to_end(tmp_path):
    runs = [timed(seq, seq + 1.0, run=run) for run in "ab" for seq in (0, 1)]
    heard, stations, _ = read(write(tmp_path / "a.jsonl", *runs))
    assert [time_s for _, time_s in heard] == [1, 2, 3, 4]
    assert (stations.counters["station_restarts"], stations.utc(1.0)) == (1, None)


@pytest.mark.parametrize(
    ("place", "cure"),
    [
        (None, "--position and --heading"),
        ({"east_m": 1, "north_m": 2, "heading_deg": 0}, "same form"),
    ],
)
def test_a_log_that_cannot_be_placed_is_refused(tmp_path, place, cure):
    good, bad = tmp_path / "good.jsonl", tmp_path / "bad.jsonl"
    with pytest.raises(ArraylocError, match=cure):
        read(write(good, timed(0, 1.0)), write(bad, timed(0, 1.0, pose=place)))


@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace(", ", ";").replace(".", ",").encode("utf-8-sig"),
    ],
)
def test_a_kraken_log(tmp_path, save):
    """Its angle is clockwise, and lacks the heading."""
    lines = [
        kraken_line(),
        kraken_line(),
        kraken_line(hertz=434000000, angle=10),
        kraken_line(1700000001000, by="Compass"),
        kraken_line(1700000002000, place="0.0, 0.0"),
        kraken_line(1700000003000)[:40],
    ]
    (path := tmp_path / "mydata.csv").write_bytes(save("".join(lines)))
    first, second, third = read_kraken_log(path, counters := Counter())
    found = [(d["azimuth_deg"], d["bearing_deg"], d["frequency_hz"]) for d in first["detections"]]
    assert found == [(40, 60.5, 433.92e6), (-10, 110.5, 434e6)]
    assert (first["utc"], first["pose"]["latitude_deg"]) == ("2023-11-14T22:13:20.000000Z", 48)
    assert (second["detections"][0]["bearing_deg"], third["pose"]) == (327, None)
    assert counters == {"lines_unreadable": 1}
    assert read(path)[0] == [("NOCALL", 0), ("NOCALL", 1)]


def put(reorderer, name, time_s, now_s):
    reorderer.put(Heard(report(name, time_s, (0, 0), []), {}), now_s)
    return [(one.report.stream, one.report.time_s) for one in reorderer.take(now_s)]


def test_live_reports_wait_for_a_slow_station_but_not_for_a_dead_one():
    reorderer = Reorderer(patience_s=1.0, expected=2)
    assert put(reorderer, "quick", 0.3, now_s=0.3) == []
    assert put(reorderer, "slow", 0.1, now_s=0.5) == [("slow", 0.1)]
    assert put(reorderer, "quick", 1.4, now_s=1.4) == [("quick", 0.3)]
    assert put(reorderer, "quick", 6.0, now_s=6.0) == [("quick", 1.4), ("quick", 6.0)]
    assert reorderer.silent(6.0) == ["slow"]


@pytest.mark.parametrize("error_s", [3600, -3600])
def test_a_station_whose_clock_is_wrong_is_left_out(error_s):
    reorderer, passed = Reorderer(patience_s=1.0, expected=3), []
    for step in range(40):
        for name, offset_s in (("wrong", error_s), ("a", 0), ("b", 0)):
            passed += put(reorderer, name, step / 4 + offset_s, now_s=step / 4)
    counts = Counter(name for name, _ in passed)
    assert counts["wrong"] == 0
    assert min(counts["a"], counts["b"]) >= 34
    assert reorderer.wrong_clocks == {"wrong": pytest.approx(error_s)}
