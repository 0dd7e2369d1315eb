"""What is wrong with each channel of a recording, from its samples alone."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.fft

from pipeline.conditioning.health import (
    CLEAR_COHERENCE,
    UNRELATED_SHARE,
    dead_and_weak,
    pair_coherences,
    unrelated_channels,
)
from pipeline.model.types import Complexes, Mask, Reals

# A channel is out of step when its lag costs over half of the power it shares with the others.
IN_STEP_SHARE = np.sqrt(0.5)
TWIN_PEAK_SHARE = 0.9
FALSE_LAG_PROBABILITY = 1e-6

Fault = Literal["dead", "out of step", "unrelated"]


@dataclass(frozen=True)
class ChannelDiagnosis:
    power_db: float | None  # relative to a magnitude of 1; None for all zeros
    clipped: float | None  # the fraction of samples; None where full scale is unknown
    coherence: float  # the highest with any other channel that is in step
    lag: int | None  # samples behind the reference channel; None where the signal cannot tell
    fault: Fault | None  # why the channel is better left out
    is_weak: bool = False  # far fainter than the rest, but sharing their signal


def diagnose(
    samples: Complexes, full_scale: float | None = None, travel_samples: float = 0
) -> list[ChannelDiagnosis]:
    """One diagnosis for each channel of finite `samples`, (snapshots, channels).

    A lag within `travel_samples` is the wave crossing the array, and no fault.
    """
    # An offset would pass for a shared signal, unless a constant is all the signal there is.
    is_constant = np.all(samples == samples[0])
    centred = samples.astype(complex) - (0 if is_constant else samples.mean(axis=0, dtype=complex))
    covariance = centred.T @ centred.conj() / len(samples)
    powers = covariance.diagonal().real
    dead, weak = dead_and_weak(covariance, len(samples))
    alive = ~np.isin(np.arange(len(powers)), dead)
    unit = centred / np.sqrt(np.where(alive, powers, np.inf) * len(samples))
    coherences = pair_coherences(covariance, alive)

    # The channel that shares most with the others belongs to the largest group in step.
    reference = int(np.argmax(np.sum(coherences**2, axis=0) + alive))
    lags, peaks = _lags_behind(unit, reference)
    late = np.abs(np.nan_to_num(lags)) > travel_samples
    in_step = _grow_group(alive & ~late, coherences, peaks) & alive
    coherence = coherences[:, in_step].max(axis=1, initial=0)
    typical = np.median(coherence[in_step]) if in_step.any() else 0
    unrelated = (coherence < UNRELATED_SHARE * typical) & (typical > CLEAR_COHERENCE)

    def fault(channel: int) -> Fault | None:
        if not alive[channel]:
            return "dead"
        if not in_step[channel]:
            return "out of step"
        return "unrelated" if unrelated[channel] else None

    return [
        ChannelDiagnosis(
            power_db=_power_db(samples[:, channel]),
            clipped=_clipped(samples[:, channel], full_scale),
            coherence=float(coherence[channel]),
            lag=None if np.isnan(lags[channel]) else int(lags[channel]),
            fault=fault(channel),
            is_weak=channel in weak,
        )
        for channel in range(samples.shape[1])
    ]


def diagnose_covariance(covariance: Complexes, snapshots: float) -> list[ChannelDiagnosis]:
    """As much of `diagnose` as a covariance allows: it shows neither lags nor clipping."""
    dead, weak = dead_and_weak(covariance, snapshots)
    powers = covariance.diagonal().real
    coherences = pair_coherences(covariance, powers > 0)
    unrelated = unrelated_channels(covariance, snapshots)
    return [
        ChannelDiagnosis(
            power_db=float(10 * np.log10(power)) if power > 0 else None,
            clipped=None,
            coherence=float(coherences[channel].max()),
            lag=None,
            fault="dead" if channel in dead else "unrelated" if channel in unrelated else None,
            is_weak=channel in weak,
        )
        for channel, power in enumerate(powers)
    ]


def dc_share(samples: Complexes) -> float:
    """The fraction of all the power that is constant."""
    total = np.sum(np.abs(samples.astype(complex)) ** 2) / len(samples)
    return float(np.sum(np.abs(samples.mean(axis=0, dtype=complex)) ** 2) / total) if total else 0


def _lags_behind(unit: Complexes, reference: int) -> tuple[Reals, Reals]:
    """Each channel's lag and its coherence at that lag. NaN and 0 where no peak beats chance."""
    most = len(unit) // 2
    size = scipy.fft.next_fast_len(len(unit) + most)
    shifts = np.arange(-most, most + 1)
    anchor = scipy.fft.fft(unit[:, reference], size).conj()
    lags, peaks = np.full(unit.shape[1], np.nan), np.zeros(unit.shape[1])
    for channel, signal in enumerate(unit.T):
        envelope = np.abs(scipy.fft.ifft(scipy.fft.fft(signal, size) * anchor))[shifts]
        # Away from a true peak the envelope is Rayleigh. A tone has no "away", and so no lag.
        chance = np.median(envelope) * np.sqrt(np.log2(len(shifts) / FALSE_LAG_PROBABILITY))
        if envelope.max() > chance:
            nearest = _nearest_peak(envelope, shifts, chance)
            lags[channel], peaks[channel] = shifts[nearest], envelope[nearest]
    return lags, peaks


def _nearest_peak(envelope: Reals, shifts: np.ndarray, chance: float) -> int:
    """A periodic signal peaks at every period, so of the peaks as good as equal, the nearest."""
    least = max(chance, min(TWIN_PEAK_SHARE * envelope.max(), envelope.max() - chance))
    padded = np.pad(envelope, 1)
    is_peak = (envelope >= padded[:-2]) & (envelope >= padded[2:])
    twins = np.flatnonzero(is_peak & (envelope >= least))
    return int(twins[np.abs(shifts[twins]).argmin()])


def _grow_group(group: Mask, coherences: Reals, peaks: Reals) -> Mask:
    """Add each channel that, unshifted, matches some member nearly as well as any shift does.

    Any member, because two sources can cancel in one pair of channels and mimic a lag there.
    """
    while True:
        grown = group | (coherences[:, group].max(axis=1, initial=0) >= IN_STEP_SHARE * peaks)
        if np.array_equal(grown, group):
            return group
        group = grown


def _power_db(signal: Complexes) -> float | None:
    power = np.mean(np.abs(signal.astype(complex)) ** 2)
    return float(10 * np.log10(power)) if power else None


def _clipped(signal: Complexes, full_scale: float | None) -> float | None:
    if full_scale is None:
        return None
    return float(np.mean(np.maximum(np.abs(signal.real), np.abs(signal.imag)) >= full_scale))
