"""What a fit's leftover says: whether the model holds, and which sources and ranges are real.

Real arrays never match their model, and the mismatch grows with the signal, so at high SNR any
test against the noise finds sources everywhere. Here a source or a range counts only if it also
stands out from what the model fails to explain, and the same misfit widens the error bars.
"""

import math

import numpy as np
from scipy.linalg import lapack

from pipeline.estimation.fit import Fit, fit_sources
from pipeline.estimation.subspace import Subspace
from pipeline.model.manifold import Manifold
from pipeline.model.steering import INVERSE_RANGE
from pipeline.model.types import Complexes, Mask, Reals

# A range this many standard deviations from the far field is worth fitting.
_CURVED = 3.0
# Responses more alike than this (a tenth of a beamwidth) are one source, smeared by its motion or
# its bandwidth.
_TWINS = 0.97
_GHOST_CHANCE = 0.01
# Under a misfit, a source with a signal of its own must beat it by this factor, and owe this share
# of its gain to that signal.
_MARGIN, _OWN_SHARE = 3.0, 0.15
# Under a misfit, a weaker echo than this looks like an uneven amplitude across the array.
_WEAKEST_ECHO = 0.05


def noise_limit(fit: Fit) -> float:
    """The cost that noise alone exceeds in under one window in a hundred."""
    return fit.noise_cost + 2.5 * math.sqrt(fit.noise_cost) + 2


def explains_all(fit: Fit) -> bool:
    return fit.cost <= noise_limit(fit)


def widening(fit: Fit) -> Reals:
    """For each source, the factor by which the misfit raises its variances."""
    if explains_all(fit):
        return np.ones(len(fit))
    expansion, spare = fit.expansion, max(fit.spare, 0.5)
    levels = np.maximum(expansion.column_costs * (fit.cost / expansion.cost / spare), 1)
    shares = np.abs(expansion.amplitudes) ** 2 + 1e-300
    # The last factor turns a normal 95% interval into Student's: the misfit is an estimate too.
    return shares @ levels / shares.sum(axis=1) * (1 + 1.5 / spare)


def settle(data: Complexes, manifold: Manifold, start: Reals, far: Mask) -> Fit | None:
    """Fit, with a range for just those sources whose curvature is significant."""
    fit = fit_sources(data, manifold, start, far)
    if INVERSE_RANGE not in manifold.region.seen:
        return fit
    for _ in range(2 * len(start)):
        if fit is None:
            break
        scores = fit.inverse_ranges / np.sqrt(fit.inverse_range_variances * widening(fit))
        # The margin keeps a source on the threshold from changing sides for ever.
        wrong = np.where(fit.far, scores - _CURVED - 0.1, _CURVED - scores)
        worst = int(wrong.argmax())
        if wrong[worst] <= 0:
            break
        far = fit.far.copy()
        far[worst] = not far[worst]
        refit = fit_sources(data, manifold, fit.coordinates, far)
        if refit is None:
            break
        fit = refit
    return fit


def signal_bar(fit: Fit, subspace: Subspace) -> float:
    """The gain that a source with a signal of its own must show."""
    misfit = 0.0 if explains_all(fit) else fit.cost / max(fit.spare, 0.5)
    return subspace.certain_weight + _MARGIN * misfit


def echo_bar(fit: Fit, beams: float) -> float:
    """The gain that any other source must show: an F-test against the best of all beams."""
    if fit.spare < 0.5:
        return math.inf
    level = max(fit.cost / fit.spare, 1.0)
    return level * fit.spare * ((beams / _GHOST_CHANCE) ** (1 / fit.spare) - 1)


def doubtful(fit: Fit, subspace: Subspace, beams: float) -> Mask:
    """The sources that the data do not vouch for."""
    expansion, clean = fit.expansion, explains_all(fit)
    gains = own = expansion.gains
    powers = expansion.cross_powers.diagonal().real
    twins = np.zeros(1, bool)
    if len(fit) > 1:
        # What is left of each source's signal once the best mixture of the others' is removed.
        loaded = expansion.cross_powers + np.diag(1e-10 * powers + 1e-100)
        inverse = lapack.zgetri(*lapack.zgetrf(loaded)[:2])[0]
        own = expansion.novelty / np.abs(inverse.diagonal())
        energies = expansion.overlaps.diagonal().real
        alike = np.abs(expansion.overlaps) ** 2 > _TWINS * energies * energies[:, None]
        twins = alike.sum(axis=1) > 1
    independent = own > signal_bar(fit, subspace)
    echo = gains > echo_bar(fit, beams)
    if not clean:
        independent &= own > _OWN_SHARE * gains
        echo &= powers > _WEAKEST_ECHO * powers.max()
    return twins | ~(independent | echo)
