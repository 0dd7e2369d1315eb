"""The signal subspace of a covariance, carried from window to window where that is quicker."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from pipeline.covariance.rank import CERTAIN, PROPOSED, few_snapshots, noise_ceilings, signal_rank
from pipeline.covariance.stack import CovarianceStack
from pipeline.covariance.unequal_noise import (
    above_continuum,
    coherences,
    may_be_coloured,
    whiter_covariances,
)
from pipeline.model.response import Response
from pipeline.model.types import Complexes, Reals

_ITERATE_FROM_CHANNELS = 24
_LARGE = 48  # channels
_MAX_ITERATIONS = 8
_TOLERANCE = 0.01  # the iteration's error, squared, in units of the statistical error
# Single-precision sums leave false eigenvalues of up to this share of the trace.
SINGLE_ROUNDING = 1e-6


@dataclass(eq=False, slots=True)
class Subspace:
    """Leading eigenpairs, falling. The first `rank` stand above the noise."""

    covariance: Complexes  # lower triangle; empty if the eigenpairs came straight from snapshots
    frequency_hz: float
    snapshots: float
    values: Reals
    vectors: Complexes  # (M, len(values))
    rank: int
    noise: float


class SubspaceSolver:
    """Given the array's `response`, it also tells diffuse noise from sources."""

    def __init__(self, rounding: float = SINGLE_ROUNDING, response: Response | None = None) -> None:
        self._rounding, self._response = rounding, response
        self._aperture_s = 0.0
        if response:
            extent_m = np.ptp(response.positions_m, axis=0).max()
            self._aperture_s = float(extent_m / response.wave_speed_m_s)
        self._last: Subspace | None = None
        self._proof_owed = False

    def solve(self, covariance: Complexes, snapshots: float, at_least: int) -> Subspace:
        """The eigenpairs above the noise, and more if needed to make `at_least`."""
        return self.solve_stack(CovarianceStack.of_one(covariance, 0.0, snapshots), at_least)[0]

    def solve_stack(self, stack: CovarianceStack, at_least: int) -> list[Subspace]:
        if stack.matrices.shape[1] < _ITERATE_FROM_CHANNELS:
            return self._decompose(stack)[0]
        return [self._follow(stack, row, at_least) for row in range(len(stack))]

    def solve_snapshots(self, samples: Complexes, frequency_hz: float) -> Subspace:
        """From N < M snapshots (N, M), whose N × N Gram matrix has the same eigenvalues."""
        snapshots = len(samples)
        parts = samples.view(np.float32)
        powers = np.einsum("ij,ij->j", parts, parts, dtype=float).reshape(-1, 2).sum(1) / snapshots
        values, mixtures = _eigenpairs(blas.cherk(1 / snapshots, samples.T, trans=2, lower=1))
        values = np.maximum(values, 0)
        scales = 1 / np.sqrt(snapshots * values + 1e-12 * snapshots * values[0] + 1e-300)
        vectors = (samples.T @ (mixtures * scales).astype(np.complex64)).astype(complex)
        rank, noise = self._rank_and_noise(values, vectors, powers, snapshots)
        nothing = np.empty((0, 0), np.complex64)
        return Subspace(nothing, frequency_hz, snapshots, values, vectors, rank, noise)

    def _follow(self, stack: CovarianceStack, row: int, at_least: int) -> Subspace:
        covariance, snapshots, last = stack.matrices[row], stack.snapshots.item(row), self._last
        is_long = snapshots > few_snapshots(channels := len(covariance))
        if is_long and last and at_least <= last.rank <= min(channels, snapshots) / 4:
            self._last = self._iterate(covariance, stack.frequencies_hz.item(row), snapshots, last)
            if self._last:
                return self._last
        (found,), is_white = self._decompose(stack[row : row + 1])
        self._last = found if is_white else None
        return found

    def _decompose(self, stack: CovarianceStack) -> tuple[list[Subspace], bool]:
        """All the eigenpairs, and whether white noise served for every slice."""
        if len(stack) == 1:
            pairs = [_eigenpairs(stack.matrices[0])]
        else:
            rising = np.linalg.eigh(stack.matrices.astype(complex), "L")
            pairs = list(zip(rising[0][:, ::-1], rising[1][..., ::-1], strict=True))
        facts = zip(
            stack.matrices, stack.frequencies_hz.tolist(), stack.snapshots.tolist(), strict=True
        )
        found, doubted, channels = [], [], stack.matrices.shape[1]
        for (matrix, frequency_hz, snapshots), pair in zip(facts, pairs, strict=True):
            rank, noise = self._rank_and_noise(*pair, matrix.diagonal().real, snapshots)
            found.append(Subspace(matrix, frequency_hz, snapshots, *pair, rank, noise))
            aperture = frequency_hz * self._aperture_s
            is_long = snapshots > few_snapshots(channels)
            if is_long and may_be_coloured(pair[0], rank, snapshots, aperture):
                doubted.append(found[-1])
        return found, not doubted or self._whiten(doubted)

    def _whiten(self, doubted: list[Subspace]) -> bool:
        """Take coloured noise out of those that it explains better. True if it explains none."""
        channels, ranks = len(doubted[0].vectors), [one.rank for one in doubted]
        values, vectors, snapshots, frequencies_hz = map(
            np.array,
            zip(
                *((s.values, s.vectors, s.snapshots, s.frequency_hz) for s in doubted), strict=True
            ),
        )
        fields: Reals = np.zeros((len(doubted), 2, channels, channels))
        if self._response:
            fields = coherences(self._response, frequencies_hz)
        better = whiter_covariances(values, vectors, ranks, snapshots, fields)
        for index, whiter, rank, worth in better:
            one = doubted[index]
            (one.values, one.vectors), one.rank, one.snapshots = _eigenpairs(whiter), rank, worth
        for one in doubted:
            one.rank, one.snapshots = above_continuum(one.values, one.rank, one.snapshots)
            trace, signal = float(one.values.sum()), one.values[: one.rank].tolist()
            one.noise = self._noise(trace, channels, signal, one.snapshots)
        return not better and ranks == [one.rank for one in doubted]

    def _rank_and_noise(
        self, values: Reals, vectors: Complexes, powers: Reals, snapshots: float
    ) -> tuple[int, float]:
        trace = sum(powers.tolist())
        rounding = self._rounding * trace
        if snapshots <= few_snapshots(len(powers)):
            return int(np.sum(values[: len(powers) - 1] > rounding)), rounding
        rank = signal_rank(values, vectors, powers, snapshots, rounding)
        return rank, self._noise(trace, len(powers), values.tolist()[:rank], snapshots)

    def _noise(self, trace: float, channels: int, signal: list[float], snapshots: float) -> float:
        # The signal eigenvectors absorb one snapshot's worth of noise each.
        rank = len(signal)
        left = (trace - sum(signal)) / (channels - rank)
        return max(left * snapshots / (snapshots - rank), self._rounding * trace / channels)

    def _iterate(
        self, covariance: Complexes, frequency_hz: float, snapshots: float, last: Subspace
    ) -> Subspace | None:
        """Subspace iteration from the last window; None unless it provably found everything."""
        powers = covariance.diagonal().real
        single, trace = np.asfortranarray(covariance, np.complex64), sum(powers.tolist())
        values, basis = last.values.tolist()[: last.rank], last.vectors[:, :0]
        if last.rank:
            ceiling = noise_ceilings(len(powers), snapshots, CERTAIN)[0]
            if values[-1] < ceiling * last.noise:  # too near the noise to converge soon
                return None
            if (refined := self._refine(single, trace, snapshots, last)) is None:
                return None
            values, basis = refined
        noise = self._noise(trace, len(powers), values, snapshots)
        rounding = self._rounding * trace
        leading = np.array(values)
        if last.rank and signal_rank(leading, basis, powers, snapshots, rounding) < last.rank:
            return None
        found = Subspace(covariance, frequency_hz, snapshots, leading, basis, last.rank, noise)
        # A newcomer too faint to raise the noise level can wait one hop for the costly proof.
        quiet = noise < last.noise * (1 + (len(powers) * snapshots) ** -0.5)
        self._proof_owed = quiet and not self._proof_owed and len(powers) >= _LARGE
        return (
            found if self._proof_owed or _only_noise_left(single, powers, found, rounding) else None
        )

    def _refine(
        self, single: Complexes, trace: float, snapshots: float, last: Subspace
    ) -> tuple[list[float], Complexes] | None:
        """Steps of Y = (R - σ²) B, which centres the noise on zero, and so shrinks it fastest.

        The pencil (BᴴY, YᴴY) gives Nyström's eigenvalues, and orthonormal vectors in Y's span.
        """
        channels, noise, basis = len(single), last.noise, last.vectors[:, : last.rank]
        spread = noise_ceilings(channels, snapshots, PROPOSED)[last.rank] - 1
        for _ in range(_MAX_ITERATIONS):
            shift, start = noise, basis.astype(np.complex64, "F")
            image = blas.chemm(1.0, single, start, -shift, start, lower=1).astype(complex)
            adjoint = image.conj().T
            inverses, mixtures, failed = lapack.zhegv(adjoint.dot(basis), adjoint.dot(image))
            if failed or inverses[0] <= 0:
                return None
            gaps, basis = [1 / inverse for inverse in inverses.tolist()], image.dot(mixtures)
            values = [gap + shift for gap in gaps]
            noise = self._noise(trace, channels, values, snapshots)
            width, unit = spread * noise + abs(noise - shift), _TOLERANCE * noise / snapshots
            for gap, norm in zip(gaps, np.vecdot(mixtures.T, mixtures.T).tolist(), strict=True):
                short = abs(gap - 1 / (gap * norm.real))  # what the step added to the eigenvalue
                # A weak vector's error is mostly noise, spread over M entries, so may be larger.
                allowed = (gap + shift) * unit * min(gaps[0] / gap, channels)
                if short * (width**2 / gap + short) > allowed:
                    break
            else:
                return values, basis
        return None


def _eigenpairs(lower: Complexes) -> tuple[Reals, Complexes]:
    """Falling. A large single-precision matrix stays so, which halves the work."""
    single = len(lower) >= _LARGE and lower.dtype == np.complex64
    values, vectors, _ = (lapack.cheevd if single else lapack.zheevd)(lower, lower=1)
    return values[::-1].astype(float, copy=False), vectors[:, ::-1].astype(complex, copy=False)


def _only_noise_left(single: Complexes, powers: Reals, found: Subspace, rounding: float) -> bool:
    """Whether ceiling - (R - U Λ Uᴴ) is positive definite, which one Cholesky factor settles."""
    shares = np.abs(found.vectors) ** 2
    channel_noise = np.abs(powers - shares @ found.values) / (1 + 1e-9 - shares.sum(axis=1))
    ceiling = noise_ceilings(len(powers), found.snapshots, PROPOSED)[found.rank]
    signal = found.vectors * np.sqrt(found.values)
    margin = blas.cherk(1.0, signal, -1.0, single, lower=1)
    margin.ravel("F")[:: len(powers) + 1] += ceiling * channel_noise + rounding
    return lapack.cpotrf(margin, lower=1, clean=0, overwrite_a=1)[1] == 0
