"""How a source may move: the modes that the filter weighs against each other.

A state is a place (azimuth, elevation, inverse range) and then its three rates. Each mode is the
constant-velocity model with white acceleration. Its strength is given per *look*, the time between
windows that share no snapshots, so the same figures serve microseconds and minutes.
"""

import math
from collections.abc import Sequence

import numpy as np

from pipeline.model.types import Reals
from pipeline.tracking.life_cycle import Target

STILL, STEADY, CURVING, AGILE, ABRUPT, SCATTERED = range(6)
MODES = 6

# Degrees per look². A filter's error grows as the fourth root of this, so wide steps lose little.
_ACCELERATIONS = np.radians([0.0, 3e-4, 6e-3, 0.05, 0.3, 0.02])
# The chance in one look of a change from the row's mode to the column's. Motion grows calmer more
# readily than wilder, and any source may turn abruptly or give a stray measurement.
_CHANGES = np.array(
    [
        [0.0, 1e-2, 1e-3, 1e-3, 1e-3, 1e-3],
        [1e-2, 0.0, 1e-2, 1e-3, 1e-3, 1e-3],
        [0.0, 3e-2, 0.0, 1e-2, 1e-3, 1e-3],
        [0.0, 0.0, 1e-1, 0.0, 1e-2, 1e-3],
        [1e-2, 0.0, 5e-2, 3e-1, 0.0, 1e-2],
        [3e-2, 0.0, 5e-2, 1e-2, 1e-2, 0.0],
    ]
)
FIRST_PROBABILITIES = np.array([0.5, 0.2, 0.1, 0.05, 0.05, 0.1])
FIRST_RATE_STD = math.radians(2)  # per look
# Unseen, a moving source may change its rate by this share in a second.
_RATE_CHANGE_PER_S = 0.25


class Motion:
    """The model over one step. Each table has two rows: for a track in view, and one that coasts.

    A coasting track has no measurements to choose a mode by. It keeps its modes and their rates,
    and its process noise is the user's.
    """

    def __init__(self, elapsed_s: float, look_s: float) -> None:
        self.elapsed_s, self.look_s = elapsed_s, look_s
        changes = _CHANGES * min(elapsed_s / look_s, 1.0)
        self.switches = np.stack([changes + np.diag(1 - changes.sum(axis=1)), np.eye(MODES)])

        self.transitions: Reals = np.tile(
            np.kron([[1, elapsed_s], [0, 1]], np.eye(3)), (2, MODES, 1, 1)
        )
        self.transitions[0, STILL, :, 3:] = 0

        reversal = 2 * np.eye(MODES)[ABRUPT] / min(elapsed_s, look_s)
        densities = [_ACCELERATIONS**2 / look_s**3, reversal, np.ones(MODES)]
        kick = [[elapsed_s**3 / 3, elapsed_s**2 / 2], [elapsed_s**2 / 2, elapsed_s]]
        by_axis = np.stack([np.kron(kick, np.diag(axis)) for axis in np.eye(3)])
        self._noises = np.einsum("ck,aij->cakij", densities, by_axis).reshape(9, -1)

    def suits(self, elapsed_s: float, look_s: float) -> bool:
        """Whether the step is this one but for rounding, as nearly every step is."""
        return abs(elapsed_s / self.elapsed_s - 1) + abs(look_s / self.look_s - 1) < 1e-6

    def process_noises(self, targets: Sequence[Target], acceleration: float) -> Reals:
        """Q (N, modes, 6, 6). In view, an abrupt turn may also reverse the motion at once."""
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
        return np.dot(weights, self._noises).reshape(-1, MODES, 6, 6)
