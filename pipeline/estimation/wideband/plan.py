"""When a band is too wide for one covariance, and the filter bank that then suits it."""

import math

import numpy as np

from pipeline.conditioning.filter_bank import HANN, FilterBank
from pipeline.errors import ArraylocError
from pipeline.estimation.settings import Interval
from pipeline.limits import SAMPLE_BYTES
from pipeline.model.response import Response

SQUINT_WARNING = (
    "The band is too wide for one covariance on this array: a source off broadside smears into "
    "several, with error bars that are too small. Give --wideband, or narrow --bandwidth."
)
SOUND_WINDOW_S, SOUND_HOP_S = 1.0, 0.25  # a few syllables

# RMS phase in radians. The first leaves 1% of a source's power outside its steering vector. The
# second leaves no more than a well-calibrated array's own errors do.
_PLAIN_SQUINT, _HIDDEN_SQUINT = 0.1, 0.03
# A segment's length, in times that a wave takes to cross the array.
_USUAL_CROSSINGS, _FEWEST_CROSSINGS = 16, 4
_LEAST_CROSSING = 0.01  # in samples
_FEWEST_BINS, _FEWEST_SEGMENTS, _USUAL_SEGMENTS = 64, 8, 32
_USUAL_STACK_BYTES = 2**26
_EDGE_BINS = 3  # these also hear the far end of the band, or the mirror image of real samples
_AIR_M_S, _SPEECH_HZ, _SPEECH_SEGMENT_S = (300, 400), (500.0, 7000.0), 0.008
_FAR_APART_WAVELENGTHS = 2.0
_HIGHEST_AUDIO_RATE_HZ = 100e3


def squint(response: Response, bandwidth_hz: float) -> float:
    """The RMS phase by which a flat band strays from its centre's response, at the worst angle."""
    offsets_m = response.positions_m - response.positions_m.mean(axis=0)
    spread_m = np.linalg.norm(offsets_m, 2) / math.sqrt(len(offsets_m))
    return float(2 * math.pi * bandwidth_hz / math.sqrt(12) * spread_m / response.wave_speed_m_s)


def is_wide(response: Response, frequency_hz: float, bandwidth_hz: float, snr: float = 0.0) -> bool:
    """Whether squint spoils one covariance. A high `snr`, as a ratio, makes less of it matter."""
    if bandwidth_hz >= 2 * frequency_hz:  # no real signal: it would reach below 0 Hz
        return False
    phase = squint(response, bandwidth_hz)
    return phase > _PLAIN_SQUINT or (phase > _HIDDEN_SQUINT and len(response) * snr * phase**2 > 1)


def crossing_s(response: Response) -> float:
    offsets_m = response.positions_m - response.positions_m.mean(axis=0)
    return 2 * float(np.linalg.norm(offsets_m, axis=1).max()) / response.wave_speed_m_s


def is_far_apart(response: Response, frequency_hz: float) -> bool:
    """Whether neighbours are so far apart that a source has many fringes to choose from."""
    gaps_m = np.linalg.norm(response.positions_m[:, None] - response.positions_m, axis=2)
    gap_m = np.median(np.partition(gaps_m, 1, axis=1)[:, 1])
    return bool(gap_m * frequency_hz / response.wave_speed_m_s > _FAR_APART_WAVELENGTHS)


def is_in_air(response: Response) -> bool:
    return _AIR_M_S[0] < response.wave_speed_m_s < _AIR_M_S[1]


def is_sound(response: Response, rate_hz: float, real: bool) -> bool:
    """Audible sound in air."""
    return real and is_in_air(response) and 8 * _SPEECH_HZ[0] <= rate_hz <= _HIGHEST_AUDIO_RATE_HZ


def plan_bank(
    response: Response,
    rate_hz: float,
    carrier_hz: float,
    real: bool,
    band_hz: Interval | None = None,
    resolution_hz: float | None = None,
    window: int | None = None,
) -> FilterBank:
    """Half-overlapped Hann segments, long beside the array's delays and short beside `window`.

    `band_hz` are frequencies, carrier included. Real samples have no carrier.
    """
    carrier_hz, crossing = 0.0 if real else carrier_hz, crossing_s(response) * rate_hz
    if real and crossing < _LEAST_CROSSING:
        raise ArraylocError(
            f"At {response.wave_speed_m_s:.4g} m/s a wave crosses the array in {crossing:.1g} of a "
            "sample, too soon to show its direction. For sound in air, give --wave-speed 343. For "
            "a radio's intermediate frequency, give --frequency, --tune and --bandwidth."
        )
    sound = is_sound(response, rate_hz, real)
    if band_hz is None:
        band_hz = _SPEECH_HZ if sound else (-math.inf, math.inf)
    low, high = max(band_hz[0] - carrier_hz, -carrier_hz), band_hz[1] - carrier_hz
    share = (min(high, rate_hz / 2) - max(low, -rate_hz / 2)) / rate_hz
    if resolution_hz:
        size = 2 * max(round(rate_hz / resolution_hz / 2), 1)
    elif sound:
        size = _power_of_two(max(_SPEECH_SEGMENT_S * rate_hz, 2 * _FEWEST_CROSSINGS * crossing))
    else:
        affordable = _USUAL_STACK_BYTES / (SAMPLE_BYTES * len(response) ** 2 * max(share, 1e-6))
        wanted = max(_USUAL_CROSSINGS * crossing, _FEWEST_BINS / max(share, 1e-6))
        usable = min(affordable, 2 * (window or math.inf) / (_FEWEST_SEGMENTS + 1))
        size = _power_of_two(max(min(wanted, usable / 2), _FEWEST_CROSSINGS * crossing, 16))
    if window is not None and window < size:
        raise ArraylocError(
            f"A wideband fit here needs at least {size} snapshots in a window, and has {window}. "
            "Give a longer --window, or --narrowband."
        )
    edge, bin_hz = size // 2 - _EDGE_BINS, rate_hz / size
    first = max(math.ceil(low / bin_hz), -edge, math.ceil(_EDGE_BINS - carrier_hz / bin_hz))
    bins = range(first, math.floor(min(high / bin_hz, edge)) + 1)
    if not bins:
        raise ArraylocError(
            f"No bin of {bin_hz:g} Hz lies within the band. Lower --resolution, or check --tune "
            "and --bandwidth."
        )
    return FilterBank(size, size // 2, rate_hz, carrier_hz, HANN, bins)


def usual_span(response: Response, bank: FilterBank, real: bool) -> tuple[int, int | None]:
    """The shortest window that suits, in snapshots, and the hop if it is not the usual one."""
    least = bank.span(_USUAL_SEGMENTS)
    if is_sound(response, bank.rate_hz, real):
        return max(round(SOUND_WINDOW_S * bank.rate_hz), least), round(SOUND_HOP_S * bank.rate_hz)
    return least, None


def _power_of_two(least: float) -> int:
    return 1 << math.ceil(math.log2(least) - 1e-9)
