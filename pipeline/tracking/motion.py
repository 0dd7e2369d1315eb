"""How a source may move: the modes that the filter weighs against each other.

A state is a place (azimuth, elevation, inverse range) and then its three rates. Each mode is the
constant-velocity model with white acceleration. Its strength is given per *look*, the time between
windows that share no snapshots, so the same figures serve microseconds and minutes.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from pipeline.model.types import Reals
from pipeline.tracking.life_cycle import Target

STILL, STEADY, CURVING, AGILE, ABRUPT, SCATTERED = range(6)
MODES = 6

# Degrees per look². A filter's error grows as the fourth root of this, so wide steps lose little.
_ACCELERATIONS = np.radians([0.0, 3e-4, 4e-3, 0.03, 0.3, 0.02])
# The chance in one look of a change from the row's mode to the column's. A kind of motion lasts for
# hundreds of looks, a wild one soon calms, and any source may turn abruptly or give a stray.
_CHANGES = np.array(
    [
        [0.0, 1e-3, 1e-4, 1e-4, 1e-3, 1e-3],
        [1e-3, 0.0, 1e-2, 1e-3, 1e-3, 1e-3],
        [0.0, 3e-3, 0.0, 3e-3, 1e-3, 1e-3],
        [0.0, 0.0, 3e-2, 0.0, 1e-2, 1e-3],
        [1e-2, 0.0, 5e-2, 3e-1, 0.0, 1e-2],
        [3e-2, 0.0, 5e-2, 1e-2, 1e-2, 0.0],
    ]
)
# A mode is never quite ruled out, so that there is always something to divide by.
LEAST_PROBABILITY = 1e-30
# Unseen, a still source may have begun to move. How far it has got will then tell its rate.
_COASTING_SWITCHES = np.eye(MODES)[[STEADY, *range(STEADY, MODES)]] + LEAST_PROBABILITY
FIRST_PROBABILITIES = np.array([0.5, 0.2, 0.1, 0.05, 0.05, 0.1])
FIRST_RATE_STD = math.radians(2)  # per look
# Unseen, a moving source may change its rate by this share in a second.
_RATE_CHANGE_PER_S = 0.25


class Motion:
    """The model over one step.

    A coasting track has no measurements to choose a mode by. It keeps its modes and their rates,
    and its process noise is the user's.
    """

    def __init__(self, looks: float, look_s: float) -> None:
        elapsed_s, changes = looks * look_s, _CHANGES * min(looks, 1.0)
        self._switches = np.stack([changes + np.diag(1 - changes.sum(axis=1)), _COASTING_SWITCHES])
        self._transitions = np.tile(np.eye(6) + elapsed_s * np.eye(6, k=3), (MODES, 1, 1))
        self._transitions[STILL, :, 3:] = 0

        reversal = 2 * np.eye(MODES)[ABRUPT] / min(elapsed_s, look_s)
        densities = [_ACCELERATIONS**2 / look_s**3, reversal, np.ones(MODES)]
        kick = [[elapsed_s**3 / 3, elapsed_s**2 / 2], [elapsed_s**2 / 2, elapsed_s]]
        by_axis = np.stack([np.kron(kick, np.diag(axis)) for axis in np.eye(3)])
        self._noises = np.einsum("ck,aij->cakij", densities, by_axis).reshape(9, -1)

    def of(self, targets: Sequence[Target], acceleration: float) -> tuple[Reals, Reals, Reals]:
        """Each track's mode switches, F and Q. In view, an abrupt turn may reverse the motion."""
        weights = []
        for target in targets:
            across, up, radial = target.scales()
            if target.blind:
                density = (acceleration + _RATE_CHANGE_PER_S * target.speed) ** 2
                coasting = density * across**2, density * up**2, density * target.state[2] ** 2
                weights.append((0.0,) * 6 + coasting)
            else:
                a, b, c, turning = across * across, up * up, radial * radial, target.speed**2
                weights.append((a, b, c, turning * a, turning * b, turning * c, 0.0, 0.0, 0.0))
        blind = np.array([target.blind for target in targets], int)
        noises = (np.array(weights) @ self._noises).reshape(-1, MODES, 6, 6)
        return self._switches.take(blind, 0), self._transitions, noises


motion_over = lru_cache(maxsize=64)(Motion)
