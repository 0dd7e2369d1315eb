import gzip
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.errors import ArraylocError
from pipeline.parsing.text import is_text
from tests.support.captures import ARRAY, components, encode, opened, samples_of, signal

X = np.round(signal(100).astype(complex), 4)
PAIRS = components(X)
TIMES = np.arange(100)[:, None] / 2e6


def saved(matrix, **how):
    text = io.StringIO()
    np.savetxt(text, matrix, **{"fmt": "%.8g"} | how)
    return text.getvalue()


def written(cell, separator=",", rows=X):
    return "\n".join(separator.join(cell.format(z.real, z.imag) for z in row) for row in rows)


def read(folder, text, encoding="utf-8", **options):
    (folder / "a.dat").write_bytes(text.encode(encoding))
    return opened(folder / "a.dat", **{"array": ARRAY} | options)


FORMS = {
    "pairs": saved(PAIRS, delimiter=","),
    "pairs after a time": saved(np.hstack([TIMES, PAIRS])),
    "named pairs": saved(PAIRS, delimiter=",", header="I0,Q0,I1,Q1,I2,Q2,I3,Q3", comments=""),
    "one name for all": saved(PAIRS, header="I Q " * 4),
    "Q first": saved(
        PAIRS[:, [1, 3, 5, 7, 0, 2, 4, 6]], header="a_im b_im c_im d_im a_re b_re c_re d_re"
    ),
    "shuffled, with units": saved(
        np.hstack([PAIRS[:, ::-1], TIMES]),
        header="Q3 I3 Q2 I2 Q1 I1 Q0 I0 t\n" + "V " * 8 + "s",
        comments="",
    ),
    "numpy": saved(X),
    "old numpy": written(" ({}+{}j)", " "),
    "matlab": written("{}{:+}i"),
    "matlab's display": written("{} + {}i", "   ").replace("+ -", "- "),
    "a row for each channel": written("{}{:+}i", rows=X.T),
    "pandas": ",0,1,2,3\n"
    + "".join(f"{n},{r}\n" for n, r in enumerate(written("({}{:+}j)").split())),
    "dates": "when,a,b,c,d\n"
    + "".join(f"2024-05-01 10:00:00,{r}\n" for r in written("{}{:+}j").split()),
    "numbered from one": "1,2,3,4\n" + written("{}{:+}i"),
    "rows after an index": "".join(
        f"{m},{row}\n" for m, row in enumerate(written("{}{:+}i", rows=X.T).split())
    ),
    "r and i": saved(np.hstack([X.real, X.imag]), header="r0 r1 r2 r3 i0 i1 i2 i3"),
    "c++": written("({},{})", " "),
    "spreadsheet": "Roof, run 2\n\n" + saved(PAIRS, delimiter=";").replace(".", ",") + ";;;\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_writing_samples_reads_the_same(form, tmp_path):
    source = read(tmp_path, FORMS[form])
    np.testing.assert_allclose(samples_of(source), X, atol=1e-6)
    assert not source.warnings


def test_a_time_column_with_a_unit_gives_the_rate(tmp_path):
    text = saved(np.hstack([1e6 * TIMES, PAIRS]), header="time (us) a b c d e f g h")
    assert next(read(tmp_path, text).frames()).rate_hz == 2e6


def test_text_is_not_read_as_bare_samples_even_with_a_datatype(tmp_path):
    source = read(tmp_path, FORMS["pairs"], datatype="cf32_le")
    np.testing.assert_allclose(samples_of(source), X, atol=1e-6)


def test_a_slow_clean_tone_does_not_pass_for_a_time_column(tmp_path):
    x = np.exp(1j * (1e-3 * np.arange(100)[:, None] - 1 + np.arange(4)))
    np.testing.assert_allclose(samples_of(read(tmp_path, saved(components(x)))), x, atol=1e-6)


def test_a_constant_label_is_left_out(tmp_path):
    source = read(tmp_path, saved(np.hstack([PAIRS, np.full((100, 1), 25)])))
    np.testing.assert_allclose(samples_of(source), X, atol=1e-6)
    assert "number 9" in source.warnings[0]


def test_regular_and_irregular_blocks_join_up(tmp_path, monkeypatch):
    monkeypatch.setattr("sources.files.arrays.text.CHUNK_BYTES", 6000)
    text = 2 * FORMS["pairs"] + "# 1,2,3,4,5,6,7,8\n\n" + 2 * FORMS["pairs"]
    np.testing.assert_allclose(samples_of(read(tmp_path, text)), np.tile(X, (4, 1)), atol=1e-6)
    with pytest.raises(ArraylocError, match="line 403"):
        read(tmp_path, text + "1,2\n" + text)


def test_a_cut_last_line_is_left_out(tmp_path):
    source = read(tmp_path, FORMS["pairs"][:-30])
    assert (source.length, "truncated" in source.warnings[0]) == (99, True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"samples": [[1, 2], [3, 4]]}', "is JSON"),
        ("[[0.1, 0.2], [0.3, 0.4]]", "is JSON"),
        ("Notes on the roof array.\nIt has 4 elements.\n", "no table"),
        ("mag0,phase0\n1,2\n3,1\n", "phases"),
        (FORMS["pairs"] + "1,2,3\n" + FORMS["pairs"], "line 101: it has 3 cells"),
        (FORMS["pairs"] + "1,2,#REF!,4,5,6,7,8\n", "line 101: '#REF!'"),
        (FORMS["pairs"] + "1,2,(3),4,5,6,7,8\n", "line 101: '.3.'"),
        (saved(np.hstack([TIMES, PAIRS[:, :7]]), header="t I0 Q0 I1 Q1 I2 Q2 I3 Q3"), "header"),
        ("1.234;567\n12;2.345\n", "thousands"),
        ("n,antenna,I,Q\n0,0,5,2\n0,1,3,4\n", "a row for each sample of each channel"),
        ("# Created by Octave 8\n# name: x\n 1 2\n# name: y\n 3 4\n", "save -v7"),
    ],
    ids=range(11),
)
def test_text_that_is_not_samples_is_refused(text, message, tmp_path):
    with pytest.raises(ArraylocError, match=message):
        read(tmp_path, text, datatype="cf32_le")


