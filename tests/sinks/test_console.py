import subprocess
import sys
import time

import pytest
from rich.console import Console

from sinks.console import Followed, Notices
from sinks.missed import MissedEstimates
from sinks.table import render
from sinks.wording import measured, plain_line
from tests.support.messages import detection, estimate, status, track


def table(width=80, age_s=0, **latest):
    console = Console(width=width, color_system=None)
    stream = Followed("roof", heard_at=time.monotonic() - age_s, **latest)
    with console.capture() as capture:
        for part in render(stream, width):
            console.print(part)
    return " ".join(capture.get().split())


@pytest.mark.parametrize("width", [60, 78, 108])
def test_the_table_shows_tracks_and_health(width):
    counters = {"samples_sent": 9000, "samples_dropped": 1200, "gaps": 0}
    shown = table(width, estimate=estimate(), status=status(counters=counters))
    assert "7 +30.02 ±0.03 4.98 ±0.02 3.1" in shown
    assert "…" not in shown
    assert "input 2.4 MS/s · 100 estimates/s · lag 3 ms · samples dropped 1,200" in shown


def test_the_table_fits_80_columns_with_elevation():
    high = track(elevation_deg=-12.5, elevation_std_deg=0.1, coasting=True)
    shown = table(79, estimate=estimate(tracks=[high]))
    assert "~7 +30.02 ±0.03 -12.50 ±0.10 4.98 ±0.02" in shown
    assert "…" not in shown


def test_the_table_says_when_it_is_stale_but_not_after_the_end():
    assert "STALE" in table(age_s=10, estimate=estimate(), status=status())
    assert "STALE" not in table(age_s=10, estimate=estimate(), status=status(state="ended"))


def test_a_single_window_shows_its_detections():
    single = estimate(tracks=[], detections=[detection(range_m=None, range_std_m=None)])
    assert "1 +30.02 ±0.03 far" in table(estimate=single)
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
    code = "import sys, pipeline.app.outputs, sinks.table; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
