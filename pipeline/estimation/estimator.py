"""A stack of covariances in, each slice's sources out: count, locate, and attach error bars."""

import contextlib
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter

import numpy as np
from scipy.linalg import eigvalsh

from pipeline.covariance.rank import CERTAIN, information_count, noise_ceilings
from pipeline.covariance.stack import CovarianceStack
from pipeline.covariance.subspace import SINGLE_ROUNDING, Subspace, SubspaceSolver
from pipeline.errors import ArraylocError
from pipeline.estimation import diagnosis
from pipeline.estimation.claims import claim
from pipeline.estimation.error_bars import measurements_of
from pipeline.estimation.evidence import MOST_COUNTED, Eigenvectors, prior_for
from pipeline.estimation.lockstep import Task, run_together
from pipeline.estimation.named import NamedMethod
from pipeline.estimation.results import Measurement, Spectrum
from pipeline.estimation.search_space import search_space
from pipeline.estimation.settings import EstimatorSettings
from pipeline.estimation.wsf.warm_start import WarmStart
from pipeline.model.response import Response
from pipeline.model.types import Complexes, Reals

# These read only the signal eigenvectors, so they need no covariance.
_SUBSPACE_METHODS = ("auto", "esprit", "music", "music-2d", "generalized-esprit", "root-music")


@dataclass(eq=False, slots=True)
class Solution:
    measurements: tuple[Measurement, ...] = ()  # strongest first
    warnings: tuple[str, ...] = ()


