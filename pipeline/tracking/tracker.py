"""Each window's measurements in, the confirmed tracks out."""

import itertools
import math
from collections.abc import Sequence

from pipeline.estimation.results import Measurement
from pipeline.records import Track
from pipeline.tracking.association import Match, associate
from pipeline.tracking.filter import Sighting
from pipeline.tracking.life_cycle import Target, Timing
from pipeline.tracking.merging import find_merges
from pipeline.tracking.settings import TrackerSettings
from pipeline.tracking.track import describe

_COAST_S = 3.0
_LEAST_COAST_WINDOWS = 10
_WINDOW_S_WITHOUT_RATE = 0.04


class Tracker:
    def __init__(self, settings: TrackerSettings) -> None:
        self._settings = settings
        self._acceleration = math.radians(settings.acceleration_deg_s2)
        self._confirmed: list[Target] = []
        self._tentative: list[Target] = []
        self._ids = itertools.count(1)
        self._centre, self._hop = -math.inf, math.inf

    def update(
        self, measurements: Sequence[Measurement], start: int, end: int, rate_hz: float | None
    ) -> tuple[Track, ...]:
        """Take in the window of samples [start, end), and return the tracks in order of id."""
        timing = self._advance(start, end, rate_hz)
        for target in self._confirmed + self._tentative:
            target.predict(timing, self._acceleration)
        self._expire(timing, grace_s=timing.hop_s)  # after a gap in the stream

        # Confirmed tracks choose first, so that a newcomer cannot starve one.
        sightings = [Sighting(found) for found in measurements if found.significant]
        sightings = [sighting for sighting in sightings if sighting.has_bearing()]
        matches = associate(self._confirmed, sightings)
        for merge in find_merges(self._confirmed, sightings, matches, timing):
            for target in merge.targets:
                target.share()
            sightings.remove(merge.sighting)
        _update(matches, sightings, timing)
        _update(associate(self._tentative, sightings), sightings, timing)

        self._confirm()
        self._expire(timing)
        self._tentative += [Target(sighting, timing) for sighting in sightings]
        return tuple([describe(target, timed=rate_hz is not None) for target in self._confirmed])

    def step(
        self,
        measurements: Sequence[Measurement],
        time_s: float,
        window_s: float,
        *,
        heading_deg: float | None = None,
        scanned: bool = False,
        timed: bool = True,
    ) -> tuple[Track, ...]:
        """Take in the window centred on `time_s`, and return the tracks in order of id."""
        start, length = round((time_s - window_s / 2) * 1e9), round(window_s * 1e9)
        return self.update(measurements, start, start + length, 1e9 if timed else None)

    def _confirm(self) -> None:
        for target in [target for target in self._tentative if target.is_proven()]:
            target.id = next(self._ids)
            self._tentative.remove(target)
            self._confirmed.append(target)

    def _expire(self, timing: Timing, grace_s: float = 0.0) -> None:
        self._confirmed = [t for t in self._confirmed if t.is_alive(timing, grace_s)]
        self._tentative = [t for t in self._tentative if t.is_alive(timing, grace_s)]

    def _advance(self, start: int, end: int, rate_hz: float | None) -> Timing:
        centre = (start + end) / 2
        elapsed, self._centre = centre - self._centre, centre
        if 0 < elapsed < math.inf:
            self._hop = min(self._hop, elapsed)  # longer steps are gaps
            hop = self._hop
        else:
            # Time has begun anew, and nothing links what comes to what was.
            self._confirmed, self._tentative, self._hop = [], [], math.inf
            elapsed = hop = end - start
        sample_s = 1 / rate_hz if rate_hz else _WINDOW_S_WITHOUT_RATE / (end - start)
        window_s = max(end - start, hop) * sample_s
        coast_s = self._settings.coast_s
        if coast_s is None:
            coast_s = max(_COAST_S, _LEAST_COAST_WINDOWS * window_s)
        return Timing(elapsed * sample_s, hop * sample_s, window_s, coast_s)


def _update(matches: Sequence[Match], free: list[Sighting], timing: Timing) -> None:
    """Give each target its sighting if that is still free, and strike it from the list."""
    for target, sighting, innovation, _ in matches:
        if sighting in free:
            free.remove(sighting)
            target.hit(sighting, innovation, timing)
