"""Root-MUSIC (Barabell, 1983), for far sources on a uniform line.

With z = exp(j k d sin θ), MUSIC's denominator is a polynomial whose coefficients are the sums
along the diagonals of the noise projector:

    aᴴ (I - U Uᴴ) a = Σₗ cₗ zˡ

Its roots come in pairs z and 1/z*. The K pairs nearest the unit circle are the sources.
"""

import numpy as np

from pipeline.covariance.subspace import Subspace
from pipeline.estimation.grid.peaks import from_shifts
from pipeline.estimation.methods.music import spectrum
from pipeline.model.manifold import Manifold
from pipeline.model.types import Reals

__all__ = ["locate", "spectrum"]


def locate(subspace: Subspace, count: int, manifold: Manifold) -> Reals:
    signal = subspace.vectors[manifold.line_order, :count]
    projector = np.eye(len(signal)) - signal @ signal.conj().T
    lags = range(len(signal) - 1, -len(signal), -1)
    roots = np.roots([np.trace(projector, lag) for lag in lags])
    # Folded into the circle, each pair is one root twice, even where rounding blurs the two.
    roots = roots / np.maximum(np.abs(roots), 1) ** 2
    left, shifts = sorted(roots.tolist(), key=abs), list[complex]()
    while len(shifts) < count and len(left) > 1:
        root = left.pop()
        twin = left.pop(int(np.abs(np.subtract(left, root)).argmin()))
        shifts.append(root + twin)
    return from_shifts([shifts], manifold, [manifold.frequency_hz])[0]
