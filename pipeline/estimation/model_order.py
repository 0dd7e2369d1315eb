"""What a fit's leftover says: whether the model holds, and which sources and ranges are real.

Real arrays never match their model, and the mismatch grows with the signal, so at high SNR any
test against the noise finds sources everywhere. Here a source or a range counts only if it also
stands out from what the model fails to explain, and the same misfit widens the error bars.

A source's *gain* is how much the cost would rise without it. An *echo* is a source whose signal is
a mixture of the others', so that it has no eigenvalue to vouch for it.
"""

import math
from operator import truediv

import numpy as np
from scipy.linalg import lapack

from pipeline.covariance.subspace import Subspace
from pipeline.estimation.wsf.fit import SMEAR, Expansion, Fit, fit_sources, noise_limit
from pipeline.model.manifold import Manifold
from pipeline.model.places import INVERSE_RANGE
from pipeline.model.types import Complexes, Mask, Reals

# A range is worth fitting this many standard deviations from the far field: of the noise, and of
# the misfit. The second is lower because a misfit is not drawn afresh in every window.
CURVED, CURVED_UNDER_MISFIT = 3.0, 2.0
# Responses more alike than this (a tenth of a beamwidth) are one source, smeared by its motion or
# its bandwidth.
_TWINS = 0.97
_APART = 0.6  # the share of a response outside the others' span
GHOST_CHANCE = 0.01
# Under a misfit, a source with a signal of its own must beat it by this factor, and owe this share
# of its gain to that signal.
_MARGIN, _OWN_SHARE = 3.0, 0.15
# Under a misfit, a weaker echo than this looks like an uneven amplitude across the array.
_WEAKEST_ECHO = 0.05
# With fewer spare dimensions than this, a few coherent sources can mimic any misfit.
_ROOMY = 2.5


def explains_all(fit: Fit) -> bool:
    return fit.cost <= noise_limit(fit.noise_cost) or fit.smear is not None


def nearly_explains(fit: Fit) -> bool:
    """True also for the unlucky window, in which a long search would find nothing."""
    return fit.cost <= 1.5 * noise_limit(fit.noise_cost) or explains_all(fit)


def widening(fit: Fit) -> list[float]:
    """For each source, the factor by which the misfit raises its variances.

    A place is read from phases, so only the residual in quadrature with the source counts. Uneven
    gains, the largest misfit of most real arrays, leave it alone.
    """
    if explains_all(fit):
        return [1.0] * len(fit)
    expansion = fit.expansion
    residual = expansion.data - expansion.amplitudes.T @ expansion.responses
    powers = expansion.cross_powers.diagonal().real + 1e-300
    quadrature = (expansion.amplitudes.conj() @ residual * expansion.responses.conj()).imag
    # Less what the fit's last step has absorbed.
    squares = np.sum(quadrature**2, axis=1) / powers - (expansion.cost - fit.cost)
    freedom = max(expansion.data.shape[1] - len(fit) - fit.parameters / len(fit), 1.0)
    # The last factor turns a normal 95% interval into Student's: the misfit is an estimate too.
    return np.maximum(2 * squares / freedom * (1 + 3 / freedom), 1.0).tolist()


def settle(data: Complexes, manifold: Manifold, start: Reals, far: Mask) -> Fit | None:
    """Fit, with a range for just those sources whose curvature is significant."""
    fit = fit_sources(data, manifold, start, far)
    if fit is None or INVERSE_RANGE not in manifold.region.seen:
        return fit
    for _ in range(2 * len(start)):
        bars = [max(CURVED, CURVED_UNDER_MISFIT * wider**0.5) for wider in widening(fit)]
        sources = zip(
            fit.far.tolist(), fit.inverse_ranges, fit.inverse_range_variances, bars, strict=True
        )
        # The margin keeps a source on the threshold from changing sides for ever.
        wrong = [
            curvature / variance**0.5 / bar - 1.03 if held else 1 - curvature / variance**0.5 / bar
            for held, curvature, variance, bar in sources
        ]
        if max(wrong) <= 0:
            break
        worst = wrong.index(max(wrong))
        far = fit.far.copy()
        far[worst] = not far[worst]
        refit = fit_sources(data, manifold, fit.coordinates, far)
        # The score is a local one. Far from the truth, dropping a range can cost much more.
        if refit is None or refit.cost - fit.cost > bars[worst] ** 2:
            break
        fit = refit
    return fit


