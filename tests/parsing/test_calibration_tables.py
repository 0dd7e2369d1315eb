import math

import numpy as np
import pytest

from pipeline.errors import ArraylocError
from pipeline.parsing.calibration_tables import read_pattern, read_places
from pipeline.parsing.quantities import Span


@pytest.fixture
def table(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_text(text, encoding=encoding)
        return tmp_path / "table.csv"

    return write


@pytest.mark.parametrize(
    "text",
    [
        "file,azimuth_deg\nmy walk.npy,-12.5\n",
        "Roof, Tuesday\n\nAzimuth (°);File name;notes\n-12,5;my walk.npy;windy, wet\n",
        '# file\tazimuth\n"my walk.npy"\t−12.5°\n',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_places_read_however_they_were_saved(table, text, encoding):
    path = table(text, encoding)
    (row,) = read_places(path)
    assert (row.file, row.place) == (path.parent / "my walk.npy", (math.radians(-12.5), 0, 0))


def test_units_come_from_the_header_or_the_cell(table):
    header = "azimuth_deg,elevation_deg,range_cm,start_s,duration,frequency_mhz\n"
    first, second = read_places(table(header + "0,30,50,0,2,433.92\n0,,2m,1.5,50ms,\n"))
    assert (first.place, first.frequency_hz) == ((0, math.radians(30), 2), pytest.approx(433.92e6))
    assert (second.place, second.start, second.duration) == ((0, 0, 0.5), Span(1.5, True), "50ms")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a.npy,10\n", "no header with an azimuth"),
        ("file,azimuth_deg\n", "no rows"),
        ("file,azimuth_deg,elevaton_deg\na.npy,1,2\n", "looks like the elevation"),
        ("file,azimuth_rad\na.npy,1\n", "line 1.*azimuth_deg"),
        ("file,azimuth_deg\na.npy,1\nb.npy,\n", "line 3: the azimuth is missing"),
        ("file,azimuth_deg\na.npy,north\n", "line 2.*not an angle"),
        ("file,azimuth_deg\na.npy,12,5\n", "more cells"),
        ("file,azimuth_deg,range_m\na.npy,0,0\n", "above zero"),
        ("file,azimuth_deg,elevation_deg\na.npy,0,120\n", "-90 to 90"),
    ],
)
def test_bad_places_are_refused_by_line(table, text, words):
    with pytest.raises(ArraylocError, match=words):
        read_places(table(text))


@pytest.mark.parametrize(
    "text",
    [
        "azimuth_deg,channel,real,imag\n10,0,1,0\n10,1,0,-0.1\n",
        "channel,azimuth_deg,gain_dBi,phase_deg\n1,10,-20,270\n0,10,0,0\n",
        "az,element,magnitude (linear),phase_rad\n10,0,1,0\n10,1,1e-1,-1.5707963\n",
    ],
)
def test_a_pattern_in_any_of_its_forms(table, text):
    (entry,) = read_pattern(table(text))
    np.testing.assert_allclose([entry.values[0], entry.values[1]], [1, -0.1j], atol=1e-7)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("azimuth_deg,real,imag\n0,1,0\n", "lacks a column"),
        ("azimuth_deg,channel,gain,phase\n0,0,1,0\n", "gain_db or gain_linear"),
        ("azimuth_deg,channel,real,imag\n0,0,1,0\n0,0,2,0\n", "line 3.*already"),
        ("azimuth_deg,channel,real,imag\n0,0,1,0\n0,1,1,0\n5,0,1,0\n", "line 4.*channel 1"),
        ("azimuth_deg,channel,real,imag\n0,0,nan,0\n", "line 2.*finite"),
    ],
)
def test_a_bad_pattern_is_refused(table, text, words):
    with pytest.raises(ArraylocError, match=words):
        read_pattern(table(text))
