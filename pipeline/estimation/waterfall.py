"""A quick azimuth spectrum for live displays, the same for every method."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pipeline.covariance.subspace import Subspace
from pipeline.estimation.grid.lattice import conjugate_responses
from pipeline.estimation.grid.null_spectrum import NullSpectrum
from pipeline.estimation.results import Measurement
from pipeline.model.manifold import Manifold
from pipeline.model.places import AZIMUTH, wrap_angle
from pipeline.model.types import Complexes, Reals

_FLOOR_DB = -20.0
_MOST_CUTS = 6


class Waterfall:
    """MUSIC along azimuth, cut through the far field and each source's elevation and range."""

    def __init__(self, manifold: Manifold) -> None:
        self._manifold = manifold
        limits = manifold.region.places(manifold.region.box.T)[:, AZIMUTH]
        limits += wrap_angle(limits.mean()) - limits.mean()
        self.azimuth_limits_deg = np.degrees(limits).round(2).tolist()
        self._azimuths = np.linspace(limits[0], limits[1], max(361, 3 * len(manifold.geometry)))

    def row_db(self, subspace: Subspace | None, sources: Sequence[Measurement]) -> Reals:
        if subspace is None or not sources:
            return np.full(len(self._azimuths), _FLOOR_DB)
        signal = subspace.vectors[:, : min(max(subspace.rank, 1), len(sources))]
        detections = [(source, source.detection()) for source in sources[:_MOST_CUTS]]
        cuts = [self._far_cut] + [
            self._cut(source.place)
            for source, seen in detections
            if seen.range_m is not None or seen.elevation_deg is not None
        ]
        # The floor keeps a peak's height from flickering as it moves between grid points.
        music, floor = NullSpectrum(signal), 10 ** (_FLOOR_DB / 10)
        heights = np.max([music.inverse_db(cut, floor) for cut in cuts], axis=0)
        return heights - heights.max()

    @cached_property
    def _far_cut(self) -> Complexes:
        return self._cut(np.zeros(3))

    def _cut(self, place: Reals) -> Complexes:
        places = np.tile(place, (len(self._azimuths), 1))
        places[:, AZIMUTH] = self._azimuths
        return conjugate_responses(self._manifold, self._manifold.region.coordinates(places))