def signal_bar(fit: Fit, subspace: Subspace) -> float:
    """The gain that a source with a signal of its own must show."""
    misfit = 0.0 if explains_all(fit) else fit.cost / max(fit.spare, 0.5)
    return subspace.certain_weight + _MARGIN * misfit


def echo_bar(fit: Fit, beams: float) -> float:
    """The gain that any other source must show: an F-test against the best of all beams."""
    if fit.spare < 0.9:
        return math.inf
    level = max(fit.cost / fit.spare, 1.0)
    return level * fit.spare * ((beams / GHOST_CHANCE) ** (1 / fit.spare) - 1)


def noise_bar(subspace: Subspace) -> float:
    """The gain below which a source is not there at all, whatever the misfit."""
    ceiling = subspace.certain_weight if subspace.noise_known else 0.0
    # On a large array, no one direction holds much of a noise eigenvector.
    return min(ceiling, 50 + ceiling / 4)


def doubtful(fit: Fit, subspace: Subspace, beams: float) -> list[bool]:
    """For each source, whether the data fail to vouch for it."""
    expansion, clean, roomy = fit.expansion, explains_all(fit), fit.spare >= _ROOMY
    if len(fit) > 1 and fit.noise_cost < 1:
        return [True] * len(fit)
    own_bar, any_bar = signal_bar(fit, subspace), max(echo_bar(fit, beams), noise_bar(subspace))
    powers = expansion.cross_powers.diagonal().real.tolist()
    channels, twins = len(fit.manifold.geometry), _twins(expansion)

    def vouched(source: int, gain: float, own: float) -> bool:
        independent = own > own_bar and ((clean and roomy) or own > _OWN_SHARE * gain)
        echo = gain > any_bar and (
            clean or (roomy and powers[source] > _WEAKEST_ECHO * max(powers))
        )
        if source in twins or not (independent or echo):
            return False
        # The gain assumes that the others stay put. Two halves of one source flatter each other.
        if not independent and expansion.novelty[source] < _APART * channels:
            return _cost_if_others_move(fit, source) > fit.cost + any_bar
        if gain < SMEAR * max(powers) * channels and len(fit) > 1:
            bar = fit.cost + min(own_bar, gain) / 4
            if fit.motion and clean:  # the others' motion is then in this fit's cost as well
                bar = min(bar, fit.motion.cost + own_bar)
            return _cost_if_others_move(fit, source) > bar
        return True

    gains = enumerate(zip(expansion.gains, _own_gains(expansion), strict=True))
    return [not vouched(source, gain, own) for source, (gain, own) in gains]


def _twins(expansion: Expansion) -> list[int]:
    energies = expansion.overlaps.diagonal().real
    # A twin has little novelty, so most windows end here.
    if min(map(truediv, expansion.novelty, energies.tolist())) > 1 - _TWINS:
        return []
    alike = np.abs(expansion.overlaps) ** 2 > _TWINS * energies * energies[:, None]
    return np.flatnonzero(alike.sum(axis=1) > 1).tolist()


def _own_gains(expansion: Expansion) -> list[float]:
    """The gain from the part of each source's signal that no mixture of the others' gives."""
    powers = expansion.cross_powers
    if len(powers) == 1:
        return expansion.gains
    loaded = powers + np.diag(1e-10 * powers.diagonal() + 1e-100)
    inverse = lapack.zgetri(*lapack.zgetrf(loaded)[:2])[0]
    return (expansion.novelty / np.abs(inverse.diagonal())).tolist()


def _cost_if_others_move(fit: Fit, source: int) -> float:
    """The cost without `source`, if the others may shift, or move within the window."""
    data = fit.expansion.data
    rows = fit.manifold.respond(np.delete(fit.coordinates, source, axis=0))
    if 2 * rows.shape[0] * rows.shape[1] > data.shape[1]:
        rows = rows[:2]  # azimuth alone, or they would span anything
    rows = rows.reshape(-1, data.shape[1])
    if len(rows) >= data.shape[1] - 1:
        return math.inf
    basis = np.linalg.qr(rows.T)[0]
    return float(np.sum(np.abs(data - data @ basis.conj() @ basis.T) ** 2))
