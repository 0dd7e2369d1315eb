"""The live page in real Chromium, fed by the real stages."""

import math
import re
import urllib.request

import pytest

from tests.support.browser import centres
from tests.support.processes import wait_until

expect = pytest.importorskip("playwright.sync_api", reason="playwright is not installed").expect

# Light enough to stay live on a loaded machine. One source swings to and fro, 3 m away.
SCENE = """
version = 1
array = "ula:12:0.5wl"
frequency = "1GHz"
rate = "10kHz"

[[source]]
snr_db = 10
times = [0, 10, 20]
azimuth_deg = [10, 50, 10]
range = 3
repeat = true
ease = true

[[source]]
snr_db = 10
azimuth_deg = -40
"""
WINDOW = ("--window", 500, "--hop", 500)


@pytest.fixture
def scene(tmp_path):
    (tmp_path / "swing.toml").write_text(SCENE)
    return f"sim:{tmp_path / 'swing.toml'}"


def address_of(process):
    return wait_until(lambda: re.search(r"http://\S+", process.stderr), process)[0]


def table(page):
    """(azimuth, range) as shown, by rising azimuth."""
    text = page.locator("#tracks tbody").inner_text().replace("−", "-")
    rows = [line.split("\t") for line in text.splitlines() if line]
    return sorted((float(row[1].split("°")[0]), row[2].split()[0]) for row in rows)


def test_tracks_sit_on_the_truth_and_move_until_the_producer_stops(stages, scene, page):
    sink = stages.sink("--web", 0)
    worker = stages.estimate(*WINDOW)
    page.goto(address := address_of(sink))
    expect(page.locator("#condition")).to_have_text("waiting")
    producer = stages.produce(scene, "--stream", "roof")
    everyone = sink, worker, producer

    expect(page.locator("#map .element")).to_have_count(12)
    expect(page.locator("#map .ellipse")).to_have_count(1)
    far, near = wait_until(lambda: len(rows := table(page)) == 2 and rows, *everyone)
    assert far == (pytest.approx(-40, abs=0.3), "far")
    assert (near[0], float(near[1])) == (pytest.approx(30, abs=21), pytest.approx(3, abs=0.2))
    wait_until(lambda: any(abs(row[0] - near[0]) > 3 for row in table(page)[1:]), *everyone)

    def is_on_the_truth():
        points = centres(page, "#map .truth, #map .marker")
        truths, markers = sorted(points[:2]), sorted(points[2:])
        return len(markers) == 2 and max(map(math.dist, truths, markers)) < 5

    wait_until(is_on_the_truth, *everyone)
    expect(page.locator("#stream")).to_have_text("roof")
    expect(page.locator("#condition")).to_have_text("live")
    expect(page.locator("#rates")).to_contain_text("kS/s")
    with urllib.request.urlopen(address + "metrics") as response:
        assert 'arrayloc_samples_received_total{stream="roof"}' in response.read().decode()

    producer.popen.kill()
    expect(page.locator("#condition")).to_have_text("stale")
    expect(page.locator("header")).to_have_css("background-color", "rgb(180, 35, 24)")
    stages.produce(scene, "--stream", "roof")
    expect(page.locator("#condition")).to_have_text("live")


def test_run_and_a_monitor_both_serve_the_page_and_say_when_it_ends(stages, scene, page):
    run = stages.start("run", scene, *WINDOW, "--web", 0, "--publish", stages.publish)
    monitor = stages.start("monitor", stages.publish, "--web", 0)
    for process in (monitor, run):
        page.goto(address_of(process))
        expect(page.locator("#map .element")).to_have_count(12)
        expect(page.locator("#map .track")).to_have_count(2)
    assert run.stop() == 0
    expect(page.locator("#condition")).to_have_text("ended")
    page.goto(address_of(monitor))
    expect(page.locator("#condition")).to_have_text("ended")
