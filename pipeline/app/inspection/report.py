"""The text that `arrayloc inspect` prints."""

import math
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

from pipeline.app.command import Values
from pipeline.app.inspection.examination import Examination
from pipeline.app.inspection.suggestion import format_channels, suggest
from pipeline.conditioning.diagnosis import ChannelDiagnosis, Fault
from pipeline.conditioning.health import CLIPPING_SHARE
from pipeline.model.pose import Pose

NOTABLE_DC_SHARE = 0.05
DOMINANT_DC_SHARE = 0.5

_UNKNOWN = "not declared"
_PREFIXES = ((1e9, "G"), (1e6, "M"), (1e3, "k"))
_FAULTS: dict[Fault, str] = {
    "out of step": "out of step with the rest",
    "dead": "dead",
    "unrelated": "unrelated to the signal that the rest share",
}


def report(exam: Examination, values: Values) -> Iterator[str]:
    sections = (_facts(exam), _channels(exam), _bands(exam), _signals(exam), _findings(exam))
    for section in filter(None, map(list, sections)):
        yield from section
        yield ""
    yield from _advice(exam, values)


def _facts(exam: Examination) -> Iterator[str]:
    head, length = exam.head, exam.source.length
    read = f"{_extent(exam.snapshots, head.rate_hz)} from snapshot {head.first_sample}"
    facts = {
        "format": exam.source.format,
        "channels": f"{exam.channel_count}, {'real' if head.real else 'complex'}",
        "rate": _hertz(head.rate_hz) if head.rate_hz else _UNKNOWN,
        "carrier": _hertz(head.carrier_hz) if head.carrier_hz else _UNKNOWN,
        "geometry": _geometry(exam),
        "length": "endless" if length is None else _extent(length, head.rate_hz),
        "examined": "all of it" if exam.snapshots == length else read,
    }
    if head.averaged and length:
        facts["length"] = f"{length // exam.channel_count} of {head.averaged:.10g} snapshots each"
        facts["examined"] = f"the mean of {exam.snapshots // exam.channel_count}"
    if head.pose is not None:
        facts["pose"] = _pose(head.pose)
    if head.utc_s is not None:
        facts["time"] = datetime.fromtimestamp(head.utc_s, UTC).strftime("%Y-%m-%d %H:%M:%S UTC")
    return (f"{name:<10}{value}" for name, value in facts.items())


def _pose(pose: Pose) -> str:
    known = {name: value for name, value in pose.to_message().items() if value is not None}
    return ", ".join(f"{name} {value:.9g}" for name, value in known.items())


def _geometry(exam: Examination) -> str:
    if exam.layout is not None:
        return f"{len(exam.layout)} elements, from --array"
    positions_m = exam.head.positions_m
    return _UNKNOWN if positions_m is None else f"{len(positions_m)} elements, from the source"


def _channels(exam: Examination) -> Iterator[str]:
    yield "channel  power (dB)  clipping  coherence  lag (samples)"
    for number, found in exam.channels.items():
        power = "-" if found.power_db is None else f"{found.power_db:z.1f}"
        clipped = "-" if found.clipped is None else f"{found.clipped:.2%}"
        lag = "-" if found.lag is None else found.lag
        remarks = ", ".join(
            filter(
                None,
                [
                    found.fault or ("weak" if found.is_weak else None),
                    "clipping" if _clips(found) else None,
                ],
            )
        )
        row = f"{number:>7}{power:>12}{clipped:>10}{found.coherence:>11.2f}{lag:>15}  {remarks}"
        yield row.rstrip()


def _clips(found: ChannelDiagnosis) -> bool:
    return (found.clipped or 0) > CLIPPING_SHARE


def _bands(exam: Examination) -> Iterator[str]:
    if exam.head.averaged:
        return
    if not exam.bands:
        yield "strongest bands: none stands out from the rest of the spectrum"
        return
    yield "strongest bands"
    rate_hz, carrier_hz = exam.head.rate_hz, exam.head.carrier_hz
    for band in exam.bands:
        if rate_hz is None:
            place = f"{band.centre:+.4f} of the sample rate, {band.width:.4f} wide"
        else:
            centre = _hertz((carrier_hz or 0) + band.centre * rate_hz, rate_hz / 1e4)
            relative = "" if carrier_hz or exam.head.real else " from the carrier"
            place = f"{centre}{relative}, {_hertz(band.width * rate_hz, rate_hz / 1e4)} wide"
        yield (
            f"  {place}: {band.above_floor_db:.0f} dB above the floor, "
            f"{band.share:.1%} of the power"
        )


