"""What a fit leaves, weighed against what its own imperfections could leave.

Adding a source with response a to one bin raises the log-likelihood by N (r - 1 - ln r), where

    r = aᴴ C⁻¹ R C⁻¹ a / aᴴ C⁻¹ (C + E) C⁻¹ a

and E = 0. Here E holds what the known sources are allowed to spill: squint within a bin, motion
within the window, and the array's errors. A strong source thus hides its own skirts and little
else. Both forms are summed over each subband, within which a response hardly changes.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.linalg.blas import cher2k, cherk
from scipy.linalg.lapack import cpotrf
from scipy.special import gammainccinv

from pipeline.estimation.wideband.likelihood import Likelihood
from pipeline.model.places import INVERSE_RANGE
from pipeline.model.types import Complexes, Indices, Reals

_FALSE_ALARMS = 1e-3  # in a window

# Unless it is seen to move more, a source may stray by the lesser of these within a window: an RMS
# phase across the array, and a share of its distance. Closer sources count as one.
_STRAY_RAD, _STRAY_SHARE = 0.12, 0.02
_PATH = np.array([-0.5, -0.15, 0.15, 0.5])  # points that spill a little more than the whole sweep
_MARGIN = 2.0  # on the power that squint is expected to spill
_WORST_LOBE = 8.0  # of an array error's pattern, over its mean
_LEAST_ERROR = 1e-3  # what rounding and the far skirts of bins amount to
_DELAYS_ONLY_SPILL = 0.1  # free gains would make a source of any ripple in a channel's response
_ROUNDING = 0.01
_ERROR_DEVIATIONS = 4.0


class Residual:
    def __init__(self, fit: Likelihood, array_error: float) -> None:
        self.fit, self._array_error = fit, array_error

    @cached_property
    def forms(self) -> tuple[Complexes, Complexes]:
        """The found and the allowed, (B, M, M) each, scaled so that noise alone gives I."""
        ones = np.ones(len(self.fit.band.subbands))
        found, allowed = (
            np.array(list(self._mixtures(*shares))) for shares in ((1.0, 0 * ones), (0.0, ones))
        )
        return _hermitian(found), _hermitian(allowed)

    def _mixtures(self, of_found: float, of_allowed: Reals) -> Iterator[Complexes]:
        """Each subband's lower triangle of so much of the found and so much of the allowed.

        Both are a sum of the bins' R or I, and terms of low rank. BLAS adds those in place, one
        subband at a time, so that nothing leaves the cache.
        """
        fit, band = self.fit, self.fit.band
        channels, sizes = fit.rows.shape[2], band.subband_sizes
        weights = of_found / np.repeat(sizes, sizes) / fit.noise
        shares = of_allowed / sizes
        loads = np.repeat(shares, sizes) * (1 + self._white.sum(axis=1) + self._uneven_noise)
        responses, mixed, spilled = self._low_rank
        halves = mixed * (loads / 2).astype("f4")[:, None, None]
        if of_found:
            halves += fit.half_explained * weights[:, None, None]
        weights = weights.astype(band.matrices.real.dtype)
        flat = np.ascontiguousarray(band.matrices).reshape(len(weights), -1).view(weights.dtype)
        scales = None if fit.scales is None else np.outer(fit.scales, fit.scales)
        for bins, share, load in zip(band.subbands, shares, band.summed(loads), strict=True):
            total = (weights[bins] @ flat[bins]).view(band.matrices.dtype)
            total[:: channels + 1] += load if scales is None else load / scales.diagonal()
            form = total.reshape(channels, channels).conj().T  # the same, in Fortran's order
            form = form if scales is None else form * scales
            left, right = (rows[bins].reshape(-1, channels).T for rows in (halves, responses))
            if len(fit):
                form = cher2k(-1.0, left, right, 1.0, form, lower=True, overwrite_c=True)
            if len(fit) and share:
                rows = spilled[bins].reshape(-1, channels).T
                form = cherk(share, rows, 1.0, form, lower=True, overwrite_c=True)
            yield form.astype(np.complex64, copy=False)

    @cached_property
    def _low_rank(self) -> tuple[Complexes, Complexes, Complexes]:
        """Aᵀ, (A Q)ᵀ, and the spill after Π, as rows (F, n, M) in single precision."""
        responses, spilled = self.fit.responses.astype(np.complex64), self._spilled[0]
        mixed = self.fit.mixer.mT.astype(np.complex64) @ responses
        absorbed = (spilled @ responses.conj().mT) @ mixed
        return responses, mixed, np.subtract(spilled, absorbed, out=absorbed)

    def ratios(self, responses: Complexes, elements: Indices | slice = slice(None)) -> Reals:
        """r (B, P) for responses (B, P, len(elements))."""
        found, allowed = (
            np.vecdot(responses, responses @ form[:, elements][..., elements].mT).real
            for form in self.forms
        )
        return found / np.maximum(allowed, 1e-3 * responses.shape[2])

    def scores(self, ratios: Reals) -> Reals:
        """The gain in log-likelihood, from the ratios (B, ...) of all subbands."""
        ratios = np.maximum(ratios, 1)
        return self.fit.band.subband_weights @ (ratios - 1 - np.log(ratios))

    def threshold(self, places: int, free_gains: int = 0) -> float:
        """The score that noise passes at one of so many places, at the rate of `_FALSE_ALARMS`.

        A subband scores nothing half the time, and else χ²₁ / 2. This Gamma matches the sum's mean
        and variance.
        """
        shape = len(self.fit.band.subbands) / 5 + free_gains
        return 1.25 * float(gammainccinv(shape, _FALSE_ALARMS / places))

    def is_featureless(self, floors: Reals) -> bool:
        """Whether no response at all could stand out from noise in any one subband.

        That holds if limit × allowed - found is positive definite, with the limit a little past
        the largest eigenvalue of noise (Johnstone 2001). It costs far less than a search.
        """
        channels = self.fit.rows.shape[2]
        root_n, root_m = np.sqrt(self.fit.band.subband_weights), math.sqrt(channels)
        deviation = (root_n + root_m) * (1 / root_n + 1 / root_m) ** (1 / 3)
        limits = floors * ((root_n + root_m) ** 2 + 2 * deviation) / root_n**2
        # Along a fitted response both forms vanish, but for rounding.
        slack = _ROUNDING * np.eye(channels, dtype=np.complex64, order="F")
        return not any(
            cpotrf(margin + slack, lower=True, clean=False, overwrite_a=True)[1]
            for margin in self._mixtures(-1.0, limits)
        )

    @cached_property
    def own_ratios(self) -> Reals:
        """r (B, K) of each source, against the others as they stand."""
        fit = self.fit
        couplings = fit.couplings.diagonal(axis1=1, axis2=2).real
        others = 1 - np.eye(len(fit))
        filters = (fit.filters * fit.noise[:, None, None]).astype("c8")
        spilled, owners = self._spilled
        spills = np.sum(np.abs(spilled @ filters.conj().mT) ** 2 * others[owners], axis=1)
        loads = self._white @ others + self._uneven_noise
        spills += loads * np.vecdot(filters, filters).real
        alone = couplings * fit.unmixer.diagonal(axis1=1, axis2=2).real
        return fit.band.pooled(
            fit.passed_power / (alone + spills / fit.noise[:, None] ** 2) / fit.noise[:, None]
        )

    @cached_property
    def errors(self) -> tuple[Reals, Reals]:
        """The variance of the elements' gains, and of their phases, that each source shows."""
        fit = self.fit
        information, channels = fit.gain_information.sum(axis=0), fit.rows.shape[2]
        variances = []
        parts = (fit.gain_errors.real, 0), (fit.gain_errors.imag, len(fit.manifold.region.seen))
        for part, fitted in parts:
            freedom = max(channels - 1 - fitted, 1)
            excess = 2 * np.sum(information * part**2, axis=1) - freedom
            excess *= excess > _ERROR_DEVIATIONS * (math.sqrt(2 * freedom) + 1)
            variances.append(excess / freedom / (2 * information.mean(axis=1)))
        return variances[0], variances[1]

    @cached_property
    def _white(self) -> Reals:
        """What each source may spill in any direction, over the noise, (F, K)."""
        fit = self.fit
        shares = np.full(len(fit), _DELAYS_ONLY_SPILL)
        if fit.sources.gains is None:
            errors = np.maximum(np.add(*self.errors), max(self._array_error, _LEAST_ERROR) ** 2)
            shares = min(_WORST_LOBE, fit.rows.shape[2] - len(fit)) * errors
        return shares * fit.powers / fit.noise[:, None]

    @cached_property
    def _uneven_noise(self) -> float:
        """How far the channels' residual powers differ, which a small array sees as a source."""
        fit = self.fit
        if fit.scales is not None:
            return 0.0
        levels = fit.residual_levels / fit.noise_shares.mean(axis=0)
        return float(np.std(levels) / levels.mean()) * min(2 * len(fit) / len(levels), 1.0)

    @cached_property
    def _spilled(self) -> tuple[Complexes, Indices]:
        """Rows (F, n, M) whose outer products are the spill of motion and squint, and owners."""
        fit, region = self.fit, self.fit.manifold.region
        coordinates, sweeps = fit.sources.coordinates, fit.sources.sweeps
        sizes = np.ones((len(fit), 3))
        sizes[:, INVERSE_RANGE] = coordinates[:, INVERSE_RANGE]
        strays = (_STRAY_SHARE * sizes[:, region.seen].T.ravel()) ** 2
        strays = np.minimum(strays, _STRAY_RAD**2 / fit.phase_rates)
        rows = [fit.rows[:, len(fit) :], fit.responses * fit.frequency_slopes]
        powers = [fit.powers[:, fit.source_of] * strays, _MARGIN * fit.band.off_centre(fit.powers)]
        owners = [fit.source_of, np.arange(len(fit))]
        if fit.sources.gains is None and (moving := fit.swept_phases > _STRAY_RAD / 2).any():
            path = coordinates[moving] + _PATH[:, None, None] * sweeps[moving]
            places = region.places(region.clip(path.reshape(-1, 3)))
            frequencies_hz = fit.band.frequencies_hz[:, None]
            rows.append(fit.manifold.response.steering(places, frequencies_hz, single=True))
            owners.append(np.tile(np.flatnonzero(moving), len(_PATH)))
            powers.append(fit.powers[:, owners[-1]] / len(_PATH))
        spilled = np.concatenate(rows, axis=1, dtype=np.complex64)
        spilled *= np.sqrt(np.hstack(powers) / fit.noise[:, None]).astype("f4")[..., None]
        return spilled, np.concatenate(owners)


def _hermitian(lower: Complexes) -> Complexes:
    return np.where(np.tri(lower.shape[1], dtype=bool), lower, lower.conj().mT)
