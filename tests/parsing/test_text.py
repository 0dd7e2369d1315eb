import pytest

from pipeline.errors import ArraylocError
from pipeline.parsing.text import parse_json, read_text, read_toml


def toml(tmp_path, text, encoding="utf-8"):
    (tmp_path / "a.toml").write_bytes(text.encode(encoding))
    return read_toml(tmp_path / "a.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_encodings_and_line_ends_read_the_same(encoding, tmp_path):
    assert toml(tmp_path, 'stream = "Zoë"\r\nrate = 2\r', encoding) == {"stream": "Zoë", "rate": 2}


def test_a_legacy_code_page_is_harmless_in_a_comment_but_refused_in_a_value(tmp_path):
    assert toml(tmp_path, "limit = 60  # ±60°", "cp1252") == {"limit": 60}
    with pytest.raises(ArraylocError, match="Save it as UTF-8"):
        toml(tmp_path, 'stream = "Zoë"', "cp1252")


def test_keys_in_any_case_and_decimal_commas(tmp_path):
    text = 'Rate = 2,5e3 # Hz\nlist = [1,2]\ntext = "0,5"\n[[SOURCE]]\nRange = -0,125'
    expected = {"rate": 2500, "list": [1, 2], "text": "0,5", "source": [{"range": -0.125}]}
    assert toml(tmp_path, text) == expected


def test_text_pasted_from_a_page_is_mended_but_a_valid_string_is_not(tmp_path):
    pasted = "```toml\narray\u00a0=\u00a0“ula:8:6cm”\nheading = −2,5\n```"
    assert toml(tmp_path, pasted) == {"array": "ula:8:6cm", "heading": -2.5}
    assert toml(tmp_path, 'name = "“Ann’s”\u00a0roof"') == {"name": "“Ann’s”\u00a0roof"}


@pytest.mark.parametrize(
    ("text", "message"),
    [("\nrate = 4,096", "line 2"), ("a = 1\nA = 2", "twice"), ("a = " + "[" * 9999, "not valid")],
    ids=["thousands", "twice", "deep"],
)
def test_ambiguous_toml_is_refused(text, message, tmp_path):
    with pytest.raises(ArraylocError, match=message):
        toml(tmp_path, text)


@pytest.mark.parametrize(
    "text", ['{"a": 1,', "[" * 10**6, "1" * 10**4], ids=["cut", "deep", "long"]
)
def test_bad_json_is_refused_by_name(text):
    with pytest.raises(ArraylocError, match=r"a\.json is not valid JSON"):
        parse_json(text, "a.json")


def test_a_folder_is_not_text(tmp_path):
    with pytest.raises(ArraylocError, match="Cannot read"):
        read_text(tmp_path)
