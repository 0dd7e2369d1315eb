"""The page in a real browser, fed made-up messages whose picture can be worked out by hand."""

import colorsys
import contextlib
import http.server
import math
import threading
from urllib.parse import urlsplit

import pytest

from sinks.web import WebSink
from tests.support.browser import centres
from tests.support.messages import fix, pose
from tests.support.web_messages import estimate, status, track, view

expect = pytest.importorskip("playwright.sync_api", reason="playwright is not installed").expect


class Show:
    """A sink that is sent the same `messages` over and over, so they stay live."""

    def __init__(self, port=0, tiles_url=None):
        self.sink = WebSink("127.0.0.1", port, tiles_url)
        self.messages = []
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._repeat)
        self._thread.start()

    def _repeat(self):
        while not self._closing.wait(0.02):
            for message in self.messages:
                self.sink.handle(message)

    def close(self):
        self._closing.set()
        self._thread.join()
        self.sink.close()


@pytest.fixture
def show():
    with contextlib.closing(Show()) as show:
        yield show


@pytest.fixture
def tile_server():
    class Blank(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "image/svg+xml")
            self.end_headers()
            self.wfile.write(b'<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>')

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Blank) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def colour(page, number):
    script = "(selector) => getComputedStyle(document.querySelector(selector)).color"
    return page.evaluate(script, f'#map .track[data-id="{number}"]')


def test_boresight_is_up_and_positive_azimuth_is_left(show, page):
    near, far = track(1, 30, 5, range_std_m=0.2), track(2, -60, None)
    show.messages = [view(peak_deg=30), estimate(near, far)]
    page.goto(show.sink.url)
    expect(page.locator("#tracks tbody tr")).to_have_text(
        ["130.0° ± 0.2°5.0 m ± 0.2 m", "2−60.0° ± 0.2°far"]
    )

    right_element, origin, left_element = centres(page, "#map .element")
    pixels_per_metre = right_element[0] - left_element[0]
    (x, y), (far_x, far_y) = centres(page, "#map .marker")
    assert (origin[0] - x) / pixels_per_metre == pytest.approx(2.5, abs=0.01)
    assert (origin[1] - y) / pixels_per_metre == pytest.approx(4.33, abs=0.01)
    assert math.atan2(origin[0] - far_x, origin[1] - far_y) == pytest.approx(-math.pi / 3, 1e-3)
    expect(page.locator('[data-id="2"] .wedge')).to_have_count(1)
    # The ellipse is 2 × 2.448 × 0.2 m long, and leans 30° from the vertical.
    height = page.evaluate("document.querySelector('#map .ellipse').getBBox().height")
    assert height / pixels_per_metre == pytest.approx(0.85, abs=0.02)
    expect(page.locator("#sky-panel")).to_be_hidden()

    brightest = page.evaluate(
        """() => {
            const canvas = document.getElementById("spectrum");
            const line = canvas.getContext("2d").getImageData(0, 0, canvas.width, 1).data;
            const reds = line.filter((_, index) => index % 4 === 0);
            return reds.indexOf(Math.max(...reds)) / (canvas.width - 1);
        }"""
    )
    assert 90 - 180 * brightest == pytest.approx(30, abs=0.5)


def test_elevation_shows_where_there_is_one_and_all_fits_a_phone(show, page):
    high = track(elevation_deg=60.0, elevation_std_deg=0.5, snr_db=3.0, age_s=100.0)
    show.messages = [view(), estimate(high, warnings=["long" * 100])]
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(show.sink.url)
    expect(page.locator("#sky .marker")).to_have_count(1)
    expect(page.locator("#tracks")).to_contain_text("60.0° ± 0.5°")
    right_element, origin, left_element = centres(page, "#map .element")
    ground_range = math.dist(origin, *centres(page, "#map .marker"))
    assert ground_range / math.dist(left_element, right_element) == pytest.approx(2.5, abs=0.01)
    widths = "[document.documentElement.scrollWidth, document.querySelector('table').offsetWidth]"
    page_width, table_width = page.evaluate(widths)
    assert page_width == 360
    assert table_width < 330


