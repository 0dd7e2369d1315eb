import shutil
import subprocess
import time
from collections import Counter
from functools import reduce
from operator import xor

import numpy as np
import pytest

from pipeline.errors import ArraylocError
from pipeline.model.pose import Pose
from pipeline.step.frame import Frame
from sources.position import with_pose
from sources.position.arrival import ArrivalClock
from sources.position.gpsd import Gpsd
from sources.position.route_files import read_route
from tests.support.processes import free_port, wait_until

NOON_S = 1700049600  # 2023-11-15 12:00:00 UTC


class Feed:
    format, length = "made up", None

    def __init__(self, live=False, snapshots=100, **fields):
        self.live, self.counters, self.warnings = live, Counter(), []
        self.frame = Frame(np.zeros((snapshots, 2), np.complex64), 0, rate_hz=1000, **fields)

    def frames(self, start=0, stop=None):
        yield self.frame


def nmea(*bodies):
    return "".join(f"${body}*{reduce(xor, body.encode()):02X}\r\n" for body in bodies)


def rmc(clock="120000", minutes=30.0, knots=20, course=45, valid="A", date="151123"):
    return f"GPRMC,{clock},{valid},47{minutes:07.4f},N,12215.0,W,{knots},{course},{date},3.0,W"


def gpx(*points):
    rows = "".join(
        f'<trkpt lat="{lat}" lon="{lon}"><ele>5</ele>'
        f"<time>2023-11-15T14:00:{second:02}+02:00</time></trkpt>"
        for second, lat, lon in points
    )
    space = 'xmlns="http://www.topografix.com/GPX/1/1"'
    return (
        f'<?xml version="1.0"?><gpx version="1.1" {space}><trk><trkseg>{rows}</trkseg></trk></gpx>'
    )


@pytest.fixture
def route(tmp_path):
    def save(text, encoding="utf-8"):
        (path := tmp_path / "route").write_bytes(text.encode(encoding))
        return path

    return save


def test_options_override_the_sources_own_pose_part_by_part():
    feed = Feed(pose=Pose(1, 2, heading_deg=3))
    assert with_pose(feed) is feed
    assert next(with_pose(feed, heading_deg=90).frames()).pose == Pose(1, 2, heading_deg=90)
    assert next(with_pose(feed, Pose(4, 5)).frames()).pose == Pose(4, 5, heading_deg=3)


def test_a_position_without_a_heading_warns():
    list((source := with_pose(Feed(), Pose(4, 5))).frames())
    assert "--heading" in source.warnings[0]


def test_a_live_source_without_a_clock_is_timed_by_arrival():
    before_s = time.time()
    assert (
        before_s <= next(with_pose(Feed(live=True)).frames()).utc_s + 0.1001 <= time.time() + 0.01
    )
    assert next(with_pose(Feed(live=True, utc_s=7.0)).frames()).utc_s == 7


def test_the_arrival_clock_ignores_a_backlog_but_follows_an_unnoticed_loss():
    clock, samples = ArrivalClock(), np.zeros((1000, 2), np.complex64)
    delays = [0, 0.5, 0.8, 0.3, *[0] * 6, *[2] * 12]
    times = [
        clock.utc_s(Frame(samples, 1000 * second, rate_hz=1000), 101 + second + delay) - second
        for second, delay in enumerate(delays)
    ]
    assert (times[:10], times[-1]) == ([100] * 10, 102)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_gpx_track_is_interpolated_and_gives_its_course(route, encoding):
    path = route(gpx((0, 0, 179.9999), (2, 0, -179.9999), (4, 0, -179.9997)), encoding)
    frames = list(with_pose(Feed(snapshots=2000, utc_s=NOON_S), None, 30, str(path)).frames())
    assert [frame.first_sample for frame in frames] == list(range(0, 2000, 100))
    assert vars(frames[15].pose) == pytest.approx(
        vars(Pose(0, -179.999945, 5, heading_deg=120)), abs=1e-7
    )


