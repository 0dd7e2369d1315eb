"""The signal subspace of a covariance, carried from window to window where that is quicker."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas, lapack

from pipeline.covariance.rank import CERTAIN, PROPOSED, noise_ceilings, signal_rank
from pipeline.covariance.unequal_noise import noise_excess, strong_count
from pipeline.model.types import Complexes, Indices, Reals

_ITERATE_FROM_CHANNELS = 24
_LARGE = 48  # channels
_MAX_ITERATIONS = 8
_CONTINUUM_FROM = 6
_TOLERANCE = 0.01  # the iteration's error, squared, in units of the statistical error
# With no more snapshots than this, and fewer than channels, eigenvalues cannot reveal the noise.
_FEW_SNAPSHOTS = 8
# Single-precision sums leave false eigenvalues of up to this share of the trace.
SINGLE_ROUNDING = 1e-6


@dataclass(eq=False)
class Subspace:
    """Leading eigenpairs, falling. The first `rank` stand above the noise."""

    covariance: Complexes  # lower triangle
    snapshots: float
    values: Reals
    vectors: Complexes  # (M, len(values))
    rank: int
    noise: float
    noise_known: bool = True

    def __post_init__(self) -> None:
        # The signal eigenvalues in units of the noise.
        self.ratios = [value / self.noise for value in self.values[: self.rank].tolist()]
        self.weights = [self._weight(ratio) for ratio in self.ratios]
        self.energy = sum(self.weights)
        # The signal eigenvectors as rows (rank, M), scaled so that their errors are CN(0, 1).
        self.weighted: Complexes = (self.vectors[:, : self.rank] * np.sqrt(self.weights)).T
        # The largest weight that noise alone can give an eigenvector.
        ceiling = noise_ceilings(len(self.vectors), self.snapshots, CERTAIN)[0]
        self.certain_weight = self._weight(ceiling) if self.noise_known else math.inf

    def _weight(self, ratio: float) -> float:
        """One over the variance of each entry of an eigenvector's error.

        For a source s times the noise, that is N s² / (1 + s) in a long window. In a short one,
        c = M / N, the eigenvalue is (1 + s)(1 + c / s) and the vector fades to noise at s = √c.
        """
        crowding = (len(self.vectors) - 1) / self.snapshots
        excess = max(ratio - 1 - crowding, 2 * crowding**0.5)
        strength = (excess + abs(excess**2 - 4 * crowding) ** 0.5) / 2
        return self.snapshots * strength * (strength + crowding) / (1 + strength)

    def at_most(self, sources: int) -> "Subspace":
        """As the fit should see it when told the count: never empty, nor wider than that."""
        # Where the weakest signal barely clears the noise, others may lie just beneath it.
        faint = not self.rank or self.weights[-1] < 2 * self.certain_weight < math.inf
        return self.with_rank(min(len(self.values) if faint else self.rank, sources))

    def with_rank(self, rank: int) -> "Subspace":
        return self if rank == self.rank else replace(self, rank=rank)


@dataclass(frozen=True, eq=False)
class Subspaces:
    """A `Subspace` for each slice of a stack."""

    covariances: Complexes  # (F, M, M), lower triangles
    frequencies_hz: Reals
    snapshots: Reals
    values: Reals  # (F, n), falling
    vectors: Complexes  # (F, M, n)
    ranks: Indices
    noises: Reals

    def __len__(self) -> int:
        return len(self.ranks)

    def __getitem__(self, index: int) -> Subspace:
        snapshots, rank = float(self.snapshots[index]), int(self.ranks[index])
        values, vectors, noise = self.values[index], self.vectors[index], float(self.noises[index])
        return Subspace(self.covariances[index], snapshots, values, vectors, rank, noise)


class SubspaceSolver:
    def __init__(self, rounding: float = SINGLE_ROUNDING) -> None:
        self._rounding = rounding
        self._last: Subspace | None = None
        self._proof_owed = False
        self._may_follow = False  # weak sources in unequal noise need the levelled covariance

    def solve(self, covariance: Complexes, snapshots: float, at_least: int) -> Subspace:
        """The eigenpairs above the noise, and more if needed to make `at_least`."""
        powers = covariance.diagonal().real.astype(float)
        last, found = self._last if self._may_follow else None, None
        self._may_follow = True
        iterable = len(powers) >= _ITERATE_FROM_CHANNELS and snapshots > _FEW_SNAPSHOTS
        if iterable and last and at_least <= last.rank <= min(len(powers), snapshots) / 4:
            found = self._iterate(covariance, powers, snapshots, last)
        self._last = found or self._decompose(covariance, powers, snapshots)
        return self._last

    def _decompose(self, covariance: Complexes, powers: Reals, snapshots: float) -> Subspace:
        values, vectors = _eigenpairs(covariance)
        rounding = self._rounding * sum(powers.tolist())
        noise_known = snapshots > min(_FEW_SNAPSHOTS, len(powers) - 1)
        if noise_known:
            rank = signal_rank(values, vectors, powers, snapshots, rounding)
            strong = strong_count(values)
            if rank > strong and (excess := noise_excess(values, vectors)) is not None:
                values, vectors = _eigenpairs(covariance - np.diag(excess))
                powers = powers - excess
                rank = signal_rank(values, vectors, powers, snapshots, rounding)
                self._may_follow = rank <= strong
            half = len(powers) // 2
            if rank > half >= _CONTINUUM_FROM and values[half] < 4 * values[rank]:
                rank = half  # a slope, not a step: diffuse or coloured noise
            noise = self._noise(sum(powers.tolist()), len(powers), values[:rank], snapshots)
        else:
            rank, noise = int(np.sum(values[:-1] > rounding)), rounding
        return Subspace(covariance, snapshots, values, vectors, rank, noise, noise_known)

    def _noise(self, trace: float, channels: int, signal_values: Reals, snapshots: float) -> float:
        # The signal eigenvectors absorb one snapshot's worth of noise each.
        rank = len(signal_values)
        left = (trace - sum(signal_values.tolist())) / (channels - rank)
        return max(left * snapshots / (snapshots - rank), self._rounding * trace / channels)

    def _iterate(
        self, covariance: Complexes, powers: Reals, snapshots: float, last: Subspace
    ) -> Subspace | None:
        """Subspace iteration from the last window; None unless it provably found everything."""
        single, trace = np.asfortranarray(covariance, np.complex64), sum(powers.tolist())
        values, basis = last.values[: last.rank], last.vectors[:, : last.rank]
        if last.rank:
            if last.weights[-1] < last.certain_weight:  # too near the noise to converge soon
                return None
            if (refined := self._refine(single, trace, snapshots, basis)) is None:
                return None
            values, basis = refined
        noise = self._noise(trace, len(powers), values, snapshots)
        rounding = self._rounding * trace
        if last.rank and signal_rank(values, basis, powers, snapshots, rounding) < last.rank:
            return None
        found = Subspace(covariance, snapshots, values, basis, last.rank, noise)
        # A newcomer too faint to raise the noise level can wait one hop for the costly proof.
        quiet = noise < last.noise * (1 + (len(powers) * snapshots) ** -0.5)
        self._proof_owed = quiet and not self._proof_owed and len(powers) >= _LARGE
        return (
            found if self._proof_owed or _only_noise_left(single, powers, found, rounding) else None
        )

    def _refine(
        self, single: Complexes, trace: float, snapshots: float, basis: Complexes
    ) -> tuple[Reals, Complexes] | None:
        channels = len(single)
        spread = noise_ceilings(channels, snapshots, PROPOSED)[basis.shape[1]] - 1
        for _ in range(_MAX_ITERATIONS):
            image = blas.chemm(1.0, single, basis, lower=1)
            values, rotation = _eigenpairs(basis.conj().T @ image)
            basis = basis @ rotation
            residual = image @ rotation - basis * values
            noise = self._noise(trace, channels, values, snapshots)
            gaps = np.maximum(values - noise, spread * noise)
            # One step of R - σ², which centres the noise on zero and so shrinks it by spread / gap.
            basis = lapack.zungqr(*lapack.zgeqrf(basis + residual / gaps)[:2])[0]
            shortfalls = np.vecdot(residual.T, residual.T).real / gaps
            values = values + shortfalls
            # A weak vector's error is mostly noise, spread over all M entries, so it may be larger.
            widest, unit = float(gaps[0]), _TOLERANCE * noise / snapshots
            if all(
                short * ((spread * noise) ** 2 / gap + short)
                < value * unit * min(widest / gap, channels)
                for value, gap, short in zip(
                    values.tolist(), gaps.tolist(), shortfalls.tolist(), strict=True
                )
            ):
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
