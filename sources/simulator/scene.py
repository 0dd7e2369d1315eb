"""What is in a scene, and where it is at any time."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from pipeline.model.places import (
    AZIMUTH,
    INVERSE_RANGE,
    about_origin,
    directions,
    places_of,
    wrap_angle,
)
from pipeline.model.pose import Pose
from pipeline.model.response import Response, Wave
from pipeline.model.types import Complexes, Mask, Reals
from pipeline.records import TruePosition

Modulation = Literal["noise", "carrier", "fm", "qpsk"]

# Keeps a path that runs through the origin from having no direction there.
_NUDGE_M = np.array([1e-12, 0.0, 0.0])


@dataclass(frozen=True, eq=False)
class Station:
    """An array at `position_m` (3,), whose +x is `turn` radians to the left of the scene's."""

    name: str
    position_m: Reals
    turn: float
    pose: Pose

    def sees(self, places: Reals) -> Reals:
        seen = about_origin(places, _NUDGE_M - self.position_m)
        seen[:, AZIMUTH] = wrap_angle(seen[:, AZIMUTH] - self.turn)
        return seen


@dataclass(frozen=True, eq=False)
class Route:
    """Waypoints (N, 3), which are places or else Cartesian points, passed at `times_s` (N,)."""

    times_s: Reals
    waypoints: Reals
    cartesian: bool = False
    repeat: bool = False
    ease: bool = False
    station: Station | None = None  # from which it is seen, in place of the origin

    def places(self, times_s: Reals) -> Reals:
        """Where the route is at each time, (T, 3). Outside its times it rests at an end."""
        first, last = self.times_s[0], self.times_s[-1]
        if self.repeat:
            times_s = first + (times_s - first) % (last - first)
        legs = np.arange(len(self.times_s))
        progress = np.interp(times_s, self.times_s, legs)
        if self.ease:
            fraction, leg = np.modf(progress)
            progress = leg + np.sin(np.pi / 2 * fraction) ** 2
        rows = np.column_stack([np.interp(progress, legs, column) for column in self.waypoints.T])
        return self._seen(places_of(rows + _NUDGE_M) if self.cartesian else rows)

    def nearest_inverse_range(self) -> float:
        places = self._seen(places_of(self.waypoints) if self.cartesian else self.waypoints)
        return float(places[:, INVERSE_RANGE].max())

    def _seen(self, places: Reals) -> Reals:
        return self.station.sees(places) if self.station else places


@dataclass(frozen=True)
class Emission:
    """What a source sends. Its SNR is against the noise within its bandwidth."""

    bandwidth_hz: float
    offset_hz: float = 0.0  # of its centre from the carrier
    modulation: Modulation = "noise"


@dataclass(frozen=True, eq=False)
class Emitter:
    """A source that is on from `appears_s` until `vanishes_s`, and again `every_s` later.

    Without a `signal` it is white, and reaches each element with a phase in place of a delay.
    """

    route: Route
    snr_db: float = 0.0
    appears_s: float = 0.0
    vanishes_s: float = math.inf
    every_s: float = math.inf
    signal: Emission | None = None

    def is_on(self, times_s: Reals) -> Mask:
        since = times_s - self.appears_s
        if self.every_s == math.inf:
            return (since >= 0) & (since < self.vanishes_s - self.appears_s)
        return (since >= 0) & (np.abs(since) % self.every_s < self.vanishes_s - self.appears_s)


@dataclass(frozen=True, eq=False)
class Scene:
    """An array and the sources around it. The noise has unit power in each channel."""

    positions_m: Reals
    carrier_hz: float
    rate_hz: float
    wave_speed_m_s: float
    emitters: tuple[Emitter, ...]
    duration_s: float | None = None
    seed: int = 0
    wavefront: Wave = "spherical"
    spreading: bool = False
    correlation: float = 0.0
    gain_error_db: float = 0.0
    phase_error_deg: float = 0.0
    measured: Response | None = None  # in place of ideal elements
    receiver_gains: Complexes | None = None  # (M,), of the signals and the noise alike
    stations: tuple[Station, ...] = ()
    pose: Pose | None = None
    warnings: tuple[str, ...] = ()

    @cached_property
    def response(self) -> Response:
        ideal = Response(self.positions_m, self.wave_speed_m_s)
        return (self.measured or ideal).with_wave(self.wavefront)

    def path_gains(self, route: Route, places: Reals) -> Reals:
        """With spreading, the amplitude at each element from places on a route, (T, M)."""
        if not (self.spreading and (nearest := route.nearest_inverse_range())):
            return np.ones((len(places), len(self.positions_m)))
        inverse_range = places[:, INVERSE_RANGE:]
        # 1/r has no meaning within a radian of the element, so the amplitude stops there.
        closest = inverse_range * self.wavelength_m / (2 * np.pi)
        stretch = 1 - inverse_range * self.response.leads_m(places)
        return inverse_range / nearest / np.maximum(stretch, closest)

    @property
    def wavelength_m(self) -> float:
        return self.wave_speed_m_s / self.carrier_hz

    def places(self, time_s: float = 0.0) -> Reals:
        """Every source's place at one time, whether it is on or not, (K, 3)."""
        times_s = np.array([time_s])
        return np.reshape([emitter.route.places(times_s) for emitter in self.emitters], (-1, 3))

    def truths(self, times_s: Reals) -> list[tuple[TruePosition, ...]]:
        """At each time, the sources that are on, numbered from 1 in the scene's order."""
        truths: list[list[TruePosition]] = [[] for _ in times_s]
        for number, emitter in enumerate(self.emitters, start=1):
            places = emitter.route.places(times_s)
            # Going by way of the direction brings a route that crosses the zenith back in range.
            azimuths, elevations, _ = places_of(directions(places)).T
            angles_deg = np.degrees([wrap_angle(azimuths), elevations]).round(12).T.tolist()
            inverse_ranges = places[:, INVERSE_RANGE].tolist()
            signal = emitter.signal
            band = (self.carrier_hz + signal.offset_hz, signal.bandwidth_hz) if signal else ()
            for index in np.flatnonzero(emitter.is_on(times_s)):
                (azimuth, elevation), inverse = angles_deg[index], inverse_ranges[index]
                range_m = 1 / inverse if inverse else None
                truths[index].append(TruePosition(number, azimuth, elevation, range_m, *band))
        return [tuple(truth) for truth in truths]
