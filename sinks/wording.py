"""Results and status in words and rounded numbers."""

import math
from collections.abc import Sequence

from pipeline.stream.health import DROPPED
from pipeline.stream.messages import Message
from pipeline.stream.notices import printable
from sinks.maps.ground import EARTH, locate
from sinks.sink import result_type

# Counters that measure work done, or that are parts of another.
_WORK = (
    "samples_sent",
    "samples_received",
    "signal_samples_sent",
    "estimates",
    "bearings",
    "fixes",
)
_NOT_LOSSES = {*_WORK, *DROPPED}
_PREFIXES = ((1e9, "G"), (1e6, "M"), (1e3, "k"))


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


def frequency_unit(highest_hz: float) -> tuple[float, str]:
    """Radio people name even gigahertz channels in MHz."""
    return (1e6, "MHz") if highest_hz >= 1e6 else (1e3, "kHz") if highest_hz >= 1e4 else (1, "Hz")


def frequencies(items: Sequence[Message]) -> tuple[list[str], str]:
    """Each item's, and their unit. They resolve a tenth of the narrowest band, or better."""
    values = [item.get("frequency_hz") for item in items]
    scale, unit = frequency_unit(max(abs(value or 0) for value in values))
    step = min(item.get("bandwidth_hz") or math.inf for item in items) / 10 / scale
    decimals = math.ceil(-math.log10(min(max(step, 1e-4), 1))) if math.isfinite(step) else 4
    return ["" if value is None else f"{value / scale:.{decimals}f}" for value in values], unit


def frequency(item: Message) -> str:
    """With its unit, or empty if it is unknown."""
    (number,), unit = frequencies([item | {"bandwidth_hz": None}])
    return number and f"{number.rstrip('0').rstrip('.')} {unit}"


def metres(length_m: float) -> str:
    """To two digits."""
    rounded = float(f"{length_m:.2g}")
    return f"{rounded / 1000:g} km" if rounded >= 1000 else f"{rounded:g} m"


def position(fix: Message) -> str:
    if (placed := locate(fix)) is None:
        return "no position"
    ground, (x, y) = placed
    return f"{y:.6f}, {x:.6f}" if ground is EARTH else f"east {x:.2f} m, north {y:.2f} m"


def ellipse(fix: Message) -> str:
    """Its semi-axes, at one standard deviation."""
    axes = f"{metres(fix['semi_major_m'])} × {metres(fix['semi_minor_m'])}"
    return f"±{axes} along {fix['orientation_deg']:.0f}°"


def sources_of(estimate: Message) -> list[Message]:
    """The tracks, or else the detections: a single window has nothing confirmed."""
    return estimate["tracks"] or estimate["detections"]


def moment(result: Message) -> str:
    time_s = result["time_s"]
    return f"sample {result['end_sample']}" if time_s is None else f"{time_s:.3f} s"


def plain_line(result: Message) -> bytes:
    if result["type"] == "fix":
        found = f"fix {result['id']}: {describe_fix(result)}"
    else:
        found = " | ".join(map(_describe, sources_of(result))) or "no sources"
    return f"{printable(result['stream'])}  {moment(result)}  {found}\n".encode()


def describe_fix(fix: Message) -> str:
    words = [position(fix), ellipse(fix)]
    if fix["up_m"] is not None:
        words.append(f"up {fix['up_m']:.2f} m")
    if fix["frequency_hz"] is not None:
        words.append(f"at {frequency(fix)}")
    return " ".join([*words, "from", printable(", ".join(fix["streams"]))])


def _describe(item: Message) -> str:
    words = [f"track {item['id']}:" if "id" in item else "detection:"]
    for quantity, unit in (("azimuth", "deg"), ("elevation", "deg"), ("range", "m")):
        if pair := measured(item, quantity, unit):
            words += [quantity, "±".join(filter(None, pair)), unit]
    if item["snr_db"] is not None:
        words.append(f"SNR {item['snr_db']:.1f} dB")
    if item.get("bearing_deg") is not None:
        words.append(f"bearing {item['bearing_deg']:.2f} deg")
    if item.get("frequency_hz") is not None:
        words.append(f"at {frequency(item)}")
    return " ".join([*words, "(coasting)"] if item.get("coasting") else words)


def losses(status: Message) -> dict[str, int]:
    counters = status["counters"]
    return {name: count for name, count in counters.items() if count and name not in _NOT_LOSSES}


def pace(status: Message) -> str:
    counters, is_fuser = status["counters"], result_type(status) == "fix"
    made, one = ("fixes", "fix") if is_fuser else ("estimates", "estimate")
    if status["state"] == "ended":
        count = counters.get(made, 0)
        noun, key = ("bearings", "bearings") if is_fuser else ("snapshots", "samples_received")
        return f"{count:,} {one if count == 1 else made} from {counters.get(key, 0):,} {noun}"
    parts = [
        f"input {with_prefix(status['input_rate_hz'])}{'estimates' if is_fuser else 'S'}/s",
        f"{status['estimate_rate_hz']:.0f} {made}/s",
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


def with_prefix(number: float) -> str:
    for scale, prefix in _PREFIXES:
        if number >= 0.9995 * scale:
            return f"{number / scale:.3g} {prefix}"
    return f"{number:.0f} "
