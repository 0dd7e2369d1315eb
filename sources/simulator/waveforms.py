"""Baseband signals of unit power, of which any stretch can be had at once."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import fft

from pipeline.model.types import Complexes, Reals
from sources.simulator.randomness import RandomSequence
from sources.simulator.scene import Modulation

# Draws, the first sample and the one after the last, and the bandwidth in cycles a sample.
Waveform = Callable[[RandomSequence, int, int, float], Complexes]

# A Kaiser window over 64 lobes of a sinc: edges a twelfth of the band wide, and 80 dB beyond them.
_SINC_LOBES, _KAISER_BETA = 64, 8.0
# An RMS swing of 2 rad by a message an eighth of the band wide keeps 99% of the power in the band.
_FM_SWING_RAD, _FM_MESSAGE_SHARE = 2.0, 1 / 8
_ROLL_OFF, _PULSE_SYMBOLS, _PULSE_STEPS = 0.35, 16, 2048
_LONGEST_FILTER = 2**18


def noise(draws: RandomSequence, start: int, stop: int, width: float) -> Complexes:
    """Gaussian, with a flat spectrum."""
    if width >= 1:
        return draws(start, stop)
    taps = _low_pass(width)
    white = draws(start - len(taps) // 2, stop + len(taps) // 2)
    size = fft.next_fast_len(len(white))
    return fft.ifft(fft.fft(white, size) * fft.fft(taps, size))[len(taps) - 1 : len(white)]


def carrier(draws: RandomSequence, start: int, stop: int, width: float) -> Complexes:
    return np.full(stop - start, np.sign(draws(0, 1)[0]))


def fm(draws: RandomSequence, start: int, stop: int, width: float) -> Complexes:
    """The phase is drawn, not the frequency, so that no sum runs from the start of time."""
    message = noise(draws, start, stop, 2 * _FM_MESSAGE_SHARE * width).real
    return unit_phasors(_FM_SWING_RAD * math.sqrt(2) * message)


def qpsk(draws: RandomSequence, start: int, stop: int, width: float) -> Complexes:
    """Root-raised-cosine pulses, at the symbol rate that fills the band."""
    clock = np.arange(start, stop) * (width / (1 + _ROLL_OFF))
    latest, step = np.divmod(np.rint(clock * _PULSE_STEPS).astype(np.int64), _PULSE_STEPS)
    drawn = draws(int(latest[0]), int(latest[-1]) + _PULSE_SYMBOLS)
    symbols = np.copysign(np.float32(math.sqrt(0.5)), drawn.view(np.float32)).view(np.complex64)
    nearby = np.lib.stride_tricks.sliding_window_view(symbols, _PULSE_SYMBOLS)
    return np.einsum("ts,ts->t", nearby[latest - latest[0]], _pulses()[step])


WAVEFORMS: dict[Modulation, Waveform] = {"noise": noise, "carrier": carrier, "fm": fm, "qpsk": qpsk}


def unit_phasors(phases: Reals) -> Complexes:
    """exp(j phases) in single precision, several times faster than the complex exponential."""
    phases, phasors = phases.astype(np.float32), np.empty(phases.shape, np.complex64)
    phasors.real, phasors.imag = np.cos(phases), np.sin(phases)
    return phasors


@cache
def _low_pass(width: float) -> Reals:
    half = min(math.ceil(_SINC_LOBES / 2 / width), _LONGEST_FILTER // 2)
    taps = np.sinc(width * np.arange(-half, half + 1)) * np.kaiser(2 * half + 1, _KAISER_BETA)
    return (taps / np.linalg.norm(taps)).astype(np.float32)


@cache
def _pulses() -> Reals:
    """The weights of the nearby symbols, for each step between two of them, (steps, symbols)."""
    steps = (np.arange(_PULSE_STEPS)[:, None] + 0.25) / _PULSE_STEPS  # clear of the 0/0 points
    time, beta = steps + _PULSE_SYMBOLS // 2 - 1 - np.arange(_PULSE_SYMBOLS), _ROLL_OFF
    above = np.sin(np.pi * time * (1 - beta)) + 4 * beta * time * np.cos(np.pi * time * (1 + beta))
    return (above / (np.pi * time * (1 - (4 * beta * time) ** 2))).astype(np.float32)
