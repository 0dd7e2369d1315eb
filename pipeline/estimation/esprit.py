"""Least-squares ESPRIT, for far sources on a uniform line."""

import numpy as np
from scipy.linalg import lapack

from pipeline.estimation.subspace import Subspace
from pipeline.model.manifold import Manifold
from pipeline.model.steering import AZIMUTH, INVERSE_RANGE
from pipeline.model.types import Reals


def locate(subspace: Subspace, count: int, manifold: Manifold) -> Reals:
    """Solve U₁ Φ = U₂ for the array less its last and less its first element.

    The phases of Φ's eigenvalues are the steps from one element to the next, k d sin θ.
    """
    signal = subspace.vectors[manifold.line_order, :count]
    rotation, singular = lapack.zgels(signal[:-1], signal[1:])[1:]
    if singular:
        return manifold.on_line(np.empty(0))
    shifts = lapack.zgeev(rotation[:count], compute_vl=0, compute_vr=0)[0]
    sines = _nearest_aliases(np.arctan2(shifts.imag, shifts.real) / _phase_step(manifold), manifold)
    low, high = manifold.region.box[AZIMUTH].tolist()
    # Noise can carry a source past endfire, where it belongs; past a user's limit it is unwanted.
    wanted = [
        min(max(sine, low), high)
        for sine in sines.tolist()
        if (sine >= low or low < -0.99) and (sine <= high or high > 0.99)
    ]
    return manifold.on_line(np.array(wanted))


def central_aliases(coordinates: Reals, manifold: Manifold) -> Reals:
    """Far sources moved to the grating lobe that ESPRIT would report, so that all methods agree."""
    if not manifold.geometry.is_uniform_line:
        return coordinates
    moved, flat = coordinates.copy(), coordinates[:, INVERSE_RANGE] == 0
    moved[flat, AZIMUTH] = _nearest_aliases(moved[flat, AZIMUTH], manifold)
    return manifold.region.clip(moved)


def _nearest_aliases(sines: Reals, manifold: Manifold) -> Reals:
    """Of the directions that a uniform line confuses with each, that nearest the limits' middle."""
    period = 2 * np.pi / _phase_step(manifold)
    low, high = manifold.region.box[AZIMUTH].tolist()
    return sines - period * np.rint((sines - (low + high) / 2) / period)


def _phase_step(manifold: Manifold) -> float:
    phases, order = manifold.line_phases, manifold.line_order
    return float(phases[order[-1]] - phases[order[0]]) / (len(order) - 1)
