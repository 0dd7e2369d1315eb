"""Logs with frequencies, bearings and poses, and logs of fixes. They are never regenerated."""

from pathlib import Path

import pytest

from sinks.logs import read_log

STORED = Path(__file__).parent / "v2"


@pytest.mark.parametrize("suffix", [".jsonl", ".csv"])
def test_a_scan_with_a_pose_reads_whole(suffix):
    """Of sim:band, whose talker at 445.975 MHz is at -20°, with a heading of 30°."""
    (estimate,) = read_log(STORED / f"log{suffix}")
    track = estimate["tracks"][0]
    assert track["frequency_hz"] == pytest.approx(445.975e6, abs=1e3)
    assert track["bandwidth_hz"] == pytest.approx(25e3, rel=0.1)
    assert track["bearing_deg"] == pytest.approx(50, abs=0.1)
    known = {key: value for key, value in estimate["pose"].items() if value is not None}
    assert known == {
        "latitude_deg": 60.2,
        "longitude_deg": 24.9,
        "altitude_m": 12,
        "heading_deg": 30,
    }


def test_fixes_read_alike_from_both_formats():
    whole, rows = (list(read_log(STORED / f"fixes{suffix}")) for suffix in (".jsonl", ".csv"))
    assert [len(fix.pop("bearings")) for fix in whole] == [3, 3]
    assert rows == whole
    assert (rows[1]["id"], rows[1]["latitude_deg"]) == (2, 60.194602756729225)
    assert rows[1]["streams"] == ["west", "east", "north"]
