"""Measurements made up without an estimator, whose errors overlap as their windows do."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from pipeline.estimation.results import Measurement
from pipeline.tracking.settings import TrackerSettings
from pipeline.tracking.tracker import Tracker

WINDOW = 4096
RATE_HZ = 102_400.0  # a window of 40 ms


@dataclass(frozen=True)
class Seen:
    """A source as the array would report it without noise. None is not measured."""

    azimuth_deg: float
    elevation_deg: float | None = None
    inverse_range: float | None = None
    std_deg: float = 0.1
    inverse_range_std: float = 0.002
    snr_db: float | None = 0.0
    frequency_hz: float | None = None
    bandwidth_hz: float | None = None
    lasting_deg: float = 0.0  # of the azimuth
    log_evidence: float = math.inf

    def measurement(self, errors=(0.0, 0.0, 0.0)):
        std = math.radians(self.std_deg)
        azimuth, elevation = np.radians([self.azimuth_deg, self.elevation_deg or 0.0])
        place = [azimuth + std * errors[0], elevation, 0.0]
        variances = [std**2, math.inf, math.inf]
        if self.elevation_deg is not None:
            across = np.array([-math.sin(azimuth), math.cos(azimuth), 0.0])
            toward = direction(self.azimuth_deg, self.elevation_deg)
            up = direction(self.azimuth_deg, self.elevation_deg + 90)
            x, y, z = toward + std * (errors[0] * across + errors[1] * up)
            place[:2] = math.atan2(y, x), math.atan2(z, math.hypot(x, y))
            variances[:2] = (std / math.cos(place[1])) ** 2, std**2
        if self.inverse_range is not None:
            place[2] = self.inverse_range + self.inverse_range_std * errors[2]
            variances[2] = self.inverse_range_std**2
        place[0] = math.remainder(place[0], math.tau)
        lasting = np.diag([math.radians(self.lasting_deg) ** 2, 0, 0])
        return Measurement(
            np.array(place),
            np.diag(variances) + lasting,
            self.snr_db,
            frequency_hz=self.frequency_hz,
            bandwidth_hz=self.bandwidth_hz,
            lasting_covariance=lasting,
            log_evidence=self.log_evidence,
        )


def direction(azimuth_deg, elevation_deg):
    azimuth, elevation = math.radians(azimuth_deg), math.radians(elevation_deg)
    level = math.cos(elevation)
    return np.array([level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation)])


def follow(
    story,
    seconds,
    *,
    seed=0,
    overlap=4,
    rate_hz=RATE_HZ,
    timed=True,
    heading=None,
    scanned=False,
    **settings,
):
    """Yield (time, measurements, tracks) for each window. `story(time)` lists what is `Seen`."""
    tracker, random = Tracker(TrackerSettings(**settings)), np.random.default_rng(seed)
    hops = deque(random.standard_normal((overlap, 50, 3)), maxlen=overlap)
    for start in range(0, round(seconds * rate_hz), WINDOW // overlap):
        hops.append(random.standard_normal((50, 3)))
        errors = sum(hops) / math.sqrt(overlap)
        time_s = (start + WINDOW / 2) / rate_hz
        found = [seen.measurement(row) for seen, row in zip(story(time_s), errors, strict=False)]
        tracks = tracker.step(
            found,
            time_s,
            WINDOW / rate_hz,
            heading_deg=heading(time_s) if heading else None,
            scanned=scanned,
            timed=timed,
        )
        yield time_s, found, tracks


def ids_of(windows):
    return {track.id for *_, tracks in windows for track in tracks}
