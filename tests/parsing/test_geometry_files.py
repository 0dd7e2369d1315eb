import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.errors import ArraylocError
from pipeline.parsing.geometry_files import load_layout

POSITIONS = [[0.0, -0.125, 0.0], [0.05, 0.0, 0.0], [0.0, 1.25, 0.0]]


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    return load_layout(tmp_path / "a.csv")


@pytest.mark.parametrize(
    "text",
    [
        "x,y,z\n0,-0.125,0\n0.05,0,0\n0,1.25,0\n",
        "0,-0.125,0\r\n\r\n.05, 0, 0,\r\n,,\r\n0,1.25e0,0",
        "0,-0.125\r0.05,0\r0,1.25",
        "Z;Y;X\n0;-0,125;0\n0;0;0,05\n0;1,250;0",
        "sep=;\n0;-0,125;0\n0,05;0;0\n0;1,25;0",
        '"x","y"\n"0","-0,125"\n"0,05","0"\n"0","1,25"',
        "Roof array, 3 elements, 2024\n\nx\ty\tz\n0\t−0,125\t0\n0,05\t0\t0\n0\t1,25\t0",
        "Roof array 2024;;\n0;-0.125;0\n0.05;0;0\n0;1.25;0",
        "x (mm)  y (mm)\n  0   -125\n 50      0\n  0   1250",
        "x_mm,y_mm\nmm,mm\n0,-125\n50,0\n0,1250",
        "0 -0,125 0\n0,05 0 0\n0 1,25 0",
        "name,X_cm,Y position [cm],gain\nA,0,-12.5,3\nB,5,0,3\nC,0,125,3",
        "0,-12.5cm,0\n50 mm,0,0 # moved\n# 9,9,9\n0,1.25m,0",
        "1,0,-0.125,0\n2,0.05,0,0\n3,0,1.25,0",
        "left,0,-0.125,0\nmiddle,0.05,0,0\nright,0,1.25,0",
        ",x,y,z\n0,0,-0.125,0\n1,0.05,0,0\n2,0,1.25,0",
        ",0,-0.125,0\n,0.05,0,0\n,0,1.25,0",
        "x,y,z\n[mm],[cm],-\n0,-12.5,\n50,0,\n0,125,",
        "channel,x,y\n2,0,1.25\n0,0,-0.125\n1,0.05,0",
        'x_mm,y_mm\n0,-125\n50,0\n0,"1,250.0"',
        "x_mm;y_mm\n0;-125\n50;0\n0;1.250,00",
        "x;y\n0;-125 mm\n50 mm;0\n0;1\u00a0250 mm",
        "x,y\n0,－０．１２５\n０．０５,0\n0,１．２５",
    ],
)
def test_every_way_of_writing_a_geometry_reads_the_same(text, tmp_path):
    layout = load(tmp_path, text)
    np.testing.assert_allclose(layout.positions, POSITIONS)
    assert not layout.in_wavelengths


def test_numpy_savetxt_puts_the_header_in_a_comment(tmp_path):
    text = io.StringIO()
    np.savetxt(text, np.array(POSITIONS)[:, ::-1], header="z y x")
    np.testing.assert_allclose(load(tmp_path, text.getvalue()).positions, POSITIONS)


@pytest.mark.parametrize(
    ("text", "metres"),
    [
        ("x (in),y (in)\n0,0\n0,10", 0.254),
        ("x_in y_in\n0 0\n0 10", 0.254),
        ("X in inches;Y in inches\n0;0\n0;10", 0.254),
        ("x in in,y in in\n0,0\n0,10", 0.254),
        ("x in mm,y in millimetres\n0,0\n0,10", 0.01),
        ('x ("),y (")\n0,0\n0,10', 0.254),
        ("x,y\n[in],[in]\n0,0\n0,10", 0.254),
        ("x,y,unit\n0,0,in\n0,10,in", 0.254),
        ('0,0\n0,10"', 0.254),
        ("0,0\n0,10'", 3.048),
        ("x [ft],y [feet]\n0,0\n0,10", 3.048),
    ],
)
def test_inches_and_feet_are_converted(text, metres, tmp_path):
    np.testing.assert_allclose(load(tmp_path, text).positions, [[0, 0, 0], [0, metres, 0]])


