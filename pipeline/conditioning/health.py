"""Noticing dead and clipping channels."""

from collections import deque

import numpy as np

from pipeline.model.samples import Samples, components
from pipeline.model.types import Indices, Mask, Reals

DEAD_SHARE = 0.01  # of the median channel's power
CLIPPING_SHARE = 0.005  # of the snapshots examined
_EXAMINED_PER_WINDOW = 1024
_FEWEST_TO_JUDGE = 8  # snapshots; in fewer, a channel can be quiet by chance


def dead_channels(powers: Reals, snapshots: float) -> tuple[int, ...]:
    levels = powers.tolist()
    if min(levels) > DEAD_SHARE * max(levels):
        return ()
    floor = DEAD_SHARE * sorted(levels)[len(levels) // 2] if snapshots >= _FEWEST_TO_JUDGE else 0.0
    return tuple(index for index, level in enumerate(levels) if level <= floor)


def dead_warning(dead: tuple[int, ...], channels: Indices) -> str | None:
    if len(dead) == len(channels):
        return "All channels are dead: the input is zero or not finite. Check the source."
    return f"{_name(channels[list(dead)])} dead. Check the cabling." if dead else None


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
