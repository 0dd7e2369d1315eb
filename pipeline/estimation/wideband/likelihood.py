"""The Gaussian likelihood of all bins, at given places.

In each bin C = A diag(p) Aᴴ + σ² I, with the powers p and the noise σ² its own and the places
shared (stochastic maximum likelihood; Doron and Weiss 1992). By Woodbury's identity

    σ² C⁻¹ = Π = I - A Q Aᴴ,   C⁻¹ A = A Z,   Z = (σ² I + P AᴴA)⁻¹,   Q = Z P

so only K × K matrices are inverted, and the data is touched once, in R A.
"""

import math
from functools import cached_property

import numpy as np
import scipy

from pipeline.estimation.wideband.band import Band
from pipeline.estimation.wideband.cells import centred_leads_m, radian_m
from pipeline.estimation.wideband.sources import Sources
from pipeline.model.manifold import Manifold
from pipeline.model.types import Complexes, Reals

_POWER_ROUNDS, _SWEEPS = 3, 2
_SMOOTHING_BINS = 31
_ROUNDING = 1e-6  # of a bin's power: single precision can show no noise below it
_DYNAMIC_RANGE = 1e-10  # of the strongest bin's power
_SLIGHT_LEAKAGE = 0.02  # of the noise


class Likelihood:
    """The best powers and noise for these sources, and how the likelihood changes from here."""

    def __init__(self, band: Band, manifold: Manifold, sources: Sources) -> None:
        self.band, self.manifold, self.sources = band, manifold, sources
        bins, channels = band.diagonals.shape
        count, self.scales = len(sources), sources.scales
        rows = sources.respond(manifold, band.frequencies_hz)
        self.rows = rows.swapaxes(0, 1).reshape(bins, -1, channels)  # (F, (1 + T) K, M)
        self.responses = self.rows[:, :count]  # Aᵀ, (F, K, M)
        self.source_of = np.tile(np.arange(count), len(rows) - 1)  # of each slope
        self._beams = self._through_data(self.responses)  # R A
        self._traces = band.diagonals @ (
            np.ones(channels) if self.scales is None else self.scales**2
        )
        self._conjugates = self.rows.conj()
        self._gram = self._conjugates @ self.rows.mT
        self._beam_gram = self._conjugates[:, :count] @ self._beams  # Aᴴ R A
        self._fit_powers()

    def __len__(self) -> int:
        return len(self.sources)

    def _through_data(self, rows: Complexes) -> Complexes:
        matrices = self.band.matrices
        if self.scales is None:
            return matrices @ rows.astype(matrices.dtype).mT
        return matrices @ (rows * self.scales).astype(matrices.dtype).mT * self.scales[:, None]

    def _fit_powers(self) -> None:
        """From the beams' powers, which are too high, by Fisher scoring; then smooth them."""
        count, channels = len(self), self.rows.shape[2]
        gram, snapshots = self._gram[:, :count, :count], self.band.stack.snapshots
        levels = self._traces / channels
        least = np.maximum(_ROUNDING * levels, _DYNAMIC_RANGE * levels.max())
        least = np.maximum(least, channels * self.band.stray_levels)
        self.powers: Reals = _diagonals(self._beam_gram) / _diagonals(gram) ** 2
        self.noise: Reals = np.maximum(0.01 * levels, least)
        leaked: Reals = np.zeros(len(levels))
        leak_freedom = leaked
        for number in range(_POWER_ROUNDS):
            self._invert()
            if number == 1:
                leaked, leak_freedom = self._leaked()
            explained, used = _absorbed(self.mixer, gram, self._beam_gram)
            freedom = channels - used - leak_freedom
            self.noise = np.maximum((self._traces - explained - leaked) / freedom, least)
            self._invert()
            excess = self.passed_power - _diagonals(self.couplings)
            information = np.abs(self.couplings) ** 2
            unclipped = self.powers + excess / _diagonals(information)
            self.powers = _scored(self.powers, excess, information)
        raw = np.where(self.powers > 0, self.powers, np.minimum(unclipped, 0))
        self.powers = np.maximum(
            _smoothed(raw, 1 / (snapshots[:, None] * _diagonals(information))), 0
        )
        self.noise = np.maximum(_smoothed(self.noise, self.noise**2 / (snapshots * freedom)), least)
        self._invert()
        # A wrong place looks like leakage too, so the cost counts that as noise.
        blurred = self.noise + leaked / freedom
        costs = (self._traces - _traces(self.mixer, self._beam_gram)) / blurred
        costs += (channels - count) * np.log(blurred) - np.linalg.slogdet(self.unmixer)[1]
        if self.scales is not None:
            costs -= 2 * np.log(self.scales).sum()
        self.cost = float(self.band.weights @ costs)

    def _leaked(self) -> tuple[Reals, Reals]:
        """The power that squint and motion move off the responses, and its dimensions.

        It is no noise: it would hide weaker sources, and its pull on the places cancels over the
        bins only if they all have the same weight.
        """
        (bins, count, channels), seen = self.responses.shape, self.manifold.region.seen
        sweeps = self.sources.sweeps[:, seen].T.ravel() / math.sqrt(12)
        spreads = np.r_[np.mean(self.frequency_slopes**2, axis=1), self.swept_phases**2]
        leakage = np.hstack([self.band.off_centre(self.powers), self.powers]) / self.noise[:, None]
        shares = leakage.max(axis=0) * spreads
        chosen = np.argsort(-shares)[: min(np.sum(shares > _SLIGHT_LEAKAGE), channels - count - 1)]
        if not len(chosen):
            return np.zeros(bins), np.zeros(bins)
        moves = (self.rows[:, count:] * sweeps[:, None]).reshape(bins, -1, count, channels).sum(1)
        slopes = np.hstack([self.responses * self.frequency_slopes, moves])[:, chosen]
        leakage = leakage[:, chosen]
        slopes -= slopes @ self._conjugates[:, :count].mT @ self.mixer.mT @ self.responses
        conjugates = slopes.conj()
        gram = conjugates @ slopes.mT
        loaded = np.eye(len(chosen)) + leakage[..., None] * gram
        mixer: Complexes = np.linalg.inv(loaded).astype(complex) * leakage[:, None]
        return _absorbed(mixer, gram, conjugates @ self._through_data(slopes))

    def _invert(self) -> None:
        count = len(self)
        gram = self._gram[:, :count, :count]
        loaded = self.powers[..., None] * gram + self.noise[:, None, None] * np.eye(count)
        self.unmixer = np.linalg.inv(loaded) if count > 1 else 1 / loaded  # Z
        self.mixer = self.unmixer * self.powers[:, None]  # Q
        self.couplings = gram @ self.unmixer  # Aᴴ C⁻¹ A

    @property
    def passed_power(self) -> Reals:
        """aᴴ C⁻¹ R C⁻¹ a, (F, K)."""
        return np.sum(self.unmixer.conj() * (self._beam_gram @ self.unmixer), axis=1).real

    @cached_property
    def frequency_slopes(self) -> Reals:
        """Of each element's phase, in radians a hertz, (K, M)."""
        return centred_leads_m(self.manifold, self.sources.coordinates) / radian_m(self.manifold, 1)

    @cached_property
    def half_explained(self) -> Complexes:
        """Yᵀ (F, K, M), such that Π R Π = R - Y Aᴴ - A Yᴴ."""
        return self.mixer.mT @ (self._beams.mT - self._explained_beams / 2)

    @cached_property
    def _explained_beams(self) -> Complexes:
        return (self.mixer @ self._beam_gram).mT @ self.responses

    @cached_property
    def noise_shares(self) -> Reals:
        """The diagonal of Π, (F, M)."""
        return 1 - _column_dots(self.mixer.mT @ self.responses, self._conjugates[:, : len(self)])

    @cached_property
    def residual_levels(self) -> Reals:
        """The diagonal of Π R Π over the noise, averaged over the bins, (M,)."""
        levels = (
            self.band.diagonals if self.scales is None else self.band.diagonals * self.scales**2
        )
        explained = 2 * _column_dots(self.half_explained, self._conjugates[:, : len(self)])
        return 1 / self.noise @ (levels - explained) / len(levels)

    @cached_property
    def filters(self) -> Complexes:
        """(C⁻¹ A)ᵀ, (F, K, M)."""
        return self.unmixer.mT @ self.responses

    @cached_property
    def pulls(self) -> Complexes:
        """N p C⁻¹ (R - C) C⁻¹ a (F, K, M): the likelihood's gradient by each conjugate response."""
        rest = self._beams.mT - self._explained_beams - self.noise[:, None, None] * self.responses
        weights = self.powers * (self.band.weights / self.noise)[:, None]
        return (self.unmixer.mT * weights[..., None]) @ rest

    @cached_property
    def gradient(self) -> Reals:
        """By each seen coordinate of each source, the source varying fastest, (T K,)."""
        bins, count, channels = self.pulls.shape
        slopes = self.rows[:, count:].reshape(bins, -1, count, channels)
        return 2 * np.vecdot(slopes, self.pulls[:, None]).real.sum(axis=0).ravel()

    @cached_property
    def information(self) -> Reals:
        """Fisher's, about the coordinates, with the powers unknown (Slepian and Bangs)."""
        count, owner, weights = len(self), self.source_of, self.band.weights
        mixed, powers = self._gram[:, count:, :count], self.powers[:, owner]
        across = mixed @ self.unmixer * powers[..., None]  # p dᴴ C⁻¹ a
        slopes = self._gram[:, count:, count:] - mixed @ self.mixer @ mixed.conj().mT
        slopes *= powers[:, None] * (powers / self.noise[:, None])[..., None]
        paired, couplings = across[..., owner], self.couplings.conj()[:, owner]
        terms = 2 * (paired * paired.mT + slopes * couplings[..., owner]).real
        with_powers = 2 * (across * couplings).real
        of_powers = np.abs(self.couplings) ** 2 * (1 + 1e-3 * np.eye(count))
        terms -= with_powers @ np.linalg.solve(of_powers, with_powers.mT)
        return np.tensordot(weights, terms, 1)

    @cached_property
    def phase_rates(self) -> Reals:
        """The mean squared phase across the array, for a unit of each coordinate, (T K,)."""
        count, owner = len(self), self.source_of
        slope = count + np.arange(len(owner))
        norms = self._gram[:, owner, owner].real
        rates = self._gram[:, slope, slope].real - np.abs(self._gram[:, slope, owner]) ** 2 / norms
        return np.maximum(np.mean(rates / norms, axis=0), 1e-300)

    @cached_property
    def swept_phases(self) -> Reals:
        """The RMS phase across the array by which each source strays in a window, (K,)."""
        sweeps = self.sources.sweeps[:, self.manifold.region.seen].T.ravel()
        return np.sqrt(np.bincount(self.source_of, sweeps**2 / 12 * self.phase_rates, len(self)))

    @cached_property
    def gain_information(self) -> Reals:
        """About a complex gain at each element, in each bin: its inverse variance, (F, K, M)."""
        restored = self.powers / np.maximum(_diagonals(self.unmixer), 1e-300)
        others = self.noise_shares[:, None] + restored[..., None] * np.abs(self.filters) ** 2
        strengths = self.powers**2 * _diagonals(self.couplings)
        strengths *= (self.band.weights / self.noise)[:, None]
        return strengths[..., None] * np.abs(self.responses) ** 2 * others + 1e-300

    @cached_property
    def gain_errors(self) -> Complexes:
        """The relative change of each element's response that would fit best, (K, M)."""
        pulls = np.einsum("fkm,fkm->km", self._conjugates[:, : len(self)], self.pulls)
        return pulls / self.gain_information.sum(axis=0)


