"""Estimates and status in words and rounded numbers, for the table and for plain lines."""

import math

from pipeline.stream.health import DROPPED
from pipeline.stream.messages import Message
from pipeline.stream.notices import printable

# Counters that measure work done, or that are parts of another.
_NOT_LOSSES = {"samples_sent", "samples_received", "estimates", *DROPPED}


def measured(item: Message, quantity: str, unit: str) -> tuple[str, str] | None:
    """A value and its error, to as many decimals as the error justifies."""
    value, error = item[f"{quantity}_{unit}"], item[f"{quantity}_std_{unit}"]
    if value is None:
        return None
    decimals = 2
    if unit == "m" and value > 0:  # Ranges run from millimetres to kilometres.
        decimals = max(0, 2 - math.floor(math.log10(min(max(value, 1e-4), 1e4))))
    if error and 0 < error < 1:
        decimals = min(max(decimals, -math.floor(math.log10(error / 0.95))), decimals + 2)
    sign = "+" if unit == "deg" else ""
    return f"{value:{sign}.{decimals}f}", "" if error is None else f"{error:.{decimals}f}"


def sources_of(estimate: Message) -> list[Message]:
    """The tracks, or else the detections: a single window has nothing confirmed."""
    return estimate["tracks"] or estimate["detections"]


def moment(estimate: Message) -> str:
    time_s = estimate["time_s"]
    return f"sample {estimate['end_sample']}" if time_s is None else f"{time_s:.3f} s"


def plain_line(estimate: Message) -> bytes:
    found = " | ".join(map(_describe, sources_of(estimate))) or "no sources"
    return f"{printable(estimate['stream'])}  {moment(estimate)}  {found}\n".encode()


def _describe(item: Message) -> str:
    words = [f"track {item['id']}:" if "id" in item else "detection:"]
    for quantity, unit in (("azimuth", "deg"), ("elevation", "deg"), ("range", "m")):
        if pair := measured(item, quantity, unit):
            words += [quantity, "±".join(filter(None, pair)), unit]
    if item["snr_db"] is not None:
        words.append(f"SNR {item['snr_db']:.1f} dB")
    return " ".join([*words, "(coasting)"] if item.get("coasting") else words)


def losses(status: Message) -> dict[str, int]:
    counters = status["counters"]
    return {name: count for name, count in counters.items() if count and name not in _NOT_LOSSES}


def pace(status: Message) -> str:
    if status["state"] == "ended":
        counters = status["counters"]
        estimates = counters.get("estimates", 0)
        noun = "estimate" if estimates == 1 else "estimates"
        return f"{estimates:,} {noun} from {counters.get('samples_received', 0):,} snapshots"
    parts = [
        f"input {_with_prefix(status['input_rate_hz'])}S/s",
        f"{status['estimate_rate_hz']:.0f} estimates/s",
    ]
    if status["lag_s"] is not None:
        parts.append(f"lag {1000 * status['lag_s']:.0f} ms")
    return " · ".join(parts)


def list_losses(counts: dict[str, int]) -> str:
    named = (f"{printable(name).replace('_', ' ')} {count:,}" for name, count in counts.items())
    return " · ".join(named) or "nothing lost"


def state_of(status: Message) -> str:
    if status["state"] == "ended":
        return "finished" if status["complete"] else "stopped"
    longer = {"waiting": "waiting for a producer", "silent": "the source is silent"}
    return longer.get(status["state"]) or printable(status["state"])


def _with_prefix(number: float) -> str:
    for scale, prefix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if number >= 0.9995 * scale:
            return f"{number / scale:.3g} {prefix}"
    return f"{number:.0f} "