def _signals(exam: Examination) -> Iterator[str]:
    if exam.signals is None:
        return
    yield "signals" if exam.signals else "signals: none was found"
    for signal in exam.signals:
        place = [f"azimuth {signal.azimuth_deg:+z.1f}°"]
        if signal.elevation_deg is not None:
            place.append(f"elevation {signal.elevation_deg:+z.1f}°")
        if signal.range_m is not None:
            place.append(f"range {signal.range_m:.3g} m")
        if signal.snr_db is not None:
            place.append(f"SNR {signal.snr_db:z.0f} dB")
        band = "the whole band"
        if signal.frequency_hz and (width_hz := signal.bandwidth_hz):
            centre = _hertz(signal.frequency_hz, width_hz / 100)
            band = f"{centre}, {_hertz(width_hz, width_hz / 10)} wide"
        yield f"  {band}: {', '.join(place)}"


def _findings(exam: Examination) -> list[str]:
    findings = [*_channel_findings(exam), *exam.source.warnings, *exam.doubts]
    if exam.broken_snapshots:
        findings.append(f"Snapshots with NaN or infinity, which run skips: {exam.broken_snapshots}")
    # The mean of a few snapshots is far from zero by chance.
    has_offset = exam.dc_share > NOTABLE_DC_SHARE + 5 / exam.snapshots
    if has_offset and not (exam.head.has_dc or exam.head.real):
        findings.append(
            f"{exam.dc_share:.0%} of the power is constant. If that is the receiver's DC offset "
            "and not your signal, add --remove-dc."
        )
    elif has_offset and exam.dc_share > DOMINANT_DC_SHARE and not exam.head.real:
        findings.append(
            f"{exam.dc_share:.0%} of the power is constant, and run removes it as this receiver's "
            "DC offset. If it is a carrier on the centre frequency, add --keep-dc."
        )
    counters = exam.source.counters.items()
    findings += [f"{name.replace('_', ' ')}: {count}" for name, count in counters if count]
    return findings or ["No fault was found."]


def _channel_findings(exam: Examination) -> Iterator[str]:
    for fault, description in _FAULTS.items():
        if numbers := [n for n, found in exam.channels.items() if found.fault == fault]:
            yield f"{_subject(numbers)} {description}."
    sound = exam.sound_channels
    if exam.can_leave_out_faults:
        yield f"Use only the others: --channels {format_channels(sound)}"
    elif len(sound) < 2:
        yield "Finding a direction takes at least two sound channels."
    elif len(sound) < len(exam.channels):
        yield f"Use --channels {format_channels(sound)}, with an --array of just those elements."
    if numbers := [n for n, found in exam.channels.items() if found.is_weak and not found.fault]:
        yield f"{_subject(numbers)} weak, but coherent with the rest. Check the gain, or calibrate."
    if numbers := [n for n, found in exam.channels.items() if _clips(found)]:
        yield f"{_subject(numbers)} clipping. Lower the receiver's gain."


def _advice(exam: Examination, values: Values) -> Iterator[str]:
    if len(exam.channels) < 2:
        yield "If each channel has a file of its own, name them all."
        return
    suggestion = suggest(exam, values)
    yield "Try:"
    yield f"  {suggestion.command}"
    if suggestion.stand_ins:
        yield "The source does not declare these, so replace the stand-ins with your own values:"
        yield from (f"  {line}" for line in suggestion.stand_ins)


def _subject(numbers: Sequence[int]) -> str:
    *others, last = map(str, numbers)
    return f"Channels {', '.join(others)} and {last} are" if others else f"Channel {last} is"


def _extent(snapshots: int, rate_hz: float | None) -> str:
    return f"{snapshots} snapshots" + (f" ({snapshots / rate_hz:.4g} s)" if rate_hz else "")


def _hertz(value: float, resolution: float = 1e-3) -> str:
    value = round(value, -math.floor(math.log10(resolution)))
    scale, prefix = next(
        ((scale, prefix) for scale, prefix in _PREFIXES if abs(value) >= scale), (1, "")
    )
    return f"{value / scale:z.12g} {prefix}Hz"
