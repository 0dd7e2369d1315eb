import subprocess
import sys
import time

import pytest
from rich.console import Console

from sinks.console.live import render
from sinks.console.notices import Followed, Notices
from sinks.missed import MissedEstimates
from sinks.wording import measured, plain_line
from tests.support.messages import detection, estimate, fix, status, track


def screen(stream, width, height=23):
    console = Console(width=width, color_system=None)
    with console.capture() as capture:
        for part in render(stream, width, height):
            console.print(part)
    return capture.get()


def table(width=80, age_s=0, **latest):
    stream = Followed("roof", heard_at=time.monotonic() - age_s, **latest)
    return " ".join(screen(stream, width).split())


def talkers(count):
    """On a 12.5 kHz raster, each stronger than the one before."""
    band = {"bandwidth_hz": 8e3, "range_m": None, "range_std_m": None}
    return [
        track(
            id=n, frequency_hz=446e6 + 12.5e3 * n, azimuth_deg=3.0 * n - 170, snr_db=n / 2, **band
        )
        for n in range(1, count + 1)
    ]


@pytest.mark.parametrize("width", [60, 78, 108])
def test_the_table_shows_tracks_and_health(width):
    counters = {"samples_sent": 9000, "samples_dropped": 1200, "gaps": 0}
    shown = table(width, result=estimate(), status=status(counters=counters))
    assert "7 +30.02 ±0.03 4.98 ±0.02 3.1" in shown
    assert "…" not in shown
    assert "input 2.4 MS/s · 100 estimates/s · lag 3 ms · samples dropped 1,200" in shown


def test_the_table_fits_80_columns_with_elevation():
    high = track(elevation_deg=-12.5, elevation_std_deg=0.1, coasting=True)
    shown = table(79, result=estimate(tracks=[high]))
    assert "~7 +30.02 ±0.03 -12.50 ±0.10 4.98 ±0.02" in shown
    assert "…" not in shown


def test_frequency_is_a_column_in_a_scan_and_a_heading_otherwise():
    scan = table(79, result=estimate(tracks=talkers(2)))
    assert "2 446.0250 8 kHz -164.00 ±0.03" in scan
    one = estimate(tracks=[track(frequency_hz=433.92e6, bearing_deg=59.98)])
    assert "0.500 s 433.92 MHz" in table(result=one)
    assert "7 +30.02 ±0.03 60.0 4.98" in table(result=one)
    assert plain_line(one).endswith(b"bearing 59.98 deg at 433.92 MHz\n")


@pytest.mark.parametrize(("count", "width", "shown"), [(50, 110, 50), (48, 79, 48), (99, 79, 48)])
def test_many_tracks_leave_room_for_the_health_and_warnings(count, width, shown):
    latest = {"result": estimate(tracks=talkers(count)), "status": status(warnings=["Clipping."])}
    text = screen(Followed("roof", heard_at=time.monotonic(), **latest), width)
    assert len(text.splitlines()) <= 23
    assert text.count(" 446.") + text.count(" 447.") == shown
    assert f"{count} {446 + 0.0125 * count:.4f} {3.0 * count - 170:+6.1f}" in text
    assert (f"and {count - shown} weaker" in text) == (count > shown)
    assert "…" not in text
    assert text.endswith("warning: Clipping.\n")


def test_fixes_are_listed_until_they_are_no_longer_repeated():
    notices = Notices(with_health=False)
    fuser = status(stream="fuse", run="f", counters={"fixes": 3, "bearings": 9})
    for message in [fix(0, id=4), fix(1), fuser]:
        notices.handle(message)
    shown = " ".join(screen(notices.streams["fuse"], 79).split())
    assert "4 48.010000, 11.020000 ±120 m × 30 m along 60° 446.1000 2" in shown
    assert "100 fixes/s · lag 3 ms · nothing lost" in shown
    notices.handle(fuser | {"time_s": 6.0})
    assert list(notices.streams["fuse"].fixes) == [1]
    assert plain_line(fix()).decode() == (
        "fuse  0.500 s  fix 1: 48.010000, 11.020000 ±120 m × 30 m along 60° at 446.1 MHz "
        "from roof, mast\n"
    )


def test_the_table_says_when_it_is_stale_but_not_after_the_end():
    assert "STALE" in table(age_s=10, result=estimate(), status=status())
    assert "STALE" not in table(age_s=10, result=estimate(), status=status(state="ended"))


def test_a_single_window_shows_its_detections():
    single = estimate(tracks=[], detections=[detection(range_m=None, range_std_m=None)])
    assert "1 +30.02 ±0.03 far" in table(result=single)
    assert (
        plain_line(single)
        == "roof  0.500 s  detection: azimuth +30.02±0.03 deg SNR 3.1 dB\n".encode()
    )


def test_small_ranges_keep_their_digits():
    item = detection(range_m=0.08123, range_std_m=0.0016)
    assert measured(item, "range", "m") == ("0.0812", "0.0016")
    assert measured(detection(azimuth_std_deg=3e-4), "azimuth", "deg") == ("+30.0200", "0.0003")


def test_names_and_warnings_stay_text(capsys):
    text = "[red]x[/red]\x1b[2J\n"
    spelt = r"[red]x[/red]\x1b[2J\n"
    Notices(with_health=True).handle(status(stream=text, warnings=[text], notes=[text + "."]))
    assert capsys.readouterr().err.count(spelt) == 3
    assert spelt in table(status=status(warnings=[text]))
    assert spelt in plain_line(estimate(stream=text)).decode()


def test_a_loss_is_told_from_a_restart(capsys):
    notices, missed = Notices(with_health=True), MissedEstimates()
    other = estimate(0, stream="mast", run="m")
    for message in [estimate(5), estimate(6), other, estimate(9), status()]:
        notices.handle(missed.annotate(message))
    told = capsys.readouterr().err
    assert "estimates missed here 2" in told
    assert "restarted" not in told
    notices.handle(missed.annotate(estimate(0, run="b")))
    assert "roof restarted, leaving a gap after 9.500 s" in capsys.readouterr().err
    assert missed.annotate(status())["counters"]["estimates_missed_here"] == 2


def test_notes_and_warnings_are_told_once(capsys):
    notices = Notices(with_health=True)
    for _ in range(3):
        notices.handle(status(notes=["A mirror."], warnings=["Clipping."]))
        notices.handle(estimate(warnings=["Clipping."]))
    told = capsys.readouterr().err
    assert told.count("note: A mirror.") == told.count("warning: Clipping.") == 1


def test_a_sink_process_does_without_numpy():
    code = "import sys, pipeline.app.outputs, sinks.console.live; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