def _diagonals(matrices: Complexes | Reals) -> Reals:
    return matrices.diagonal(axis1=1, axis2=2).real


def _absorbed(mixer: Complexes, gram: Complexes, beam_gram: Complexes) -> tuple[Reals, Reals]:
    """What is missing from tr(Π R Π) and from tr(Π), whose ratio is the noise."""
    taken = mixer @ gram
    twice = 2 * np.eye(gram.shape[1], dtype=complex) - taken
    return _traces(twice, mixer @ beam_gram), _diagonals(taken).sum(axis=1)


def _column_dots(left: Complexes, right: Complexes) -> Reals:
    return np.sum((left * right).real, axis=1)


def _traces(left: Complexes, right: Complexes) -> Reals:
    return np.einsum("fij,fji->f", left, right).real


def _scored(powers: Reals, gradient: Reals, information: Reals) -> Reals:
    """One scoring step that keeps the powers from going negative: projected Gauss-Seidel."""
    powers, gradient = powers.copy(), gradient.copy()
    for k in list(range(powers.shape[1])) * _SWEEPS:
        step = np.maximum(gradient[:, k] / information[:, k, k], -powers[:, k])
        powers[:, k] += step
        gradient -= information[:, k] * step[:, None]
    return powers


def _smoothed(values: Reals, variances: Reals) -> Reals:
    """Each bin drawn toward its neighbours' mean, as far as noise explains their scatter.

    Faint sources need this, or chance peaks would count as information; lines and edges keep their
    shape. It is James-Stein shrinkage, at twice the usual strength.
    """
    mean = scipy.ndimage.uniform_filter1d(values, _SMOOTHING_BINS, axis=0)
    scatter = scipy.ndimage.uniform_filter1d(values**2, _SMOOTHING_BINS, axis=0) - mean**2
    return values + (mean - values) * 2 * variances / np.maximum(scatter, 2 * variances)
