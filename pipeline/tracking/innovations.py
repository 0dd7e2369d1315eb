"""The measurement model: how far a detection may lie from its source, in each mode."""

from collections.abc import Sequence

import numpy as np

from pipeline.tracking.imm import ImmFilter, Innovations
from pipeline.tracking.life_cycle import Target, Timing
from pipeline.tracking.motion import MODES, SCATTERED
from pipeline.tracking.observations import Observations
from pipeline.tracking.poles import exchanged

# In fading, or among echoes, the noise has heavy tails and the "lasting" error is drawn anew in
# each window. Only the scattered mode allows for that, and a steady track has all but ruled it out.
_IS_SCATTERED = (np.arange(MODES) == SCATTERED)[:, None, None]
_NOISE_SHARES = np.where(_IS_SCATTERED, 16.0, 1.0)
_FADED_DB = 1.0


def innovations_of(
    targets: Sequence[Target],
    motions: ImmFilter,
    seen: Observations,
    pairs: tuple[list[int], list[int]],
    timing: Timing,
) -> Innovations:
    """Of each pair's measurement against its track."""
    tracks, measurements = np.array(pairs)
    paired = [targets[track] for track in pairs[0]]
    places = seen.places.take(measurements, 0)
    # Dividing by the share of the window that is new counts each snapshot once.
    fresh = np.array([target.fresh_share(timing) for target in paired])[:, None, None, None]
    noises = _NOISE_SHARES / fresh * seen.noises.take(measurements, 0)[:, None]
    noises[:, SCATTERED] += seen.lasting.take(measurements, 0)
    if polar := [pair for pair, target in enumerate(paired) if target.polar]:
        moved, noises[polar] = exchanged(places[polar, None], noises[polar])
        places[polar] = moved[:, 0]

    # A detection weaker than usual may be a burst that fills part of the window, and so tells of
    # another moment than the centre.
    fades_db = [
        (target.snr_db or 0.0) - (seen.measurements[index].snr_db or 0.0)
        for target, index in zip(paired, pairs[1], strict=True)
    ]
    if max(fades_db) > _FADED_DB:
        lags_s = (1 - 10 ** (-np.maximum(fades_db, 0) / 10)) * timing.look_s
        shifts = motions.states[tracks, :, 3:] * lags_s[:, None, None]
        noises += shifts[..., None] * shifts[..., None, :] / fresh
    return motions.innovations(tracks, places, noises)
