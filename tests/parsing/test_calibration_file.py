from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.errors import ArraylocError
from pipeline.model.calibration import Calibration
from pipeline.parsing.calibration_file import format_calibration, read_calibration

# As the first release wrote it. Every later one must read it.
VERSION_1 = """\
# The gain and phase of each channel, which `arrayloc run --calibration` divides out.
# From 4096 snapshots of splitter.npy: through a splitter.
version = 1
channels = 3
responses = [
  { channel = 0, gain_db =  -6.0206, phase_deg =    0.000 },
  { channel = 2, gain_db =   6.0206, phase_deg =  -90.000 },
]
"""


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_version_1_reads_however_it_was_saved(tmp_path, encoding, newline):
    path = tmp_path / "calibration.toml"
    path.write_text(VERSION_1, encoding=encoding, newline=newline)
    np.testing.assert_allclose(read_calibration(path).gains, [0.5, np.nan, -2j], atol=1e-5)


@given(st.lists(st.complex_numbers(min_magnitude=1e-3, max_magnitude=1e3), min_size=1), st.text())
def test_what_is_written_reads_back_whatever_the_recording_was_called(
    tmp_path_factory, responses, origin
):
    path = tmp_path_factory.getbasetemp() / "round-trip.toml"
    path.write_text(format_calibration(Calibration.of_gains(responses), origin), encoding="utf-8")
    np.testing.assert_allclose(read_calibration(path).gains, responses, rtol=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 3", "version 3.*Upgrade"),
        ("version = 1", "", "not a calibration file"),
        ("version = 1", 'version = "1"', "no version number"),
        ("channel = 2", "channel = 0", "channel 0 twice"),
        ("channel = 2", "channel = 3", "channel 3 of 3"),
        ("channels = 3", "channels = 3000000000", "channels"),
        ("-6.0206", "nan", "gain_db"),
        ("-90.000", "inf", "phase_deg"),
        ("phase_deg =  -90", "phase_rad =  -90", "phase_rad"),
    ],
)
def test_a_damaged_file_is_refused_with_the_reason(tmp_path, old, new, message):
    path = tmp_path / "calibration.toml"
    path.write_text(VERSION_1.replace(old, new))
    with pytest.raises(ArraylocError, match=message):
        read_calibration(path)


VERSION_2 = Path(__file__).parents[1] / "compatibility" / "v2" / "calibration.toml"


def test_version_2_is_written_as_it_was_read(tmp_path):
    path, stored = tmp_path / "again.toml", read_calibration(VERSION_2)
    path.write_text(format_calibration(stored, "a copy"))
    assert read_calibration(path).digest == stored.digest


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("  [0, -0.5, 0],\n", "", "positions_m needs one row"),
        ("gain_db = [0, 0, 0]", "gain_db = [0, 0]", "a gain_db and a phase_deg"),
        ("[1, 0.2, 0, 0.1]", "[1, 0.2, 0]", "3 rows of 4 numbers"),
        ("[1, 0.2, 0, 0.1]", "[1, nan, 0, 0.1]", "real"),
        ("frequency_hz = 310000000.0", "frequency_hz = 3e8", "same frequency_hz"),
        ("[[-60, 60]]", "[[60, -60]]", "must rise"),
        ("misfit = 0.01", "misfit = -1", "misfit"),
    ],
)
def test_a_damaged_response_is_refused_with_the_reason(tmp_path, old, new, message):
    path = tmp_path / "calibration.toml"
    path.write_text(VERSION_2.read_text().replace(old, new, 1))
    with pytest.raises(ArraylocError, match=message):
        read_calibration(path)
