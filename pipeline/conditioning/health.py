"""Noticing dead, weak and clipping channels."""

import math
from collections import deque

import numpy as np

from pipeline.model.samples import Samples, components
from pipeline.model.types import Complexes, Indices, Mask, Reals

WEAK_SHARE = 0.01  # of the median channel's power
CLIPPING_SHARE = 0.005  # of the snapshots examined
# An unplugged channel still hears its neighbours, at about this level and with the wrong phase.
_CROSSTALK_SHARE = 1e-4
_FALSE_COHERENCE_PROBABILITY = 1e-6
_EXAMINED_PER_WINDOW = 1024
_FEWEST_TO_JUDGE = 8  # snapshots; in fewer, a channel can be quiet by chance


def dead_and_weak(
    covariance: Complexes, snapshots: float
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The faint channels: those that share no signal with the rest, and those that do.

    Only the lower triangle is used.
    """
    powers = covariance.diagonal().real
    levels = powers.tolist()
    if min(levels) > WEAK_SHARE * max(levels):
        return (), ()
    median = sorted(levels)[len(levels) // 2] if snapshots >= _FEWEST_TO_JUDGE else 0.0
    faint = powers <= WEAK_SHARE * median
    audible = powers > _CROSSTALK_SHARE * median
    weak = faint & audible
    if weak.any():
        weak &= _shares_signal(covariance, np.where(audible, powers, np.inf), ~faint, snapshots)
    return tuple(np.flatnonzero(faint & ~weak).tolist()), tuple(np.flatnonzero(weak).tolist())


def _shares_signal(covariance: Complexes, powers: Reals, strong: Mask, snapshots: float) -> Mask:
    """Whether each channel is coherent beyond chance, and at least half as much as is usual."""
    below = np.abs(np.tril(covariance, -1)) / np.sqrt(np.outer(powers, powers.astype(float)))
    coherences = (below + below.T)[:, strong].max(axis=1)
    # Between independent channels, the squared coherence is exponential with a mean of 1/N.
    chance = math.sqrt(math.log(len(powers) / _FALSE_COHERENCE_PROBABILITY) / snapshots)
    return coherences > max(chance, np.median(coherences[strong]) / 2)


def channel_faults(
    covariance: Complexes, snapshots: float, channels: Indices, lost: tuple[int, ...] = ()
) -> tuple[tuple[int, ...], tuple[str, ...]]:
    """The rows of the covariance to leave out, and the warnings. Those `lost` gave only NaN."""
    dead, weak = dead_and_weak(covariance, snapshots)
    if not (dead or weak or lost):
        return (), ()
    if len(dead) == len(channels):
        return dead, ("All channels are dead: the input is zero or not finite. Check the source.",)
    verdicts = {
        "dead, giving only NaN or infinity. Check the source.": lost,
        "dead. Check the cabling.": [row for row in dead if row not in lost],
        "20 dB or more weaker than the rest, but coherent with them, and so still used. Check "
        "the gain, or calibrate.": [row for row in weak if row not in lost],
    }
    warnings = (f"{_name(channels[list(rows)])} {text}" for text, rows in verdicts.items() if rows)
    return tuple(sorted({*dead, *lost})), tuple(warnings)


class LostChannels:
    """Silences a channel that gives only NaN, which would otherwise cost every snapshot."""

    def __init__(self) -> None:
        self._until: dict[int, int] = {}  # by column, the end of the last frame that it missed

    def silenced(self, samples: Samples, first_sample: int) -> Samples:
        if samples.dtype.names or not len(samples) or np.isfinite(samples[0]).all():
            return samples
        missing = np.count_nonzero(np.isfinite(samples), axis=0) == 0
        if len(samples) < _FEWEST_TO_JUDGE:  # Only one that was lost already is known to be.
            missing &= [self._until.get(column) == first_sample for column in range(len(missing))]
        if missing.all() or not missing.any():
            return samples
        self._until |= dict.fromkeys(np.flatnonzero(missing).tolist(), first_sample + len(samples))
        return np.where(missing, np.complex64(0), samples)

    def since(self, sample: int) -> tuple[int, ...]:
        """The columns that cannot be used in a window that starts here."""
        if not self._until:
            return ()
        return tuple(sorted(column for column, end in self._until.items() if end > sample))


class ClipMonitor:
    """Examines a sparse set of snapshots, fixed by their index so that framing has no effect."""

    def __init__(self, full_scale: float, window: int, channels: Indices) -> None:
        self._full_scale, self._channels = np.float32(full_scale), channels
        # A prime stride cannot lock onto the zero crossings of a round frequency.
        strides = (1, 3, 7, 13, 31, 61, 127)
        self._stride = max(s for s in strides if s <= max(1, window // _EXAMINED_PER_WINDOW))
        self._clips: deque[tuple[Indices, Mask]] = deque(maxlen=4096)

    def push(self, samples: Samples, first_sample: int) -> None:
        skipped = -first_sample % self._stride
        examined = components(samples)[skipped :: self._stride].astype(np.float32)
        clipped = np.abs(examined) >= self._full_scale
        if clipped.any():
            rows = np.flatnonzero(clipped.any(axis=1))
            indices = first_sample + skipped + rows * self._stride
            self._clips.append((indices, clipped[rows, ::2] | clipped[rows, 1::2]))

    def warning(self, start: int, end: int) -> str | None:
        while self._clips and self._clips[0][0][-1] < start:
            self._clips.popleft()
        if not self._clips:
            return None
        counts = np.sum([hit[(start <= at) & (at < end)].sum(axis=0) for at, hit in self._clips], 0)
        clipping = self._channels[counts > CLIPPING_SHARE * (end - start) / self._stride]
        return f"{_name(clipping)} clipping. Lower the gain." if len(clipping) else None


def _name(channels: Indices) -> str:
    numbers = ", ".join(map(str, channels.tolist()))
    return f"Channel {numbers} is" if len(channels) == 1 else f"Channels {numbers} are"
