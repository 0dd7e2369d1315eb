"""The routes of KrakenSDR's software, read as its clients read them."""

import contextlib
import urllib.error
import urllib.request
from xml.etree import ElementTree

import pytest

from sinks.web import WebSink
from tests.support.messages import estimate, pose, track

NAME = "mast, <1> & co"
NEAR = track(id=1, azimuth_deg=40.0, snr_db=20.0, frequency_hz=446.1003e6, bandwidth_hz=8e3)
WEAK = track(id=2, azimuth_deg=-100.0, snr_db=5.0, frequency_hz=446.2e6, bandwidth_hz=8e3)
HEARD = estimate(stream=NAME, utc="2026-01-02T03:04:05.5Z", pose=pose(), tracks=[WEAK, NEAR])


@pytest.fixture
def sink():
    with contextlib.closing(WebSink("127.0.0.1", 0)) as sink:
        yield sink


def get(sink, path):
    with urllib.request.urlopen(sink.url + path) as response:
        assert "html" not in response.headers["Content-Type"]
        return response.read().decode()


def xml(sink, query=""):
    root = ElementTree.fromstring(get(sink, f"doa.xml{query}"))
    return {element.tag: element.text for element in root.iter()}


def test_the_csv_angle_is_clockwise_and_its_spectrum_is_not(sink):
    sink.handle(HEARD)
    first, second = (line.split(", ") for line in get(sink, "DOA_value.html").splitlines())
    assert (len(first), second[1]) == (377, "100")
    assert first[:13] == [
        *("1767323045500", "320", "0.99", "20.0", "446100300", "Custom", "0", "mast  <1> & co"),
        *("48.0", "11.0", "90.0", "90.0", "GPS"),
    ]
    spectrum = list(map(float, first[17:]))
    assert (spectrum.index(max(spectrum)), min(spectrum)) == (40, 0)


def test_the_xml_gives_the_bearing_as_heading_minus_doa(sink):
    sink.handle(HEARD)
    found = xml(sink)
    assert float(found["HEADING"]) - float(found["DOA"]) == 50
    assert (found["STATION_ID"], found["FREQUENCY"], found["CONF"]) == (NAME, "446.1003", "99")


def test_a_client_may_ask_for_a_frequency_and_gets_that_very_one(sink):
    sink.handle(HEARD)
    assert xml(sink, "?frequency=446.1MHz")["FREQUENCY"] == "446.1"
    assert xml(sink, "?frequency=446.2e6")["DOA"] == "260.0"
    assert xml(sink, "?frequency=446.3MHz")["CONF"] == xml(sink, "?stream=other")["CONF"] == "0"
    with pytest.raises(urllib.error.HTTPError, match="400") as caught:
        xml(sink, "?frequency=high")
    caught.value.close()


def test_without_a_bearing_every_element_is_there_and_confidence_is_zero(sink):
    answers = [xml(sink)]
    for changes in ({"pose": pose(heading_deg=None)}, {"pose": None}, {"tracks": []}):
        sink.handle(HEARD | changes)
        answers.append(xml(sink))
    assert get(sink, "DOA_value.html") == ""
    sink.handle(HEARD)
    assert [(one.keys(), one["CONF"]) for one in answers] == [(xml(sink).keys(), "0")] * 4
