"""Each window's measurements in, the confirmed tracks out."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from pipeline.estimation.results import Measurement
from pipeline.records import Track
from pipeline.tracking import poles
from pipeline.tracking.association import Match, assign, nearby
from pipeline.tracking.confirmation import CONFIRMING_ODDS, first_score, weigh
from pipeline.tracking.imm import ImmFilter
from pipeline.tracking.innovations import innovations_of
from pipeline.tracking.life_cycle import TENTATIVE, Target, Timing
from pipeline.tracking.merging import find_merges
from pipeline.tracking.motion import FIRST_RATE_STD, Motion
from pipeline.tracking.observations import Observations, direction
from pipeline.tracking.settings import TrackerSettings
from pipeline.tracking.track import describe

_COAST_S = 3.0
_LEAST_COAST_LOOKS = 10
# Compasses lag and a GPS course comes in steps, so each change of heading is this share in doubt.
_TURN_ERROR = 0.5


class Tracker:
    """An IMM filter for each track, global nearest neighbour, and a sequential test to confirm."""

    def __init__(self, settings: TrackerSettings) -> None:
        self._settings = settings
        self._acceleration = math.radians(settings.acceleration_deg_s2)
        self._ids = itertools.count(1)
        self._targets: list[Target] = []
        self._filter = ImmFilter()  # a row for each target
        self._motion = Motion(1.0, 1.0)
        self._time_s, self._hop_s, self._window_s = -math.inf, math.inf, math.nan
        # Tracks are kept in a frame fixed to the world, from which the array has turned this far.
        self._turned = 0.0
        self._heading_deg: float | None = None
        self._scanned = False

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
        """Take in the window centred on `time_s`, and return the tracks in order of id.

        `heading_deg` is the bearing of the array's +x. `scanned` says that each measurement's band
        is its signal's own, and so tells sources apart. Unless `timed`, the times are nominal, and
        rates and ages are not reported.
        """
        timing, turn = self._advance(time_s, window_s), self._turn_to(heading_deg)
        seen = Observations(measurements, self._turned)
        self._keep([target.is_alive(timing) for target in self._targets])
        unexplained = set(range(len(seen)))
        if self._targets:
            self._predict(timing, turn)
            if seen:
                unexplained -= self._correct(seen, timing, scanned, turn)
        if scanned and not self._scanned:
            # Before the scan a track may have been a blend of signals, which no band will continue.
            self._keep([target.resolved_s == time_s for target in self._targets])
        self._scanned = scanned
        if unexplained:
            self._start(seen, sorted(unexplained), timing)
        return self._report(timing, turn / timing.elapsed_s, timed) if self._targets else ()

    def _predict(self, timing: Timing, turn: float) -> None:
        if not self._motion.suits(timing.elapsed_s, timing.look_s):
            self._motion = Motion(timing.elapsed_s, timing.look_s)
        for track, target in enumerate(self._targets):
            if not target.blind and target.is_unresolved(timing):
                target.blind = True
                self._filter.prune(track)
        blind, motion = np.array([target.blind for target in self._targets], int), self._motion
        self._filter.predict(
            motion.switches.take(blind, 0),
            motion.transitions.take(blind, 0),
            motion.process_noises(self._targets, self._acceleration),
        )
        if turn:
            self._filter.covariances[:, :, 0, 0] += (_TURN_ERROR * turn) ** 2

    def _correct(self, seen: Observations, timing: Timing, scanned: bool, turn: float) -> set[int]:
        """Give the tracks their measurements, and return those that were used."""
        targets = self._targets
        matches: list[Match] = []
        pairs = nearby(targets, seen, timing, scanned, turn)
        if pairs[0]:
            innovations = innovations_of(targets, self._filter, seen, pairs, timing)
            matches = assign(targets, seen, pairs, innovations, timing, scanned)
        merged = set()
        if len(matches) < len(targets):
            for merge in find_merges(targets, self._filter, seen, matches, timing, scanned):
                merged.add(merge.measurement)
                for track in merge.tracks:
                    targets[track].seen_s = timing.now_s
            matches = [match for match in matches if match.measurement not in merged]
        if matches:
            if len(matches) < len(pairs[0]):
                innovations = innovations.take(np.array([match.pair for match in matches]))
            self._filter.update([match.track for match in matches], innovations)
            for match in matches:
                target = targets[match.track]
                if target.id == TENTATIVE:
                    weigh(target, targets, seen, match.measurement, timing, scanned)
                target.hit(seen, match.measurement, timing, scanned)
        return merged.union([match.measurement for match in matches])

    def _start(self, seen: Observations, measurements: list[int], timing: Timing) -> None:
        born = [
            Target(seen, index, timing, first_score(seen.measurements[index].log_evidence))
            for index in measurements
        ]
        rate_stds = np.array([target.scales() for target in born]) * FIRST_RATE_STD / timing.look_s
        covariances = np.zeros((len(born), 6, 6))
        covariances[:, :3, :3] = seen.noises[measurements]
        covariances[:, 3:, 3:] = rate_stds[:, None] ** 2 * np.eye(3)
        self._filter.add(np.array([target.state for target in born]), covariances)
        self._targets += born

    def _report(self, timing: Timing, turn_rate: float, timed: bool) -> tuple[Track, ...]:
        states, covariances = self._filter.estimates()
        if polar := [track for track, target in enumerate(self._targets) if target.polar]:
            states[polar], covariances[polar] = poles.exchanged(states[polar], covariances[polar])
        diagonals = abs(covariances.diagonal(0, 1, 2)[:, :3])
        rows = zip(self._targets, states.tolist(), diagonals.tolist(), strict=True)
        tracks = []
        for track, (target, state, variances) in enumerate(rows):
            azimuth, elevation, inverse_range, across, up, radial = target.state = state
            closing = radial / (abs(inverse_range) + 4 * math.sqrt(variances[2]) + 1e-12)
            target.direction = direction(azimuth, elevation)
            target.speed = math.hypot(across * math.cos(elevation), up, closing)
            if abs(elevation) < poles.LEAVE if target.polar else abs(elevation) > poles.ENTER:
                self._exchange(track)
            if target.id == TENTATIVE and target.score >= CONFIRMING_ODDS:
                target.id = next(self._ids)
            if target.id != TENTATIVE and not target.has_expired(timing):
                tracks.append(
                    describe(target, variances, timing.now_s, self._turned, turn_rate, timed)
                )
        return tuple(sorted(tracks, key=lambda track: track.id))

    def _exchange(self, track: int) -> None:
        target, motions = self._targets[track], self._filter
        if max(target.measured_variances[:2]) < math.inf:
            target.polar = not target.polar
            motions.states[track], motions.covariances[track] = poles.exchanged(
                motions.states[track], motions.covariances[track]
            )
            azimuths = motions.states[track, :, 0]
            azimuths[:] = np.unwrap(azimuths)  # the modes are averaged, so must agree on the turn

    def _keep(self, alive: list[bool]) -> None:
        if not all(alive):
            kept = [track for track, lives in enumerate(alive) if lives]
            self._targets = [self._targets[track] for track in kept]
            self._filter.keep(kept)

    def _advance(self, time_s: float, window_s: float) -> Timing:
        elapsed_s, self._time_s = time_s - self._time_s, time_s
        if not 0 < elapsed_s < math.inf:
            # Time has begun anew, and nothing links what comes to what was.
            self._keep([False] * len(self._targets))
            self._hop_s = math.inf
            elapsed_s = hop_s = window_s
        else:
            if not math.isclose(window_s, self._window_s, rel_tol=1e-3):
                self._hop_s = math.inf  # until the new hop shows
            hop_s = self._hop_s = min(self._hop_s, elapsed_s)  # longer steps are gaps
        self._window_s = window_s
        look_s, coast_s = max(window_s, hop_s), self._settings.coast_s
        if coast_s is None:
            coast_s = max(_COAST_S, _LEAST_COAST_LOOKS * look_s)
        return Timing(time_s, elapsed_s, hop_s, look_s, coast_s)

    def _turn_to(self, heading_deg: float | None) -> float:
        """How far azimuths rose since the last window. With no heading, the array stands still."""
        last_deg, self._heading_deg = self._heading_deg, heading_deg
        if heading_deg is None or last_deg is None:
            return 0.0
        turn = math.radians(math.remainder(heading_deg - last_deg, 360))
        self._turned += turn
        return turn
