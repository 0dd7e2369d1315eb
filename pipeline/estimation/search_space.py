"""An array with the user's limits, and the grids and facts that follow from them, built on use."""

from functools import cached_property, lru_cache

from pipeline.errors import ArraylocError
from pipeline.estimation.ambiguity import grating_note, mirror_note, probes
from pipeline.estimation.grid.beam_grid import BeamGrid
from pipeline.estimation.model_order import Fit
from pipeline.estimation.odds import OUTSIDE_LIMITS
from pipeline.estimation.settings import EstimatorSettings, Interval
from pipeline.model.geometry import Geometry
from pipeline.model.manifold import Manifold
from pipeline.model.places import ELEVATION, INVERSE_RANGE
from pipeline.model.region import Region
from pipeline.model.response import Response
from pipeline.model.types import Mask

Limits = tuple[Interval | None, Interval | None, Interval | None]

_GRID_PHASE = 0.3  # RMS radians between the frequencies that have a grid of their own
_MOST_GRIDS = 32
_EDGE_DEVIATIONS = 3.0  # a source this near a limit may lie within it


class SearchSpace:
    """Limits say which sources are wanted, but one outside them still reaches the array.

    Left out of the model it would bias the others and pass its sidelobes off as sources. So the
    `whole` side of the array is searched, and only the sources within `manifold` are reported.
    """

    def __init__(
        self, response: Response, frequency_hz: float, limits: Limits, far_field: bool
    ) -> None:
        self._array, self._limits, self._far_field = (response, frequency_hz), limits, far_field
        region = Region(Geometry.of(response, frequency_hz), *limits, far_field)
        self.manifold = Manifold(response, frequency_hz, region)
        ranges = limits[INVERSE_RANGE]
        self.near_limit_m = ranges[0] if ranges and not far_field else 0.0  # the user's
        self.has_limits = bool(self.near_limit_m or any(limits[:INVERSE_RANGE]))
        self._grids: dict[int, BeamGrid] = {}

    @cached_property
    def whole(self) -> Manifold:
        if not any(self._limits):
            return self.manifold
        geometry, region = self.manifold.geometry, self.manifold.region
        elevations = None if ELEVATION in region.seen else self._limits[ELEVATION]
        wider = Region(geometry, None, elevations, None, self._far_field, region.facing)
        if (given := self._limits[INVERSE_RANGE]) and not self._far_field:
            nearest_m = 1 / max(region.box[INVERSE_RANGE, 1], wider.box[INVERSE_RANGE, 1])
            ranges = nearest_m, given[1]
            wider = Region(geometry, None, elevations, ranges, False, region.facing)
        whole = Manifold(*self._array, wider)
        try:
            self._grids[0] = BeamGrid(whole)
        except ArraylocError:  # The limits are what makes this array's grid small enough.
            return self.manifold
        return whole

    @cached_property
    def far_field(self) -> "SearchSpace":
        return self if self._far_field else SearchSpace(*self._array, self._limits, True)

    def grid_at(self, frequency_hz: float) -> BeamGrid:
        """A grid only starts a fit, so one serves all the frequencies near its own."""
        whole, spacing_hz = self.whole, self._grid_spacing_hz
        step = round((frequency_hz - whole.frequency_hz) / spacing_hz)
        if step not in self._grids:
            if len(self._grids) == _MOST_GRIDS:
                self._grids.pop(next(iter(self._grids)))
            own_hz = max(whole.frequency_hz + step * spacing_hz, frequency_hz / 2)
            self._grids[step] = BeamGrid(whole.at(own_hz))
        return self._grids[step]

    @cached_property
    def _grid_spacing_hz(self) -> float:
        geometry = self.manifold.geometry
        phase = geometry.wavenumber * float(geometry.spreads_m[0])
        return self.manifold.frequency_hz * _GRID_PHASE / phase

    def wanted_points(self, grid: BeamGrid) -> Mask:
        return self.manifold.region.contains(self.whole.region.places(grid.points))

    def wanted(self, fit: Fit) -> list[bool]:
        """Whether each source may lie within the limits."""
        if not self.has_limits:
            return [True] * len(fit)
        region, deviations = self.manifold.region, _EDGE_DEVIATIONS * fit.deviations()
        places = fit.manifold.region.places(fit.coordinates)
        inverse_ranges = places[:, INVERSE_RANGE] - deviations[:, INVERSE_RANGE]
        is_far_enough = inverse_ranges * self.near_limit_m <= 1
        return (region.contains(places, deviations[:, :INVERSE_RANGE]) & is_far_enough).tolist()

    def log_posterior(self, fit: Fit) -> float:
        return fit.log_evidence + OUTSIDE_LIMITS * self.wanted(fit).count(False)

    @lru_cache(maxsize=_MOST_GRIDS)  # noqa: B019 (spaces are few, and cached themselves)
    def has_high_lobes(self, grid: BeamGrid) -> bool:
        return any(grid.other_lobe(probe) is not None for probe in probes(self.whole.region))

    @cached_property
    def notes(self) -> list[str]:
        far, grid = self.far_field.manifold, self.grid_at(self.manifold.frequency_hz)
        inverse_ranges = grid.points[:, INVERSE_RANGE]
        allowed = self.wanted_points(grid) & (inverse_ranges == inverse_ranges.min())
        notes = mirror_note(self.manifold), grating_note(far, grid, allowed)
        return [note for note in notes if note]


def search_space(
    response: Response, frequency_hz: float, settings: EstimatorSettings
) -> SearchSpace:
    limits = settings.azimuth_limits, settings.elevation_limits, settings.range_limits
    return _shared(response, frequency_hz, limits, settings.far_field)


_shared = lru_cache(maxsize=4)(SearchSpace)
