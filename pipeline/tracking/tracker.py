"""Each window's measurements in, the confirmed tracks out."""

import itertools
import math
from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from pipeline.estimation.results import Measurement
from pipeline.records import Track
from pipeline.tracking import poles
from pipeline.tracking.association import assign, nearby
from pipeline.tracking.confirmation import CONFIRMING_ODDS, first_score, weigh
from pipeline.tracking.imm import ImmFilter
from pipeline.tracking.innovations import innovations_of
from pipeline.tracking.life_cycle import ROUNDING, TENTATIVE, Epoch, Target
from pipeline.tracking.merging import find_merges
from pipeline.tracking.motion import FIRST_RATE_STD, motion_over
from pipeline.tracking.observations import Observation, errors_of
from pipeline.tracking.settings import TrackerSettings
from pipeline.tracking.track import describe

_COAST_S = 3.0
_LEAST_COAST_LOOKS = 10
# Compasses lag and a GPS course comes in steps, so each change of heading is this share in doubt.
_TURN_ERROR = 0.5
# Windows this far apart weigh all snapshots much alike, so those between add nothing to a filter.
_LONGEST_REST_LOOKS = 1 / 3


class Tracker:
    """An IMM filter for each track, global nearest neighbour, and a sequential test to confirm."""

    def __init__(self, settings: TrackerSettings) -> None:
        self._settings = settings
        self._acceleration = math.radians(settings.acceleration_deg_s2)
        self._ids = itertools.count(1)
        self._targets: list[Target] = []
        self._filter = ImmFilter()  # a row for each target
        self._filtered = Epoch(-math.inf, 0, 0, 0, 0, 0, 0, False)  # the filter's latest
        self._time_s, self._hop_s, self._window_s = -math.inf, math.inf, math.nan
        # Tracks are kept in a frame fixed to the world, from which the array has turned this far.
        self._turned = 0.0
        self._heading_deg: float | None = None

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
        epoch = self._advance(time_s, window_s, self._turn_to(heading_deg), scanned)
        observations = [Observation(found, self._turned) for found in measurements]
        observations = [seen for seen in observations if seen.can_feed_a_track]
        if not self._is_foreseen(observations, epoch):
            self._take_in(observations, epoch)
        return tuple(
            describe(target, epoch, self._filtered.now_s, self._turned, timed)
            for target in sorted(self._targets, key=attrgetter("id"))
            if target.id != TENTATIVE and not target.has_expired(epoch)
        )

    def _is_foreseen(self, observations: list[Observation], epoch: Epoch) -> bool:
        """Whether the window is nearly the filter's latest, and shows just what that predicts."""
        rest_s = min(_LONGEST_REST_LOOKS * epoch.look_s, epoch.coast_s)  # or tracks would expire
        if epoch.elapsed_s + epoch.hop_s > rest_s * (1 + ROUNDING) or epoch.turn or epoch.scanned:
            return False
        in_view = [target for target in self._targets if target.seen_s == self._filtered.now_s]
        in_view.sort(key=lambda target: math.remainder(target.state[0], math.tau))
        by_azimuth = sorted(observations, key=lambda seen: math.remainder(seen.place[0], math.tau))
        return len(in_view) == len(observations) and all(
            map(Target.foresees, in_view, by_azimuth, itertools.repeat(epoch))
        )

    def _take_in(self, observations: list[Observation], epoch: Epoch) -> None:
        self._keep([target for target in self._targets if target.is_alive(epoch)])
        if self._targets:
            self._predict(epoch)
            observations = self._correct(observations, epoch)
        if epoch.scanned and not self._filtered.scanned:
            # Before the scan a track may have been a blend of signals, which no band will continue.
            self._keep([target for target in self._targets if target.resolved_s == epoch.now_s])
        if observations:
            self._start(observations, epoch)
        if self._targets:
            self._estimate()
        self._filtered = epoch

    def _predict(self, epoch: Epoch) -> None:
        for target in self._targets:
            if not target.blind and target.is_unresolved(epoch):
                target.blind = True
                self._filter.prune(target.row)
        # Rounded, so that equal steps share one model.
        motion = motion_over(round(epoch.elapsed_s / epoch.look_s, 9), epoch.look_s)
        self._filter.predict(*motion.of(self._targets, self._acceleration))
        if epoch.turn:
            self._filter.covariances[:, :, 0, 0] += (_TURN_ERROR * epoch.turn) ** 2

    def _correct(self, observations: list[Observation], epoch: Epoch) -> list[Observation]:
        """Give the tracks their measurements, and return those that are left."""
        targets, matches, merges = self._targets, [], {}
        if pairs := nearby(targets, observations, epoch):
            innovations = innovations_of(pairs, self._filter, epoch)
            matches = assign(pairs, innovations, epoch)
        if len(matches) < len(targets):
            merges = find_merges(targets, observations, matches, self._filter, epoch)
            for target in itertools.chain(*merges.values()):
                target.seen_s = epoch.now_s
            matches = [match for match in matches if match.seen not in merges]
        if matches:
            if len(matches) < len(pairs):
                innovations = innovations.take([match.pair for match in matches])
            self._filter.update([match.target.row for match in matches], innovations)
        for target, seen, _, _ in matches:
            if target.id == TENTATIVE:
                weigh(target, seen, targets, epoch)
                if target.score >= CONFIRMING_ODDS:
                    target.id = next(self._ids)
            target.hit(seen, epoch)
        used = {match.seen for match in matches}.union(merges)
        return [seen for seen in observations if seen not in used]

    def _start(self, observations: list[Observation], epoch: Epoch) -> None:
        born = [
            Target(row, seen, epoch, first_score(seen))
            for row, seen in enumerate(observations, len(self._targets))
        ]
        rate_stds = np.array([target.scales() for target in born]) * FIRST_RATE_STD / epoch.look_s
        covariances = np.zeros((len(born), 6, 6))
        covariances[:, :3, :3] = errors_of(observations)[0]
        covariances[:, 3:, 3:] = rate_stds[:, None] ** 2 * np.eye(3)
        self._filter.add(np.array([target.state for target in born]), covariances)
        self._targets += born

    def _estimate(self) -> None:
        states, covariances = self._filter.estimates()
        if polar := [target.row for target in self._targets if target.polar]:
            states[polar], covariances[polar] = poles.exchanged(states[polar], covariances[polar])
        variances = abs(covariances.diagonal(0, 1, 2)[:, :3]).tolist()
        for target, state in zip(self._targets, states.tolist(), strict=True):
            target.move_to(state, variances[target.row])
            if abs(state[1]) < poles.LEAVE if target.polar else abs(state[1]) > poles.ENTER:
                self._exchange(target)

    def _exchange(self, target: Target) -> None:
        if max(target.measured_variances[:2]) < math.inf:
            target.polar = not target.polar
            row = target.row
            states, covariances = self._filter.states[row], self._filter.covariances[row]
            states[:], covariances[:] = poles.exchanged(states, covariances)
            states[:, 0] = np.unwrap(states[:, 0])  # the modes are averaged, so must agree

    def _keep(self, targets: list[Target]) -> None:
        if len(targets) < len(self._targets):
            self._filter.keep([target.row for target in targets])
            self._targets = targets
            for row, target in enumerate(targets):
                target.row = row

    def _advance(self, time_s: float, window_s: float, turn: float, scanned: bool) -> Epoch:
        step_s, elapsed_s = time_s - self._time_s, time_s - self._filtered.now_s
        if not 0 < step_s < math.inf:
            # Time has begun anew, and nothing links what comes to what was.
            self._keep([])
            self._hop_s = math.inf
            step_s = elapsed_s = hop_s = window_s
        else:
            if not math.isclose(window_s, self._window_s, rel_tol=1e-3):
                self._hop_s = math.inf  # until the new hop shows
            hop_s = self._hop_s = min(self._hop_s, step_s)  # longer steps are gaps
        self._time_s, self._window_s = time_s, window_s
        look_s, coast_s = max(window_s, hop_s), self._settings.coast_s
        if coast_s is None:
            coast_s = max(_COAST_S, _LEAST_COAST_LOOKS * look_s)
        return Epoch(time_s, elapsed_s, hop_s, look_s, coast_s, turn, turn / step_s, scanned)

    def _turn_to(self, heading_deg: float | None) -> float:
        """How far azimuths rose since the last window. With no heading, the array stands still."""
        last_deg, self._heading_deg = self._heading_deg, heading_deg
        if heading_deg is None or last_deg is None:
            return 0.0
        turn = math.radians(math.remainder(heading_deg - last_deg, 360))
        self._turned += turn
        return turn
