"""The sources of a fit, and their responses in every bin."""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.model.manifold import Manifold
from pipeline.model.places import ELEVATION, INVERSE_RANGE
from pipeline.model.types import Complexes, Indices, Reals


@dataclass(frozen=True, eq=False)
class Sources:
    """K sources, in a region's coordinates.

    With `gains`, only their delays are modelled. Each then has a free complex gain at each element,
    which is its response at its reference frequency, and its place says how that turns with
    frequency. The channels' noise is free too: multiplying by `scales` makes it equal.
    """

    coordinates: Reals  # (K, 3)
    sweeps: Reals  # (K, 3), how far each moves in a window
    gains: Complexes | None = None  # (K, M)
    references_hz: Reals | None = None  # (K,)
    scales: Reals | None = None  # (M,)

    def __len__(self) -> int:
        return len(self.coordinates)

    def only(self, kept: Indices) -> "Sources":
        chosen = replace(self, coordinates=self.coordinates[kept], sweeps=self.sweeps[kept])
        if self.gains is None or self.references_hz is None:
            return chosen
        return replace(chosen, gains=self.gains[kept], references_hz=self.references_hz[kept])

    def without(self, index: int) -> "Sources":
        return self.only(np.delete(np.arange(len(self)), index))

    def plus(
        self, coordinates: Reals, gains: Complexes | None = None, reference_hz: float = 0.0
    ) -> "Sources":
        more = replace(
            self,
            coordinates=np.vstack([self.coordinates, coordinates]),
            sweeps=np.vstack([self.sweeps, np.zeros(3)]),
        )
        if self.gains is None or self.references_hz is None or gains is None:
            return more
        references_hz = np.append(self.references_hz, reference_hz)
        return replace(more, gains=np.vstack([self.gains, gains]), references_hz=references_hz)

    def respond(self, manifold: Manifold, frequencies_hz: Reals) -> Complexes:
        """The responses, then their slopes by each seen coordinate, (1 + T, F, K, M)."""
        if self.gains is None or self.references_hz is None:
            return respond(manifold, self.coordinates, frequencies_hz[:, None])
        ideal = Manifold(manifold.response.ideal, manifold.frequency_hz, manifold.region)
        offsets_hz = frequencies_hz[:, None] - self.references_hz
        return respond(ideal, self.coordinates, offsets_hz) * self.gains


NO_SOURCES = Sources(np.empty((0, 3)), np.empty((0, 3)))


def respond(manifold: Manifold, coordinates: Reals, frequencies_hz: Reals) -> Complexes:
    """As `Sources.respond`, at frequencies (F, 1), or (F, K) for each source's own."""
    region = manifold.region
    frames = region.frames(coordinates)[: 2 + (ELEVATION in region.seen), None]
    inverse_ranges = coordinates[None, :, INVERSE_RANGE] if INVERSE_RANGE in region.seen else None
    return manifold.response.with_slopes(frames, inverse_ranges, frequencies_hz)
