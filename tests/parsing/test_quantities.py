import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline import ArraylocError
from pipeline.parsing import quantities


@pytest.mark.parametrize(
    ("parse", "text", "expected"),
    [
        (quantities.parse_frequency, "1.24GHz", 1.24e9),
        (quantities.parse_frequency, " 2,4 mhz", 2.4e6),
        (quantities.parse_frequency, "2.4MS/s", 2.4e6),
        (quantities.parse_seconds, "50ms", 0.05),
        (quantities.parse_seconds, "20µs", 20e-6),
        (quantities.parse_metres, "12cm", 0.12),
        (quantities.parse_metres, "10in", 0.254),
        (quantities.parse_metres, "10 ft", 3.048),
        (quantities.parse_degrees, "−60°", -60),
    ],
)
def test_quantities(parse, text, expected):
    assert parse(text) == pytest.approx(expected)


@pytest.mark.parametrize("text", ["", "GHz", "1,240MHz", "1e999", "nan", "inf", "3 furlongs"])
def test_unreadable_frequencies(text):
    with pytest.raises(ArraylocError):
        quantities.parse_frequency(text)


def test_a_span_in_seconds_needs_the_rate():
    assert quantities.parse_span("50ms").snapshots(1e6) == 50_000
    assert quantities.parse_span("4096").snapshots(None) == 4096
    with pytest.raises(ArraylocError, match="--rate"):
        quantities.parse_span("50ms").snapshots(None)


def test_channel_lists():
    assert quantities.parse_channels("0,3,5-8") == (0, 3, 5, 6, 7, 8)
    assert quantities.parse_channels("2-0") == (2, 1, 0)
    for bad in ("0,0", "1-", "-1", "0-99999999"):
        with pytest.raises(ArraylocError):
            quantities.parse_channels(bad)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_number_reads_back(number):
    assert quantities.parse_frequency(repr(number)) == number
