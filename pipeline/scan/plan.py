"""The filter bank that a scan uses."""

import math

import scipy

from pipeline.conditioning.filter_bank import BLACKMAN, FilterBank
from pipeline.errors import ArraylocError

# A window holds at least so many segments side by side, which finds a signal 7 dB below the noise.
SEGMENTS_PER_WINDOW = 64
FEWEST_BINS = 16
_MOST_BINS = 2**20
_STACK_ENTRIES = 2**22  # 32 MiB; larger arrays get fewer bins unless --resolution is given


def bins_for(window: int, channels: int) -> int:
    """The default number of bins: a power of two, as many as the window and memory allow."""
    most = min(window // SEGMENTS_PER_WINDOW, _STACK_ENTRIES // channels**2)
    return 1 << max(most, FEWEST_BINS).bit_length() - 1


def bins_at(resolution_hz: float, rate_hz: float) -> int:
    """The nearest even number of bins, at least as fine as asked, that transforms quickly."""
    bins = rate_hz / resolution_hz
    if not FEWEST_BINS / 2 <= bins <= _MOST_BINS:
        raise ArraylocError(
            f"A resolution of {resolution_hz:g} Hz cuts the capture into {bins:.3g} bins. Give a "
            f"--resolution from {rate_hz / _MOST_BINS:.3g} to {2 * rate_hz / FEWEST_BINS:.6g} Hz."
        )
    return 2 * scipy.fft.next_fast_len(math.ceil(bins / 2))


def scan_bank(size: int, hop: int, rate_hz: float, carrier_hz: float, real: bool) -> FilterBank:
    """Segments overlap by half, or by more if that lets a whole number of them fill a hop."""
    half = size // 2
    step = next((step for step in range(half, half // 2, -1) if hop % step == 0), half)
    bins = range(1, half) if real else None
    return FilterBank(size, step, rate_hz, carrier_hz, BLACKMAN, bins)