def test_a_track_keeps_its_colour_and_neighbours_differ(show, page):
    show.messages = [estimate(track(1), track(8, -20))]
    page.goto(show.sink.url)
    expect(page.locator("#map .track")).to_have_count(2)
    before = colour(page, 8)
    assert before != colour(page, 1)
    show.messages = [estimate(track(8, -20))]
    expect(page.locator("#map .track")).to_have_count(1)
    assert colour(page, 8) == before


def test_names_and_warnings_stay_text_and_streams_can_be_picked(show, page):
    markup = '<img src=x onerror="alert(1)"> & #1'
    show.messages = [
        estimate(track(1)),
        estimate(track(2), stream=markup, warnings=["<b>hot</b>"]),
        status(
            stream=markup, lag_s=0.25, counters={"samples_dropped": 1200, "gaps": 0, "estimates": 9}
        ),
    ]
    page.goto(show.sink.url)
    expect(page.locator('#tracks [data-id="1"]')).to_be_visible()
    page.select_option("#streams", markup)
    expect(page.locator('#tracks [data-id="2"]')).to_be_visible()
    page.reload()
    expect(page.locator("#streams")).to_have_value(markup)
    expect(page.locator("#remarks li")).to_have_text(["samples dropped: 1,200", "<b>hot</b>"])
    expect(page.locator("#rates")).to_contain_text("250 ms")
    expect(page.locator("img[src=x], b")).to_have_count(0)


def test_the_page_says_when_the_sink_is_gone_and_finds_it_again(show, page):
    show.messages = [estimate(track(1))]
    page.goto(show.sink.url)
    expect(page.locator("#condition")).to_have_text("live")
    show.close()
    expect(page.locator("#condition")).to_have_text("disconnected")
    with contextlib.closing(Show(urlsplit(show.sink.url).port)) as second:
        second.messages = [estimate(track(5))]
        expect(page.locator("#tracks tbody tr")).to_have_attribute("data-id", "5")
        expect(page.locator("#condition")).to_have_text("live")
        second.sink.handle(status("ended"))
    expect(page.locator("#condition")).to_have_text("ended")


def test_the_browser_forgets_what_has_scrolled_away(show, page):
    page.goto(show.sink.url)
    kept = page.evaluate(
        """async () => {
            const past = new (await import("./past.js")).Past();
            for (let id = 1; id <= 2000; id++) {
                const rows = [{ at_s: id, levels: "AAAA" }];
                const marks = [{ at_s: id, places: [[id, 0, null, null, null]] }];
                past.add({ span_s: 30, rows, marks });
            }
            return [past.rows.length, past.marks.length, past.colourClass(1)];
        }"""
    )
    assert kept == [31, 31, "colour-undefined"]


def scan():
    """Two talkers in a band from 445 to 447 MHz, at a quarter and at three quarters of it."""
    talkers = [
        track(number, azimuth, None, frequency_hz=hertz, bandwidth_hz=40e3, snr_db=30.0)
        for number, azimuth, hertz in ((2, 90, 445.5e6), (1, -90, 446.5e6))
    ]
    power_db = [-40.0 if abs(column % 100 - 50) < 3 else -70.0 for column in range(201)]
    band = {"band_hz": [445e6, 447e6], "power_db": power_db, "spectrum_db": None}
    return [estimate(*talkers, detections=talkers), view(limits=(-180, 180), **band)]


