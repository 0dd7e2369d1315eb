"""A row of the table of methods, set up for one array: its checks, its averages and its places."""

from functools import cached_property

import numpy as np

from pipeline.covariance.averaging import Averaging
from pipeline.covariance.gram import hermitian
from pipeline.covariance.subspace import Subspace, SubspaceSolver
from pipeline.errors import ArraylocError
from pipeline.estimation.methods import decoupled, esprit
from pipeline.estimation.methods.table import METHODS
from pipeline.estimation.results import Spectrum
from pipeline.estimation.search_space import SearchSpace
from pipeline.estimation.settings import EstimatorSettings
from pipeline.model.manifold import Manifold
from pipeline.model.types import Complexes, Reals


class NamedMethod:
    """For `auto` it only checks the settings and gives the spectrum."""

    def __init__(self, space: SearchSpace, settings: EstimatorSettings, rounding: float) -> None:
        self._settings = settings
        self._method = method = METHODS[settings.method]
        self._file = method.load()
        self.manifold = (space if method.finds_range else space.far_field).manifold
        self.refines, self._space = settings.refine, space
        self.separates_coherent = method.separates_coherent or settings.averages
        self._check_shape()

        # The array that the method sees: ideal if it relies on the shape, and shorter if smoothed.
        self._array, self._decoupling = self.manifold, None
        if method.shape != "any array" or settings.averages:
            response, frequency_hz = self.manifold.response, self.manifold.frequency_hz
            if (decoupling := response.decoupling(frequency_hz)) is not None:
                self._decoupling = decoupling
                self._array = Manifold(response.ideal, frequency_hz, self.manifold.region)
        self._averaging = None
        if settings.averages:
            self._averaging = Averaging(self._array, settings.forward_backward, settings.smoothing)
            self._array = self._averaging.manifold
        self.most_sources = method.most_sources(len(self._array.response))
        self._check_count()
        self._subspaces = SubspaceSolver(rounding)

    @cached_property
    def models(self) -> list[Manifold]:
        """Those whose fit, from the method's answer, gives its error bars."""
        if self._method.decoupled and not self.refines:
            return [self.manifold.with_wave(wave) for wave in decoupled.WAVES]
        return [self._space.whole if self.refines else self.manifold]

    @property
    def notes(self) -> list[str]:
        if self._decoupling is None:
            return []
        return [
            f"--method {self._settings.method} needs identical antennas here, so it undoes the "
            "calibration's gains and coupling, but not its pattern. --refine uses all of it."
        ]

    def _check_shape(self) -> None:
        name, method, geometry = self._settings.method, self._method, self.manifold.geometry
        if not method.suits(geometry):
            able = [key for key, other in METHODS.items() if other.suits(geometry)]
            raise ArraylocError(
                f"--method {name} needs {method.shape}, and this array is not one. "
                f"Choose from {', '.join(able)}."
            )
        if self._settings.averages and method.finds_range:
            able = [key for key, other in METHODS.items() if not other.finds_range]
            raise ArraylocError(
                f"--forward-backward and --smoothing assume plane waves, so they go with "
                f"{', '.join(able)}, not {name}. auto separates coherent sources without them."
            )

    def _check_count(self) -> None:
        sources = self._settings.sources
        wanted = 1 if isinstance(sources, str) else sources
        if wanted > self.most_sources:
            raise ArraylocError(
                f"Too many sources: --method {self._settings.method} finds at most "
                f"{self.most_sources} with {len(self._array.response)} elements, not {wanted}. "
                "Lower --sources, or use more elements."
            )

    def averaged(self, covariance: Complexes) -> Complexes:
        return self._averaging(covariance) if self._averaging else covariance

    def locate(self, count: int, _slices: list[int], subspaces: list[Subspace]) -> list[Reals]:
        """Coordinates (count or fewer, 3), best first. This is a call for `run_together`."""
        if self._file is esprit and self._sees_the_data_as_they_are:
            signals = np.array([each.vectors[:, :count] for each in subspaces])
            return esprit.locate_stack(signals, self._array, [s.frequency_hz for s in subspaces])
        return [
            self._file.locate(
                self._own_subspace(one, count), count, self._array.at(one.frequency_hz)
            )
            for one in subspaces
        ]

    def spectrum(self, subspace: Subspace, count: int) -> Spectrum:
        return self._file.spectrum(self._own_subspace(subspace, count), count, self._array)

    @property
    def _sees_the_data_as_they_are(self) -> bool:
        return self._averaging is None and self._decoupling is None

    def _own_subspace(self, subspace: Subspace, count: int) -> Subspace:
        if self._sees_the_data_as_they_are and len(subspace.values) >= count:
            return subspace
        covariance = subspace.covariance
        if (undo := self._decoupling) is not None:
            # The noise is set aside, as it would not stay white.
            noise = subspace.noise * np.eye(len(undo))
            covariance = undo @ (hermitian(covariance) - noise) @ undo.conj().T + noise
        return self._subspaces.solve(self.averaged(covariance), subspace.snapshots, count)
