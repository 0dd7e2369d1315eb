"""The `run` command to try. It always runs: what nothing declares gets a stand-in, and says so."""

import itertools
import shlex
from collections.abc import Sequence
from dataclasses import dataclass

from pipeline.app.command import Values
from pipeline.app.inspection.examination import Examination
from pipeline.app.options import OPTIONS, SOURCE_OPTIONS
from pipeline.conditioning.diagnosis_bands import StrongBand

STAND_IN_CARRIER = "1GHz"
STAND_IN_AUDIO_RATE_HZ = 48_000.0
# Subspace methods take a band for one frequency, which holds up to about this relative width.
WIDEST_RELATIVE_BAND = 0.2


@dataclass(frozen=True)
class Suggestion:
    command: str
    stand_ins: list[str]  # for each, the option and what it should hold


def suggest(exam: Examination, values: Values) -> Suggestion:
    head = exam.head
    given = {name: getattr(values, OPTIONS[name].key) for name in SOURCE_OPTIONS}
    flags = {name: _as_typed(value) for name, value in given.items() if value is not None}
    stand_ins = []

    def stand_in(name: str, value: str, meaning: str) -> None:
        flags[name] = value
        stand_ins.append(f"--{name}: {meaning}")

    count = exam.likely_channels or exam.channel_count
    if exam.likely_channels:
        flags["channel-count"] = str(count)
        flags.pop("channels", None)
    if exam.likely_channels or (exam.layout is None and head.positions_m is None):
        stand_in(
            "array",
            f"ula:{count}:0.5wl",
            f"where the {count} elements are. Angles are wrong until this is right",
        )
    if head.real:
        if head.wave_speed_m_s is None:
            stand_in("wave-speed", "343", "343 for sound in air, about 1480 in water")
        if head.rate_hz is None:
            stand_in("rate", f"{STAND_IN_AUDIO_RATE_HZ:g}", "the sample rate")
        if not exam.bands:
            stand_ins.append("--tune and --bandwidth: your signal's band, as none stands out")
        flags |= _audio_band(exam.bands, head.rate_hz or STAND_IN_AUDIO_RATE_HZ)
    elif head.carrier_hz is None:
        stand_in("frequency", STAND_IN_CARRIER, "the carrier that the receiver was tuned to")
    if exam.can_leave_out_faults and not exam.likely_channels:
        flags["channels"] = format_channels(exam.sound_channels)

    # A name that starts with a dash would be taken for an option.
    names = [f"./{name}" if name.startswith("-") and name[1:] else name for name in values.source]
    options = itertools.chain.from_iterable((f"--{name}", value) for name, value in flags.items())
    return Suggestion(shlex.join(["arrayloc", "run", *names, *options]), stand_ins)


def format_channels(channels: Sequence[int]) -> str:
    """As --channels takes them: `0,3,5-8`."""
    runs = itertools.groupby(enumerate(channels), key=lambda pair: pair[1] - pair[0])
    groups = ([channel for _, channel in run] for _, run in runs)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in groups)


def _audio_band(bands: Sequence[StrongBand], rate_hz: float) -> dict[str, str]:
    centre = bands[0].centre if bands else 1 / 16
    width = min(bands[0].width if bands else 1, WIDEST_RELATIVE_BAND * centre, 0.5 - centre)
    return {"tune": f"{centre * rate_hz:.6g}", "bandwidth": f"{width * rate_hz:.4g}"}


def _as_typed(value: object) -> str:
    if isinstance(value, tuple):
        return ",".join(value) if isinstance(value[0], str) else format_channels(value)
    return f"{value:.12g}" if isinstance(value, float) else str(value)
