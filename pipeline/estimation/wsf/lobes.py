"""Choosing between distant places with nearly the same response: grating lobes and mirrors."""

import numpy as np

from pipeline.estimation.evidence import Eigenvectors
from pipeline.estimation.grid.beam_grid import BeamGrid
from pipeline.estimation.lockstep import Task
from pipeline.estimation.model_order import Fit
from pipeline.estimation.search_space import SearchSpace
from pipeline.estimation.wsf.fit import fit_sources
from pipeline.model.places import AZIMUTH
from pipeline.model.region import Region
from pipeline.model.types import Reals

_RIVAL_LOG_ODDS = 3.0  # a place that trails by less than this fits nearly as well


def best_lobes(
    fit: Fit, space: SearchSpace, grid: BeamGrid, data: Eigenvectors
) -> Task[tuple[Fit, list[Reals]]]:
    """The fit with each source in its best lobe, and the places that fit nearly as well."""
    limits, rivals = space.manifold.region, []
    preference = 1 + space.wanted_points(grid) - 0.2 * _off_centre(grid.points, limits)
    for source in range(len(fit)):
        if (lobe := grid.other_lobe(fit.coordinates[[source]], preference)) is None:
            continue
        start = fit.coordinates.copy()
        start[source] = lobe
        other = yield from fit_sources(data, fit.manifold, start)
        pair = np.array([fit.coordinates[source], other.coordinates[source]])
        lead = space.log_posterior(fit) - space.log_posterior(other)
        # Of exact aliases, that nearest the middle of the limits is taken.
        if lead + np.diff(_off_centre(pair, limits))[0] < 0:
            fit, other = other, fit
        if abs(lead) < _RIVAL_LOG_ODDS and grid.are_apart(pair) and space.wanted(other)[source]:
            rivals.append(other.manifold.region.places(other.coordinates)[source])
    return fit, rivals


def _off_centre(coordinates: Reals, limits: Region) -> Reals:
    if limits.broadside is None:
        return np.zeros(len(coordinates))
    return np.abs(coordinates[:, AZIMUTH] - limits.box[AZIMUTH].mean())