class Estimator:
    """For one array. Each slice starts from the last stack's answer at its frequency."""

    def __init__(
        self,
        response: Response,
        frequency_hz: float,
        settings: EstimatorSettings,
        rounding: float = SINGLE_ROUNDING,
    ) -> None:
        self._settings, self._rounding = settings, rounding
        self.space = search_space(response, frequency_hz, settings)
        self._named = NamedMethod(self.space, settings, rounding)
        self._solver = SubspaceSolver(rounding, response)
        self._warm_start = WarmStart(self.space)
        error = settings.array_error
        self._prior = prior_for(
            response.error.misfit if error is None and response.error else error
        )
        self._dead: tuple[int, ...] = ()
        self._stand_in: Estimator | None = None
        self._subspaces: list[Subspace] = []  # of the last stack
        self._dimensions: list[int] = []

    @property
    def active(self) -> "Estimator":
        """The estimator that took the last stack: this one, or that of the living channels."""
        return self._stand_in or self

    @property
    def subspace(self) -> Subspace | None:
        return self._subspaces[-1] if self._subspaces else None

    @property
    def notes(self) -> list[str]:
        """Standing facts about the array and the method, to be said once."""
        is_measured = self.space.manifold.response.error
        return self.space.notes + self._named.notes + ([] if is_measured else [diagnosis.BARS_NOTE])

    def warm_up(self) -> None:
        """Build the grids now, so that the first window of a live stream is not late."""
        self.space.has_high_lobes(self.space.grid_at(self.space.manifold.frequency_hz))
        _ = self.space.notes

    def estimate(
        self, stack: CovarianceStack, dead: tuple[int, ...] = (), *, independent: bool = False
    ) -> list[Solution]:
        """A solution for each slice, from all but the `dead` channels.

        Slices of one frequency are consecutive windows, unless they are `independent` trials.
        """
        channels = stack.matrices.shape[1]
        if stand_in := self._stand_in_for(dead):
            living = np.delete(np.arange(channels), dead)
            return stand_in.estimate(stack.subarray(living), independent=independent)
        if len(dead) == channels or not len(stack):
            return [Solution()] * len(stack)
        follows = self._settings.method == "auto" and not independent
        if follows and len(stack) > 1 and not np.ptp(stack.frequencies_hz):
            # One by one, so that the results do not depend on how the stream was cut into frames.
            return [self.estimate(stack[row : row + 1], dead)[0] for row in range(len(stack))]
        counts = list(map(self._stated_count, stack.matrices, stack.snapshots))
        subspaces = self._solver.solve_stack(stack, int(any(counts)))
        widths = stack.bandwidths_hz
        return self._solve(
            subspaces, counts, [None] * len(stack) if widths is None else widths.tolist()
        )

    def estimate_snapshots(
        self,
        samples: Complexes,
        frequency_hz: float,
        bandwidth_hz: float | None = None,
        dead: tuple[int, ...] = (),
    ) -> Solution:
        """One window (N, M). With fewer snapshots than channels, this avoids the covariance."""
        (snapshots, channels), settings = samples.shape, self._settings
        if stand_in := self._stand_in_for(dead):
            return stand_in.estimate_snapshots(
                np.delete(samples, dead, 1), frequency_hz, bandwidth_hz
            )
        samples = np.ascontiguousarray(samples, np.complex64)
        count = None if isinstance(settings.sources, str) else int(settings.sources)
        needs_covariance = (
            settings.method not in _SUBSPACE_METHODS
            or settings.averages
            or settings.sources in ("mdl", "aic")
            or self._named.notes
        )
        if needs_covariance or len(dead) == channels or not (count or 0) <= snapshots < channels:
            covariance = samples.T @ samples.conj() / np.float32(snapshots)
            stack = CovarianceStack.of_one(covariance, frequency_hz, snapshots, bandwidth_hz)
            return self.estimate(stack, dead)[0]
        subspace = self._solver.solve_snapshots(samples, frequency_hz)
        return self._solve([subspace], [count], [bandwidth_hz])[0]

    def spectrum(self, index: int = -1) -> tuple[Spectrum, Reals] | None:
        """The method's spectrum for a slice of the last stack, and all that slice's eigenvalues."""
        if self._stand_in:
            return self._stand_in.spectrum(index)
        if not self._subspaces:
            return None
        subspace = self._subspaces[index]
        spectrum = self._named.spectrum(subspace, max(self._dimensions[index], 1))
        if subspace.covariance.size:
            return spectrum, _eigenvalues(subspace.covariance)
        return spectrum, np.pad(subspace.values, (0, len(subspace.vectors) - len(subspace.values)))

    def _solve(
        self, subspaces: list[Subspace], counts: list[int | None], widths_hz: list[float | None]
    ) -> list[Solution]:
        self._subspaces, self._dimensions = subspaces, [0] * len(counts)
        data = Eigenvectors.of(subspaces, list(map(self._used, subspaces, counts)), self._prior)
        self._warm_start.advance()
        rows = range(len(counts))
        return run_together(list(map(partial(self._solve_slice, data), rows, counts, widths_hz)))

    def _solve_slice(
        self, data: Eigenvectors, row: int, count: int | None, bandwidth_hz: float | None
    ) -> Task[Solution]:
        if not (rank := data.slices[row].rank):
            return Solution()
        search = partial(self._warm_start.solve, data, row, count, bandwidth_hz or 0.0)
        if self._settings.method == "auto":
            outcome = yield from search()
            self._dimensions[row] = min(len(outcome.spare or outcome.fit or ()), rank)
        else:
            named = claim(self._named, self.space, data, self._subspaces[row], count, search)
            outcome, self._dimensions[row] = yield from named
        warnings = diagnosis.warnings_of(outcome, data, row, self.space)
        found = yield from measurements_of(outcome, self.space, bandwidth_hz)
        for index, one in enumerate(found if self.space.manifold.region.level_side else ()):
            if one.significant and diagnosis.is_at_zenith(one):
                found[index] = replace(one, significant=False)
                warnings.append(diagnosis.COMMON_SPUR)
        found.sort(key=attrgetter("snr_db"), reverse=True)
        return Solution(tuple(found[:count]), tuple(warnings))

    def _used(self, subspace: Subspace, count: int | None) -> int:
        """How many eigenvectors the fit is given."""
        rank, values, noise = subspace.rank, subspace.values, subspace.noise
        if count is None or (self.space.has_limits and rank > count > 0):
            return min(rank, max(2 * MOST_COUNTED, count or 0))
        if rank == count or not count:
            return count
        if rank > count:  # Eigenvectors of much the same power mix, so they are kept together.
            return int(np.count_nonzero(values[:rank] - noise >= (values[count - 1] - noise) / 2))
        # Where the weakest signal barely clears the noise, others may lie just beneath it.
        ceiling = noise_ceilings(len(subspace.vectors), subspace.snapshots, CERTAIN)[0]
        is_faint = not rank or values[rank - 1] - noise < 2 * (ceiling - 1) * noise
        return min(count, len(values)) if is_faint else rank

    def _stand_in_for(self, dead: tuple[int, ...]) -> "Estimator | None":
        """None if no channel is dead, or the rest no longer suit the settings."""
        self._subspaces = []
        if dead != self._dead:
            self._dead, self._stand_in = dead, self._without(dead)
        return self._stand_in

    def _without(self, dead: tuple[int, ...]) -> "Estimator | None":
        manifold = self.space.manifold
        whole = manifold.geometry
        if 0 < len(dead) < len(whole) - 1:
            with contextlib.suppress(ArraylocError):
                living = manifold.response.subarray(np.delete(np.arange(len(whole)), dead))
                rest = Estimator(living, manifold.frequency_hz, self._settings, self._rounding)
                return rest if rest.space.manifold.geometry.dimensions == whole.dimensions else None
        return None

    def _stated_count(self, covariance: Complexes, snapshots: float) -> int | None:
        """The count given by the user or an information criterion; None leaves it to the fit."""
        sources = self._settings.sources
        if sources == "auto":
            return None
        if not isinstance(sources, str):
            return int(sources)
        values = _eigenvalues(self._named.averaged(covariance))
        return min(information_count(values, snapshots, sources), self._named.most_sources)


def _eigenvalues(lower: Complexes) -> Reals:
    return eigvalsh(lower.astype(complex), lower=True, check_finite=False)[::-1]
