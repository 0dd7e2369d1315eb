"""Cancelling the images that a receiver's IQ imbalance mirrors about the centre frequency.

Channel m delivers Y(f) = X(f) + ε conj(X(-f)), with an ε of its own. Signals on different
frequencies are uncorrelated, so the mean of Y(f) Y(-f) measures ε. A true signal on the mirror
frequency is therefore kept, however much weaker it is.
"""

import numpy as np

from pipeline.model.types import Complexes, Indices, Reals

# A bin less far below its mirror than this is left alone: ε cannot be measured there, and the two
# sidebands of a signal on the centre frequency are rightly correlated.
_LOPSIDED = 10.0
_WORST_IMAGE = 10 ** (-25 / 10)  # of its signal's power, in a receiver with no correction


def cancel_images(matrices: Complexes, mirror_products: Complexes, bins: Indices) -> Reals:
    """In place. Returns the power that an image may still have in each of the consecutive `bins`.

    `mirror_products[k - 1]` is the mean of Y(k) Y(-k)ᵀ.
    """
    centre, sides = -bins[0], np.arange(1, len(mirror_products) + 1)
    powers = np.einsum("fmm->fm", matrices).real
    means = np.einsum("fm->f", powers) / powers.shape[1]
    above, below = means[centre + sides], means[centre - sides]
    left = means.copy()
    left[centre + sides], left[centre - sides] = below, above

    lopsided = np.maximum(above, below) > _LOPSIDED * np.minimum(above, below)
    strong = np.where(above > below, sides, -sides)[lopsided]
    products = mirror_products[lopsided]
    products[strong > 0] = products[strong > 0].transpose(0, 2, 1)  # the weak bin's rows
    imbalance = np.einsum("fmm->fm", products) / np.maximum(powers[centre + strong], 1e-30)
    # The covariance of Y(f) - ε conj(Y(-f)).
    half = products - imbalance[:, :, None] * matrices[centre + strong].conj() / 2
    half *= imbalance[:, None].conj()
    matrices[centre - strong] -= half + half.conj().transpose(0, 2, 1)
    left[centre - strong] = 0
    return _WORST_IMAGE * left