def test_a_scan_is_coloured_by_direction_and_a_picked_signal_stands_alone(show, page):
    def colours():
        """How far from grey the waterfall is at each talker, and its hue there."""
        script = """(x) => {
            const copy = new OffscreenCanvas(201, 1).getContext("2d");
            copy.drawImage(document.getElementById("radio-rows"), 0, 0);
            return [...copy.getImageData(x, 0, 1, 1).data.slice(0, 3)].map((byte) => byte / 255);
        }"""
        return [colorsys.rgb_to_hsv(*page.evaluate(script, x))[:2] for x in (50, 150)]

    show.messages = scan()
    page.goto(show.sink.url)
    expect(page.locator("#tracks tbody td:nth-child(2)")).to_have_text(
        ["445.5000 MHz", "446.5000 MHz"]
    )
    ((middle_x, middle_y),) = centres(page, "#signals .field")
    (left, high), (right, low) = centres(page, "#signals .marker")
    assert (left + right, high + low) == pytest.approx((2 * middle_x, 2 * middle_y), abs=0.5)
    assert left < right
    assert high < low
    (first_hue, _), (second_hue, saturation) = colours()
    assert abs(first_hue - second_hue) == pytest.approx(0.5, abs=0.15)

    page.click('#signals [data-id="2"] .marker')
    expect(page.locator("#pick")).to_contain_text("445.5000 MHz")
    for panel in ("#tracks", "#map", "#signals", "#power"):
        expect(page.locator(f"{panel} .dim")).to_have_attribute("data-id", "1")
    expect(page.locator("#waterfall .trail")).to_have_count(1)
    assert colours()[1][1] < saturation / 2
    page.keyboard.press("Escape")
    expect(page.locator(".dim")).to_have_count(0)


def test_the_map_is_to_scale_with_north_up_and_fetches_nothing(show, page):
    fetched = []
    page.on("request", lambda request: fetched.append(request.url))
    name = "<img src=x>"
    station = estimate(track(range_m=None, bearing_deg=53.3), stream=name, pose=pose())
    show.messages = [station, fix(streams=[name])]
    page.goto(show.sink.url)
    expect(page.locator("#fixes tbody td:nth-child(2)")).to_have_text(
        "48.01000, 11.02000± 120 m × 30 m"
    )
    expect(page.locator("#world .station text")).to_have_text(name)
    expect(page.locator("#world .ray")).to_have_count(1)

    def offset():
        """From the station to the fix, in pixels."""
        script = """() => {
            const { e, f } = document.querySelector(".station path").transform.baseVal[0].matrix;
            const { cx, cy } = document.querySelector(".fix .marker");
            return [cx.baseVal.value - e, f - cy.baseVal.value];
        }"""
        return page.evaluate(script)

    right, up = offset()
    assert (right > 100, right / up) == (True, pytest.approx(1492.3 / 1112.1, rel=1e-3))
    page.click("#zoom-out")
    assert offset() == pytest.approx([right / 2, up / 2], rel=1e-3)
    assert all(url.startswith(show.sink.url) for url in fetched)


def test_tiles_come_from_the_given_server_and_lie_under_their_ground(page, tile_server):
    # The corner of tiles at every zoom: 45° east, and where Mercator's northing is a quarter turn.
    corner = pose(math.degrees(math.atan(math.sinh(math.pi / 2))), 45.0)
    with contextlib.closing(Show(tiles_url=tile_server + "/{z}/{x}/{y}.svg")) as show:
        show.messages = [estimate(track(range_m=None, bearing_deg=135.0), pose=corner)]
        page.goto(show.sink.url)
        page.click("#views [value=map]")
        page.wait_for_function("() => document.querySelector('#tiles img')?.naturalWidth")
        url = page.evaluate(
            """() => {
                const arrow = document.querySelector(".station path");
                const { e, f } = arrow.transform.baseVal[0].matrix;
                const isThere = (tile) => Math.hypot(tile.offsetLeft - e, tile.offsetTop - f) < 2;
                return [...document.querySelectorAll("#tiles img")].find(isThere).src;
            }"""
        )
    z, x, y = map(int, url.removeprefix(f"{tile_server}/").removesuffix(".svg").split("/"))
    assert (z > 5, x, y) == (True, 2**z * 5 / 8, 2**z / 4)