def test_a_geometry_may_be_in_wavelengths(tmp_path):
    layout = load(tmp_path, "y (wavelengths)\n0\n0.5\n1.5")
    assert layout.metres(2.0).tolist() == [[0, 0, 0], [0, 1, 0], [0, 3, 0]]


@given(
    rows=st.lists(st.tuples(*[st.integers(-(10**6), 10**6)] * 3), min_size=2, max_size=6),
    order=st.none() | st.permutations("xyz"),
    marks=st.sampled_from([",.", ";.", ";,", "\t,", "\t.", " .", "|."]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Réseau du toit n° 2", "# 4 x 4 panel"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]),
)
def test_any_geometry_reads_back(tmp_path_factory, rows, order, marks, newline, title, encoding):
    positions = np.array(rows) / 10**4
    lines = [title, marks[0].join(order or "").upper()]
    for row in positions[:, ["xyz".index(axis) for axis in order or "xyz"]]:
        lines.append(marks[0].join(f"{value:.4f}".replace(".", marks[1]) for value in row))
    layout = load(tmp_path_factory.mktemp("csv"), newline.join(lines), encoding)
    np.testing.assert_allclose(layout.positions, positions)


@given(st.text('xyz0123.,;-e#" \t\n\0mwl', max_size=60))
def test_any_text_gives_positions_or_a_message(tmp_path_factory, text):
    try:
        layout = load(tmp_path_factory.mktemp("csv"), text)
    except ArraylocError:
        return
    assert np.isfinite(layout.positions).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no positions"),
        ("x,y,z\n0,0,0", "at least 2"),
        ("x,y,z\n0,0,0\n0,O.5,0", "line 3.*'O.5'"),
        ("x,y,z\n0,0,0\n0,nan,0", "line 3"),
        ("x,y,z\n0,0,0\n0,,0", "line 3: cell 2 is empty"),
        ("0,0,0\n0,1\n0,2,0", "line 2"),
        ("0,O.5,O\n0,1,0\n0,2,0", "line 1"),
        ("x,y,z\n0,0,0,0,0,0\n0,0,0,5,0,0", "decimal commas"),
        ("0,0,0,0,0,0\n0,0,0,5,0,0", "6 columns"),
        ('0.5,0,0\n"1,250",0,0', "line 2.*thousands"),
        ("0,5;0;0\n1.250;0;0", "line 2.*thousands"),
        ("x (yd),y (yd)\n0,0\n1,1", "unit 'yd'"),
        ("x,y\nmils,mils\n0,0\n1,1", "unit 'mils'"),
        ("x,y (in)\n0,0\n1,1", "one unit for each axis"),
        ("Positions (in)\nx,y\n0,0\n1,1", "mentions 'in'"),
        ("# all in inches\n0,0\n1,1", "mentions 'inches'"),
        ("# positions in mm\n0,0\n0,120", "line 1 mentions 'mm'"),
        ("x,y\n#REF!,0\n0,1\n0,2", "line 2: '#REF!'"),
        ("0,1cm\n0,1wl", "mixes"),
        ("lat,lon,alt\n52.1,4.3,0\n52.2,4.3,0", "line 1.*x, y and z"),
    ],
)
def test_a_geometry_that_could_be_misread_is_refused(text, message, tmp_path):
    with pytest.raises(ArraylocError, match=message):
        load(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("ual:8:0.5wl", "Did you mean ula:M:SPACING"),
        ("karken:0.2", "Did you mean kraken:RADIUS"),
        ("ula.csv", "Give a CSV file"),
        ("x" * 5000, "Give a CSV file"),
    ],
)
def test_what_is_neither_preset_nor_file_gets_a_cure(text, cure):
    with pytest.raises(ArraylocError, match=cure):
        load_layout(text)


@pytest.mark.parametrize("label", ["Total", "SUM:", "mean"])
def test_a_spreadsheets_summary_row_is_no_element(label, tmp_path):
    with pytest.raises(ArraylocError, match="line 4: it is a summary"):
        load(tmp_path, f"name,x,y\nA,0,1\nB,0,2\n{label},0,3")
