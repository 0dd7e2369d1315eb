"""Telling when what was removed as a DC offset may have been a transmitter."""

import numpy as np

from pipeline.model.types import Complexes

CARRIER_NOTE = (
    "A large constant was removed from the samples as the receiver's DC offset. If it is a carrier "
    "exactly on the centre frequency, give --keep-dc, or tune the radio a little to one side."
)
_ABOVE_CHANCE = 100.0  # times the mean that noise leaves in a window
_CHANNEL_SPREAD = 4.0  # in power: antennas hear one wave within ±3 dB of each other
_COMMON = 0.9  # of the offsets' power; more than this in their mean is the converter's own bias


def may_be_carrier(offsets: Complexes, noise: float, snapshots: float) -> bool:
    """Whether the channels' `offsets` outweigh the `noise` power, or are like a wave's."""
    powers = (np.abs(offsets) ** 2).tolist()
    mean = sum(powers) / len(powers)
    if not mean * snapshots > _ABOVE_CHANCE * noise:
        return False
    even = max(powers) < _CHANNEL_SPREAD * min(powers)
    return mean > noise or (even and abs(offsets.mean()) ** 2 < _COMMON * mean)
