"""Noticing dead, weak, unrelated and clipping channels."""

import math
from collections import deque

import numpy as np

from pipeline.model.samples import Samples, components
from pipeline.model.types import Complexes, Indices, Mask, Reals

WEAK_SHARE = 0.01  # of the median channel's power
CLIPPING_SHARE = 0.005  # of the snapshots examined
# An unplugged channel still hears its neighbours, at about this level and with the wrong phase.
_CROSSTALK_SHARE = 1e-4
# A channel is unrelated when its coherence is below this part of the median's, and that is clear.
UNRELATED_SHARE = 0.2
CLEAR_COHERENCE = 0.2
_FEWEST_RELATED = 4  # channels; two equal sources often cancel one channel's coherence with fewer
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
        weak &= _shares_signal(covariance, audible, ~faint, snapshots)
    return tuple(np.flatnonzero(faint & ~weak).tolist()), tuple(np.flatnonzero(weak).tolist())


def _shares_signal(covariance: Complexes, audible: Mask, strong: Mask, snapshots: float) -> Mask:
    """Whether each channel is coherent beyond chance, and at least half as much as is usual."""
    coherences = pair_coherences(covariance, audible)[:, strong].max(axis=1)
    return coherences > max(_chance(len(audible), snapshots), np.median(coherences[strong]) / 2)


def unrelated_channels(covariance: Complexes, snapshots: float) -> tuple[int, ...]:
    """Those with a signal of their own, although the rest clearly share one.

    A receiver that has lost samples does that. A fit would explain its channel by false sources.
    """
    # Most windows are settled by neighbouring channels, without a pass over the whole matrix.
    links = np.abs(covariance.diagonal(-1)).tolist()
    if len(links) < _FEWEST_RELATED or min(links) >= (faint := UNRELATED_SHARE * max(links)):
        return ()
    powers = covariance.diagonal().real
    clear = max(CLEAR_COHERENCE, _chance(len(powers), snapshots))
    if max(links) <= clear * powers.min() or min(map(max, [0, *links], [*links, 0])) >= faint:
        return ()
    best = pair_coherences(covariance, powers > 0).max(axis=1)
    typical = np.median(best)
    # One that holds less signal than noise may lie in a standing wave's null, and does no harm.
    noise = (1 - typical) * np.median(powers)
    rows = np.flatnonzero((best < UNRELATED_SHARE * typical) & (powers > 2 * noise)).tolist()
    return tuple(rows) if typical > clear and len(best) - len(rows) >= _FEWEST_RELATED else ()


def pair_coherences(covariance: Complexes, live: Mask) -> Reals:
    """(M, M), from the lower triangle. The diagonal, and channels that are not `live`, are zero."""
    powers = np.where(live, covariance.diagonal().real, np.inf)
    below = np.abs(np.tril(covariance, -1)) / np.sqrt(np.outer(powers, powers.astype(float)))
    return below + below.T


def _chance(channels: int, snapshots: float) -> float:
    """Between independent channels, the squared coherence is exponential with a mean of 1/N."""
    return math.sqrt(math.log(channels / _FALSE_COHERENCE_PROBABILITY) / snapshots)


def channel_faults(
    covariance: Complexes,
    snapshots: float,
    channels: Indices,
    lost: tuple[int, ...] = (),
    *,
    is_wideband: bool = False,
) -> tuple[tuple[int, ...], tuple[str, ...]]:
    """The rows of the covariance to leave out, and the warnings. Those `lost` gave only NaN.

    Over a wide band, distance alone can make a sound channel unrelated to the rest.
    """
    dead, weak = dead_and_weak(covariance, snapshots)
    unrelated = () if is_wideband else unrelated_channels(covariance, snapshots)
    if not (dead or weak or lost or unrelated):
        return (), ()
    if len(dead) == len(channels):
        return dead, ("All channels are dead: the input is zero or not finite. Check the source.",)
    verdicts = {
        "dead, giving only NaN or infinity. Check the source.": lost,
        "dead. Check the cabling.": [row for row in dead if row not in lost],
        "20 dB or more weaker than the rest, but coherent with them, and so still used. Check "
        "the gain, or calibrate.": [row for row in weak if row not in lost],
        "unrelated to the signal that the rest share. Check the antenna and the receivers' "
        "synchronisation, with `arrayloc inspect`.": sorted({*unrelated} - {*dead, *lost}),
    }
    warnings = (f"{_name(channels[list(rows)])} {text}" for text, rows in verdicts.items() if rows)
    return tuple(sorted({*dead, *lost, *unrelated})), tuple(warnings)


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
