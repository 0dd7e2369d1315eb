"""The digests of options that the first release wrote into ledgers."""

from pathlib import Path

import pytest

from pipeline.app.batch.fingerprint import fingerprint
from pipeline.app.command import read_values
from pipeline.app.commands.batch import COMMAND


def digest(flags):
    words = [word.format(v1=Path(__file__).parent / "v1") for word in flags.split()]
    return fingerprint(read_values("batch", "-", COMMAND, ["recording", *words]))


@pytest.mark.parametrize(
    ("flags", "released"),
    [
        ("", "ff6839cf7fd7fc38"),
        (
            "--array ula:4:0.5wl --frequency 1GHz --rate 1e6 --wave-speed 343 --channels "
            "0,2-3 --datatype ci16_le --channel-count 8 --variable x --duration 2",
            "68a984e673eff01d",
        ),
        (
            "--array uca:5:20cm --frequency 0 --tune 433.92MHz --bandwidth 25kHz --conjugate "
            "--keep-dc --window 50ms --hop 100 --coast 0 --acceleration 1",
            "3e885acaeb1e1a7f",
        ),
        (
            "--window all --remove-dc --method music --refine --sources 2 --azimuth-limits "
            "-60:60 --elevation-limits 0:30 --range-limits 1:inf --far-field "
            "--forward-backward --smoothing 2 --coast 2 --acceleration 0.5",
            "579f6d1f88c5e035",
        ),
        ("--calibration {v1}/calibration.toml --sources mdl --tune 0", "dee09135bfa212a6"),
    ],
)
def test_released_options_keep_their_digest(flags, released):
    assert digest(flags).startswith(released)


def test_each_later_option_changes_it():
    later = "--scan", "--wideband", "--start 1s", "--heading 0", "--position 1,2", "--tune 1e6,2e6"
    assert len({digest(flags) for flags in ("", "--tune 1e6", *later)}) == 2 + len(later)
