"""Cancelling the images that a receiver's IQ imbalance mirrors about the centre frequency.

Channel m delivers Y(f) = X(f) + ε conj(X(-f)), with an ε of its own. Signals on different
frequencies are uncorrelated, so the mean of Y(f) Y(-f) measures ε. A true signal on the mirror
frequency is therefore kept, however much weaker it is.
"""

import numpy as np

from pipeline.model.types import Complexes, Indices

# Images lie 25 dB or more below their signals. A bin less far below its mirror than this is left
# alone, because the two sidebands of a signal on the centre frequency are rightly correlated.
_LEAST_REJECTION = 10.0


def cancel_images(matrices: Complexes, mirror_products: Complexes, bins: Indices) -> None:
    """In place. `mirror_products[k - 1]` (M,) is the mean of Y(k) Y(-k); `bins` are consecutive."""
    centre, sides = -bins[0], np.arange(1, len(mirror_products) + 1)
    powers = np.einsum("fmm->fm", matrices).real
    totals = np.einsum("fm->f", powers)
    above, below = totals[centre + sides], totals[centre - sides]
    lopsided = np.maximum(above, below) > _LEAST_REJECTION * np.minimum(above, below)
    strong = np.where(above > below, sides, -sides)[lopsided]
    imbalance = mirror_products[lopsided] / np.maximum(powers[centre + strong], 1e-30)
    images = imbalance[:, :, None] * (matrices[centre + strong] * imbalance[:, None]).conj()
    matrices[centre - strong] -= images
