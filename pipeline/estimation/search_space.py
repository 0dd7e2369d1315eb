"""An array with the user's limits, and the grids and facts that follow from them, built on use."""

from functools import cached_property, lru_cache

import numpy as np

from pipeline.estimation.ambiguity import grating_note, mirror_note
from pipeline.estimation.grid.beam_grid import BeamGrid
from pipeline.estimation.grid.lattice import beam_count
from pipeline.estimation.settings import EstimatorSettings, Interval
from pipeline.model.geometry import Geometry
from pipeline.model.manifold import Manifold
from pipeline.model.region import Region
from pipeline.model.steering import ELEVATION, INVERSE_RANGE
from pipeline.model.types import Reals

Limits = tuple[Interval | None, Interval | None, Interval | None]


class SearchSpace:
    def __init__(
        self, geometry: Geometry, limits: Limits, far_field: bool, facing: Reals | None = None
    ) -> None:
        self._limits, self._far_field = limits, far_field
        self.manifold = Manifold(geometry, Region(geometry, *limits, far_field, facing))

    @cached_property
    def beam_grid(self) -> BeamGrid:
        return BeamGrid(self.manifold)

    @cached_property
    def beams(self) -> float:
        return beam_count(self.manifold.centred)

    @cached_property
    def far_field(self) -> "SearchSpace":
        return self if self._far_field else SearchSpace(self.manifold.geometry, self._limits, True)

    @cached_property
    def unlimited(self) -> "SearchSpace | None":
        """The same side of the array without the angular limits, if they exclude anything."""
        region = self.manifold.region
        elevation_limits = None if ELEVATION in region.seen else self._limits[ELEVATION]
        limits = None, elevation_limits, self._limits[INVERSE_RANGE]
        wider = SearchSpace(self.manifold.geometry, limits, self._far_field, region.facing)
        return None if np.allclose(wider.manifold.region.box, region.box) else wider

    @cached_property
    def notes(self) -> list[str]:
        far = self.far_field
        notes = mirror_note(self.manifold), grating_note(far.manifold, far.beam_grid)
        return [note for note in notes if note]


def search_space(
    positions_m: Reals, wavelength_m: float, settings: EstimatorSettings
) -> SearchSpace:
    limits = settings.azimuth_limits, settings.elevation_limits, settings.range_limits
    packed = np.ascontiguousarray(positions_m, float).tobytes()
    return _shared(packed, wavelength_m, limits, settings.far_field)


@lru_cache(maxsize=4)
def _shared(positions: bytes, wavelength_m: float, limits: Limits, far_field: bool) -> SearchSpace:
    return SearchSpace(
        Geometry(np.frombuffer(positions).reshape(-1, 3), wavelength_m), limits, far_field
    )
