"""Each window's measurements in, the confirmed tracks out."""

import itertools
import math
from collections.abc import Sequence

from pipeline.estimation.results import Measurement
from pipeline.tracking.association import associate
from pipeline.tracking.filter import Sighting
from pipeline.tracking.life_cycle import Target, Timing
from pipeline.tracking.merging import find_merges
from pipeline.tracking.settings import TrackerSettings
from pipeline.tracking.track import Track, describe

_COAST_S = 3.0
_LEAST_COAST_WINDOWS = 10
_WINDOW_S_WITHOUT_RATE = 0.04


class Tracker:
    def __init__(self, settings: TrackerSettings) -> None:
        self._settings = settings
        self._acceleration = math.radians(settings.acceleration_deg_s2)
        self._targets: list[Target] = []
        self._ids = itertools.count(1)
        self._centre, self._hop = -math.inf, math.inf

    def update(
        self, measurements: Sequence[Measurement], start: int, end: int, rate_hz: float | None
    ) -> tuple[Track, ...]:
        """Take in the window of samples [start, end), and return the tracks in order of id."""
        timing = self._advance(start, end, rate_hz)
        for target in self._targets:
            target.predict(timing, self._acceleration)
        targets = [target for target in self._targets if target.is_alive(timing, timing.hop_s)]
        confirmed = [target for target in targets if target.id is not None]
        tentative = [target for target in targets if target.id is None]
        sightings = [sighting for sighting in map(Sighting, measurements) if sighting.has_bearing()]

        # Confirmed tracks choose first, so that a newcomer cannot starve one.
        matches = associate(confirmed, sightings)
        if len(matches) < len(confirmed):
            sharers = [target for target in confirmed if target.may_share(timing)]
            for merge in find_merges(sharers, sightings, matches):
                for target in merge.targets:
                    target.share()
                matches = [match for match in matches if match.sighting is not merge.sighting]
                sightings.remove(merge.sighting)
        if tentative:
            taken = {match.sighting for match in matches}
            matches += associate(tentative, [s for s in sightings if s not in taken])

        for match in matches:
            match.target.hit(match.sighting, match.innovation, timing)
            sightings.remove(match.sighting)
        for target in tentative:
            if target.is_proven():
                target.id = next(self._ids)
                confirmed.append(target)
        self._targets = [
            *(target for target in confirmed if target.is_alive(timing)),
            *(target for target in tentative if target.id is None),
            *(Target(sighting, timing) for sighting in sightings),
        ]
        timed = rate_hz is not None
        return tuple([describe(t.id, t, timed) for t in self._targets if t.id is not None])

    def _advance(self, start: int, end: int, rate_hz: float | None) -> Timing:
        centre = (start + end) / 2
        elapsed, self._centre = centre - self._centre, centre
        if 0 < elapsed < math.inf:
            self._hop = min(self._hop, elapsed)  # longer steps are gaps
            hop = self._hop
        else:
            # Time has begun anew, and nothing links what comes to what was.
            self._targets, self._hop = [], math.inf
            elapsed = hop = end - start
        sample_s = 1 / rate_hz if rate_hz else _WINDOW_S_WITHOUT_RATE / (end - start)
        window_s = max(end - start, hop) * sample_s
        coast_s = self._settings.coast_s
        if coast_s is None:
            coast_s = max(_COAST_S, _LEAST_COAST_WINDOWS * window_s)
        return Timing(elapsed * sample_s, hop * sample_s, window_s, coast_s)
