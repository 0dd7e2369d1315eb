"""The Gaussian likelihood of all bins, at given places.

In each bin C = A diag(p) Aᴴ + σ² I, with the powers p and the noise σ² its own and the places
shared (stochastic maximum likelihood; Doron and Weiss 1992). By Woodbury's identity

    σ² C⁻¹ = Π = I - A Q Aᴴ,   C⁻¹ A = A Z,   Z = (σ² I + P AᴴA)⁻¹,   Q = Z P

so only K × K matrices are inverted, and the data is touched once, in R A.
"""

from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from pipeline.estimation.wideband.band import Band
from pipeline.estimation.wideband.sources import Sources
from pipeline.model.manifold import Manifold
from pipeline.model.types import Complexes, Reals

_POWER_ROUNDS, _SWEEPS = 3, 2
_SMOOTHING_BINS = 31
_ROUNDING = 1e-6  # of a bin's power: single precision can show no noise below it
_DYNAMIC_RANGE = 1e-10  # of the strongest bin's power
_LEAST_OF_RESIDUAL = 0.1  # is noise, since the leakage taken from it is only approximate


class Fit:
    """The best powers and noise for these sources, and how the likelihood changes from here."""

    def __init__(self, band: Band, manifold: Manifold, sources: Sources) -> None:
        self.band, self.manifold, self.sources = band, manifold, sources
        bins, channels = band.diagonals.shape
        count, self.scales = len(sources), sources.scales
        rows = sources.respond(manifold, band.frequencies_hz)
        self.rows = rows.swapaxes(0, 1).reshape(bins, -1, channels)  # (F, (1 + T) K, M)
        self.responses = self.rows[:, :count].mT  # A, (F, M, K)
        self.source_of = np.tile(np.arange(count), len(rows) - 1)  # of each slope
        scales = np.ones(channels) if sources.scales is None else sources.scales
        scaled = (self.responses * scales[:, None]).astype(band.matrices.dtype)
        self.beams = (band.matrices @ scaled) * scales[:, None]  # R A
        self._traces = band.diagonals @ scales**2
        self._conjugates = self.rows.conj()
        self._gram = self._conjugates @ self.rows.mT
        self._beam_gram = self._conjugates[:, :count] @ self.beams  # Aᴴ R A
        self._fit_powers()

    def __len__(self) -> int:
        return len(self.sources)

    def _fit_powers(self) -> None:
        """From the beams' powers, which are too high, by Fisher scoring; then smooth them."""
        count, channels = len(self), self.rows.shape[2]
        gram, snapshots = self._gram[:, :count, :count], self.band.stack.snapshots
        levels = self._traces / channels
        least = np.maximum(_ROUNDING * levels, _DYNAMIC_RANGE * levels.max())
        self.powers: Reals = _diagonals(self._beam_gram) / _diagonals(gram) ** 2
        self.noise = np.maximum(0.01 * levels, least)
        for rounds_left in reversed(range(_POWER_ROUNDS)):
            self._invert()
            taken = self.mixer @ gram
            explained = _traces(
                2 * np.eye(count, dtype=complex) - taken, self.mixer @ self._beam_gram
            )
            freedom = channels - _diagonals(taken).sum(axis=1)
            self.noise = np.maximum((self._traces - explained) / freedom, least)
            self._invert()
            excess = self.passed_power - _diagonals(self.couplings)
            if rounds_left:
                self.powers = _scored(self.powers, excess, np.abs(self.couplings) ** 2)
        sensitivities = _diagonals(self.couplings) ** 2
        unclipped = self.powers + excess / sensitivities
        scored = _scored(self.powers, excess, np.abs(self.couplings) ** 2)
        self.power_variances = 1 / (snapshots[:, None] * sensitivities)
        raw = np.where(scored > 0, scored, np.minimum(unclipped, 0))
        self.powers = np.maximum(_smoothed(raw, self.power_variances), 0)
        noise = np.maximum(_smoothed(self.noise, self.noise**2 / (snapshots * freedom)), least)
        leaked = self.leakage @ np.sum(self.frequency_slopes**2, axis=1) / freedom
        self.noise = np.maximum(noise - leaked, _LEAST_OF_RESIDUAL * noise)
        self._invert()
        explained = _traces(self.mixer, self._beam_gram)
        log_sizes = (channels - count) * np.log(self.noise) - np.linalg.slogdet(self.unmixer)[1]
        # Leakage is left out of the model, so it is charged at the noise that includes it.
        misfits = np.log(noise / self.noise) * freedom + (self._traces - explained) / noise
        if self.scales is not None:
            misfits -= 2 * np.log(self.scales).sum()
        self.cost = float(self.band.weights @ (log_sizes + misfits))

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
        return 2 * np.pi * self.sources.delays_s(self.manifold)

    @cached_property
    def leakage(self) -> Reals:
        return self.band.off_centre(self.powers)

    @cached_property
    def half_explained(self) -> Complexes:
        """Y (F, M, K), such that Π R Π = R - Y Aᴴ - A Yᴴ."""
        return (self.beams - self.responses @ (self.mixer @ self._beam_gram / 2)) @ self.mixer

    @cached_property
    def filters(self) -> Complexes:
        """C⁻¹ A, (F, M, K)."""
        return self.responses @ self.unmixer

    @cached_property
    def pulls(self) -> Complexes:
        """p C⁻¹ (R - C) C⁻¹ a (F, K, M): the likelihood's gradient by each conjugate response."""
        rest = self.beams - self.responses @ (self.mixer @ self._beam_gram)
        pulls = rest @ (self.unmixer / self.noise[:, None, None]) - self.filters
        return pulls.mT * (self.band.weights[:, None] * self.powers)[..., None]

    @cached_property
    def gradient(self) -> Reals:
        """By each seen coordinate of each source, the source varying fastest, (T K,)."""
        bins, count, channels = self.pulls.shape
        slopes = self._conjugates[:, count:].reshape(bins, -1, count, channels)
        return 2 * np.einsum("ftkm,fkm->tk", slopes, self.pulls).real.ravel()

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
    def gain_information(self) -> Reals:
        """About a complex gain at each element, in each bin: its inverse variance, (F, K, M)."""
        own = 1 - np.sum(self.responses @ self.mixer * self.responses.conj(), axis=2).real
        restored = self.powers / np.maximum(_diagonals(self.unmixer), 1e-300)
        others = own[:, None] + restored[..., None] * np.abs(self.filters.mT) ** 2
        strengths = self.powers**2 * _diagonals(self.couplings)
        strengths *= (self.band.weights / self.noise)[:, None]
        return strengths[..., None] * np.abs(self.responses.mT) ** 2 * others + 1e-300

    @cached_property
    def gain_errors(self) -> Complexes:
        """The relative change of each element's response that would fit best, (K, M)."""
        pulls = np.einsum("fkm,fkm->km", self._conjugates[:, : len(self)], self.pulls)
        return pulls / self.gain_information.sum(axis=0)


def _diagonals(matrices: Complexes) -> Reals:
    return matrices.diagonal(axis1=1, axis2=2).real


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
    mean = uniform_filter1d(values, _SMOOTHING_BINS, axis=0)
    scatter = uniform_filter1d(values**2, _SMOOTHING_BINS, axis=0) - mean**2
    return values + (mean - values) * 2 * variances / np.maximum(scatter, 2 * variances)
