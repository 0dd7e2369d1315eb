"""An array with the user's limits, and the grids and facts that follow from them, built on use."""

import copy
from functools import cached_property, lru_cache

import numpy as np

from pipeline.estimation.ambiguity import grating_note, mirror_note
from pipeline.estimation.grid.beam_grid import BeamGrid
from pipeline.estimation.grid.lattice import beam_count
from pipeline.estimation.settings import EstimatorSettings, Interval
from pipeline.model.geometry import Geometry
from pipeline.model.manifold import Manifold
from pipeline.model.places import ELEVATION, INVERSE_RANGE
from pipeline.model.region import Region
from pipeline.model.response import Response
from pipeline.model.types import Reals

Limits = tuple[Interval | None, Interval | None, Interval | None]


class SearchSpace:
    def __init__(
        self,
        response: Response,
        frequency_hz: float,
        limits: Limits,
        far_field: bool,
        facing: Reals | None = None,
    ) -> None:
        self._array, self._limits, self._far_field = (response, frequency_hz), limits, far_field
        region = Region(Geometry.of(response, frequency_hz), *limits, far_field, facing)
        self.manifold = Manifold(response, frequency_hz, region)

    def at(self, frequency_hz: float) -> "SearchSpace":
        """The same region and grid, for a nearby frequency."""
        _ = self.beam_grid, self.beams
        tuned, response = copy.copy(self), self.manifold.response
        tuned._array = response, frequency_hz
        tuned.manifold = Manifold(response, frequency_hz, self.manifold.region)
        tuned.unlimited = self.unlimited and self.unlimited.at(frequency_hz)
        tuned.far_field = tuned if self._far_field else self.far_field.at(frequency_hz)
        return tuned

    @cached_property
    def beam_grid(self) -> BeamGrid:
        return BeamGrid(self.manifold)

    @cached_property
    def beams(self) -> float:
        return beam_count(self.manifold.centred)

    @cached_property
    def far_field(self) -> "SearchSpace":
        return self if self._far_field else SearchSpace(*self._array, self._limits, True)

    @cached_property
    def unlimited(self) -> "SearchSpace | None":
        """The same side of the array without the angular limits, if they exclude anything."""
        region = self.manifold.region
        elevation_limits = None if ELEVATION in region.seen else self._limits[ELEVATION]
        limits = None, elevation_limits, self._limits[INVERSE_RANGE]
        wider = SearchSpace(*self._array, limits, self._far_field, region.facing)
        return None if np.allclose(wider.manifold.region.box, region.box) else wider

    @cached_property
    def notes(self) -> list[str]:
        far = self.far_field
        notes = mirror_note(self.manifold), grating_note(far.manifold, far.beam_grid)
        return [note for note in notes if note]


def search_space(
    response: Response, frequency_hz: float, settings: EstimatorSettings
) -> SearchSpace:
    limits = settings.azimuth_limits, settings.elevation_limits, settings.range_limits
    return _shared(response, frequency_hz, limits, settings.far_field)


_shared = lru_cache(maxsize=4)(SearchSpace)