@pytest.mark.parametrize(("second", "why"), [(-4, "covers only"), (20, "gap"), (41, "not moving")])
def test_a_route_says_why_it_has_no_heading(route, second, why):
    path = route(gpx((0, 0, 0), (1, 0, 1e-4), (40, 0, 1e-3), (42, 0, 1e-3)))
    pose, warning = read_route(path).pose_at(NOON_S + second)
    assert (pose.heading_deg, pose.has_position) == (None, second == 41)
    assert why in warning


def test_an_nmea_log_across_midnight(route):
    gga = "GPGGA,000000,4730.0060,N,12215.0,W,1,08,0.9,100.0,M,-20.0,M,,"
    garbled = nmea(rmc("235959.5", 59)).replace("4759", "4758")
    text = nmea(rmc("235959")) + garbled + nmea(gga, "GPVTG,47,T,,M,20,N,37,K")
    pose, _ = read_route(route(text)).pose_at(NOON_S + 43199.5)
    assert vars(pose) == pytest.approx(vars(Pose(47.50005, -122.25, heading_deg=46)), abs=1e-7)
    assert read_route(route(text)).pose_at(NOON_S + 43200)[0].altitude_m == 80


@pytest.mark.parametrize(("compass", "heading"), [("HEHDT,200.0,T", 200), ("HCHDG,200.0,,,,", 197)])
def test_a_compass_wins_and_needs_no_movement(route, compass, heading):
    pose, warning = read_route(route(nmea(rmc(knots=0), compass))).pose_at(NOON_S)
    assert (pose.heading_deg, warning) == (heading, None)


@pytest.mark.parametrize("text", ["", "<gpx><trk>", nmea(rmc(valid="V")), gpx((0, 95, 0))])
def test_a_useless_route_is_refused(route, text):
    with pytest.raises(ArraylocError, match="route"):
        read_route(route(text))


def test_a_route_needs_a_source_with_a_clock(route):
    with pytest.raises(ArraylocError, match="no clock"):
        list(with_pose(Feed(), gps=str(route(nmea(rmc())))).frames())


def test_gpsd_reports_are_dead_reckoned_until_they_are_stale():
    gpsd, fix = Gpsd("127.0.0.1"), {"class": "TPV", "mode": 3, "time": "T", "lat": 0, "lon": 0}
    assert "no GPS fix yet" in gpsd.pose_now(0)[1]
    gpsd.take(fix | {"speed": 11.132, "track": 90}, 0)
    gpsd.take(fix, 0.1)
    gpsd.take({"class": "TPV", "mode": 1}, 0.5)
    assert vars(gpsd.pose_now(1)[0]) == pytest.approx(vars(Pose(0, 1e-4, heading_deg=90)), abs=1e-8)
    gpsd.take({"class": "ATT", "heading": 12.5}, 1)
    assert gpsd.pose_now(1)[0].heading_deg == 12.5
    assert gpsd.pose_now(3.5)[0] == Pose()
    assert "stale" in gpsd.pose_now(3.5)[1]


def test_an_absent_gpsd_is_reported():
    gpsd = Gpsd(f"127.0.0.1:{free_port()}")
    wait_until(lambda: "does not answer" in gpsd.pose_at(None)[1])
    gpsd.close()


@pytest.mark.skipif(not shutil.which("gpsfake"), reason="needs Debian's gpsd and gpsd-clients")
def test_the_real_gpsd(route):
    seconds = [(rmc(f"1200{second:02}", knots=0), "GPHDT,200.0,T") for second in range(60)]
    path, port = route("".join(nmea(*bodies) for bodies in seconds)), free_port()
    gpsd, quiet = Gpsd(f"127.0.0.1:{port}"), subprocess.DEVNULL
    words = ["gpsfake", "-q", "-c", "0.05", "-P", str(port), path]
    with subprocess.Popen(words, stdout=quiet, stderr=quiet) as fake:
        try:
            wait_until(lambda: gpsd.pose_at(None)[0].heading_deg is not None)
            pose, warning = gpsd.pose_at(None)
        finally:
            gpsd.close()
            fake.terminate()
    assert (pose, warning) == (Pose(47.5, -122.25, heading_deg=200), None)
