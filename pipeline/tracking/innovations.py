"""The measurement model: how far a detection may lie from its source, in each mode."""

from collections.abc import Sequence

import numpy as np

from pipeline.tracking.association import Pair
from pipeline.tracking.imm import ImmFilter, Innovations
from pipeline.tracking.life_cycle import Epoch
from pipeline.tracking.motion import MODES, SCATTERED
from pipeline.tracking.observations import errors_of
from pipeline.tracking.poles import exchanged

# In fading, or among echoes, the noise has heavy tails and the "lasting" error is drawn anew in
# each window. Only the scattered mode allows for that, and a steady track has all but ruled it out.
_NOISE_SHARES = np.where(np.arange(MODES) == SCATTERED, 16.0, 1.0)[:, None, None]
_FADED_DB = 1.0


def innovations_of(pairs: Sequence[Pair], motions: ImmFilter, epoch: Epoch) -> Innovations:
    """Of each pair's measurement against its track."""
    rows = np.array([target.row for target, _ in pairs])
    places = np.array([seen.place for _, seen in pairs])
    scatter, lasting = errors_of([seen for _, seen in pairs])
    # Dividing by the share of the window that is new counts each snapshot once.
    fresh = np.array([target.fresh_share(epoch) for target, _ in pairs])[:, None, None, None]
    noises = scatter[:, None] / fresh * _NOISE_SHARES
    noises[:, SCATTERED] += lasting
    for pair, (target, seen) in enumerate(pairs):
        if target.polar:
            places[pair], noises[pair] = exchanged(places[pair], noises[pair])
        # A detection weaker than usual may be a burst that fills part of the window, and so tells
        # of another moment than the centre.
        if (fade_db := (target.snr_db or 0.0) - (seen.found.snr_db or 0.0)) > _FADED_DB:
            shifts = motions.states[target.row, :, 3:] * (1 - 10 ** (-fade_db / 10)) * epoch.look_s
            noises[pair] += shifts[:, None] * shifts[..., None] / fresh[pair]
    return motions.innovations(rows, places, noises)
