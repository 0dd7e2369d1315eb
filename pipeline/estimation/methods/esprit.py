"""Least-squares ESPRIT, for far sources on a uniform line."""

import cmath
import math
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from pipeline.covariance.subspace import Subspace
from pipeline.model.manifold import Manifold
from pipeline.model.places import AZIMUTH, INVERSE_RANGE
from pipeline.model.types import Reals


def locate(subspace: Subspace, count: int, manifold: Manifold) -> Reals:
    """Solve U₁ Φ = U₂ for the array less its last and less its first element.

    The phases of Φ's eigenvalues are the steps from one element to the next, k d sin θ.
    """
    signal = subspace.vectors[:, :count].take(manifold.line_order, axis=0)
    first = signal[:-1].conj().T
    rotation, singular = lapack.zgesv(first @ signal[:-1], first @ signal[1:])[2:]
    if singular:
        return manifold.on_line(np.empty(0))
    shifts = lapack.zgeev(rotation, compute_vl=0, compute_vr=0)[0].tolist()
    step = _phase_step(manifold)
    sines = [_central_alias(cmath.phase(shift) / step, manifold) for shift in shifts]
    low, high = manifold.region.box[AZIMUTH].tolist()
    # Noise can carry a source past endfire, where it belongs; past a user's limit it is unwanted.
    wanted = [
        min(max(sine, low), high)
        for sine in sines
        if (sine >= low or low < -0.99) and (sine <= high or high > 0.99)
    ]
    return manifold.on_line(np.array(wanted))


def central_aliases(coordinates: Reals, manifold: Manifold) -> Reals:
    """Far sources moved to the grating lobe that ESPRIT would report, so that all methods agree."""
    if not manifold.geometry.is_uniform_line:
        return coordinates
    moved, flat = coordinates.copy(), coordinates[:, INVERSE_RANGE] == 0
    moved[flat, AZIMUTH] = [_central_alias(sine, manifold) for sine in moved[flat, AZIMUTH]]
    return manifold.region.clip(moved)


def _central_alias(sine: float, manifold: Manifold) -> float:
    """Of the directions that a uniform line confuses, that nearest the middle of the limits."""
    middle = sum(manifold.region.box[AZIMUTH].tolist()) / 2
    return middle + math.remainder(sine - middle, math.tau / _phase_step(manifold))


@lru_cache(maxsize=8)
def _phase_step(manifold: Manifold) -> float:
    return float(np.ptp(manifold.line_phases)) / (len(manifold.geometry) - 1)