def test_a_compressed_file_is_not_read_as_bare_samples(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(X.tobytes()))
    with pytest.raises(ArraylocError, match="Unpack it"):
        opened(tmp_path / "a.gz", array=ARRAY, datatype="cf64")


@pytest.mark.parametrize("datatype", ["cu8", "ci8", "ci16_le", "ci16_be", "cu16_le", "cf32_le"])
@pytest.mark.parametrize("scale", [0, 0.003, 0.03, 0.3, 1])
def test_samples_do_not_pass_for_text(datatype, scale):
    assert not is_text(encode(scale * signal(), datatype)[:1024])


@given(
    seed=st.integers(0, 999),
    rows=st.integers(9, 80),
    marks=st.sampled_from([",.", ";.", ";,", "\t,", "\t.", " .", " ,"]),
    cell=st.sampled_from(["{}|{}", "{:e}|{:E}", "{}{:+}i", "({:e}{:+e}j)", '"{}{:+}i"']),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Réseau du toit n° 2\n", "# 4 x 4 panel\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
)
def test_any_table_reads_back(tmp_path_factory, seed, rows, marks, cell, newline, title, encoding):
    x = np.round(np.random.default_rng(seed).normal(size=(rows, 4, 2)) @ [1, 1j], 4)
    text = written(cell, "|", x).replace(".", marks[1]).replace("|", marks[0])
    source = read(tmp_path_factory.mktemp("csv"), (title + text).replace("\n", newline), encoding)
    np.testing.assert_allclose(samples_of(source), x, atol=1e-6)


@given(st.text('IQt0123.,;-+eij()#" \t\n', max_size=80))
def test_any_text_gives_samples_or_a_message(tmp_path_factory, text):
    try:
        source = read(tmp_path_factory.mktemp("csv"), text, array=None)
    except ArraylocError:
        return
    assert len(samples_of(source)) == source.length
