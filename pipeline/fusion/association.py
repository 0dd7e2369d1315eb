"""Which of the hypotheses are emitters: the best set that uses each bearing about once.

This is the S-dimensional assignment problem, solved greedily and then improved by exchanges. A
false crossing borrows its bearings from real emitters, so it loses to them together even where it
beats each alone.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from pipeline.fusion.bearings import BEARING, ELEVATION, Bearings, bands_match, wrap
from pipeline.fusion.hypotheses import BARE_EVIDENCE, GATE, HEARING_ODDS, NONE, Crossing, Hypotheses
from pipeline.model.types import Indices, Mask, Reals

_SILENCE = math.log(1 + HEARING_ODDS)  # the price of each further station that could have seen it
# Evidence is in natural logarithms of odds.
_CLEAR_LEAD = math.log(7)  # over a rival: what an error of two standard deviations costs
_CONVINCING = math.log(20)
_CONTINUITY = 0.25  # for each unit of familiarity, of which a station's own track has about 2
_DIRECT_PER_DB = math.log(10) / 10  # the odds of being the direct path go with the power
_EXCHANGES = 12
_REMEMBERED_UPDATES = 8

Familiarity = Callable[[Indices], Reals]


class Standing(IntEnum):
    """How far a newcomer is believed. The value is how often it must be seen to get an id."""

    CONVINCING = 1  # three or more stations agree, none dissents, and there is no close rival
    LIKELY = 2  # no station dissents, or it is the best explanation of its band
    POSSIBLE = 4
    DOUBTFUL = 10**9


@dataclass(frozen=True, eq=False)
class Assignment:
    members: Indices  # a row of the bearings for each station, or NONE
    point: Reals
    standing: Standing
    is_ambiguous: bool  # its bearings cross elsewhere just as well
    shift: Reals  # from the point to the mean of its variants
    spread: Reals  # (3, 3), of those variants


class EvidenceAverage:
    """The recent evidence of each set of tracks: noise lets a false crossing win only briefly."""

    def __init__(self) -> None:
        self._averages: dict[frozenset[int], tuple[float, int]] = {}

    def apply(self, sets: Hypotheses, bearings: Bearings) -> Hypotheses:
        tracks = np.where(sets.members == NONE, NONE, bearings.track[sets.members]).tolist()
        before, self._averages, evidence = self._averages, {}, sets.evidence.tolist()
        for index, key in enumerate(map(frozenset, tracks)):
            if 0 not in key:  # Detections have no past.
                average, count = before.get(key, (0.0, 0))
                count = min(count + 1, _REMEMBERED_UPDATES)
                evidence[index] = average + (evidence[index] - average) / count
                self._averages[key] = evidence[index], count
        return replace(sets, evidence=np.array(evidence))


def associate(crossing: Crossing, sets: Hypotheses, familiarity: Familiarity) -> list[Assignment]:
    """Best first. `familiarity` is above 0 for members like those of an emitter being followed."""
    packing = _Packing(crossing, sets, familiarity)
    chosen = packing.chosen
    if packing.taken(chosen).sum() < packing.sizes[chosen].sum():
        sets = sets.extended(crossing.shared_out(sets[chosen]))
        packing = _Packing(crossing, sets, familiarity)
    return [_judge(crossing, sets, packing, rank) for rank in range(len(packing.chosen))]


def _judge(crossing: Crossing, sets: Hypotheses, packing: "_Packing", rank: int) -> Assignment:
    index, better = packing.chosen[rank], packing.chosen[:rank]
    one, size = sets[index], packing.sizes[index]
    shared = int(packing.taken(better)[one.members].sum())
    hearing = crossing.hearing(one.band)
    further = hearing - shared - min(size - shared, 2)
    evidence = float(_own_worth(one.evidence, size, shared)) - _SILENCE * further
    neighbours = sets[better][bands_match(one.band, sets.band[better])]
    is_ambiguous = bool(size <= 2 and packing.has_rival(index))
    is_unanimous = size - shared == hearing
    # Something sends on a band that stations hear. Only a second emitter there needs proof.
    if is_ambiguous or (
        len(neighbours) and (evidence <= 0 or _is_ground_image(crossing.bearings, one, neighbours))
    ):
        standing = Standing.DOUBTFUL
    elif is_unanimous and evidence > _CONVINCING and index not in packing.contested:
        standing = Standing.CONVINCING
    else:
        standing = Standing.LIKELY if is_unanimous or not len(neighbours) else Standing.POSSIBLE
    blur = _blur(crossing.bearings, one, sets[packing.variants(index)])
    return Assignment(one.members, one.points, standing, is_ambiguous, *blur)


def _blur(bearings: Bearings, one: Hypotheses, variants: Hypotheses) -> tuple[Reals, Reals]:
    """The mean and spread of the variants' offsets, by their odds (Bayesian model averaging).

    Among echoes, several bearings of a station may fit.
    """
    log_odds = variants.evidence + _directness(bearings, variants)
    weights = np.exp(np.maximum(log_odds - log_odds.max(), -50))
    offsets = variants.points - one.points
    shift = np.average(offsets, 0, weights)
    return shift, (offsets - shift).T * (weights / weights.sum()) @ (offsets - shift)


def _directness(bearings: Bearings, sets: Hypotheses) -> Reals:
    """The log odds that their bearings are direct paths, against each station's strongest."""
    rivals = bearings.station[:, None] == bearings.station
    rivals &= bands_match(bearings.band[:, None], bearings.band)
    below_db = bearings.snr_db - np.where(rivals, bearings.snr_db, -np.inf).max(1)
    return _DIRECT_PER_DB * np.append(below_db, 0.0)[sets.members].sum(1)  # NONE takes the last


def _own_worth(worth: Reals, sizes: Indices, shared: Indices | int) -> Reals:
    """What hypotheses add when some of their bearings are taken.

    They may share a minority, as a station sees two emitters in line as one. Those add nothing.
    """
    own = sizes - shared
    reduced = BARE_EVIDENCE + (worth - BARE_EVIDENCE) * (own - 2) / np.maximum(sizes - 2, 1)
    return np.where(shared == 0, worth, np.where(own > shared, np.minimum(reduced, worth), 0.0))


def _is_ground_image(bearings: Bearings, one: Hypotheses, better: Hypotheses) -> bool:
    """Whether half its stations see it straight below a better emitter, as a floor mirrors it."""
    own, others = bearings[one.members], bearings[better.members]
    turn = wrap(own.value[..., BEARING] - others.value[..., BEARING])
    is_in_line = turn**2 < GATE**2 * (own.variance + others.variance)[..., BEARING]
    is_below = (own.measured & (own.value < others.value))[..., ELEVATION]
    votes = np.sum(is_in_line & is_below & (one.members != NONE) & (better.members != NONE), -1)
    return bool(np.any(votes >= max(2, np.sum(one.members != NONE) / 2)))


class _Packing:
    """`chosen` is the best set found. Nearly as good a set lacks those that are `contested`."""

    def __init__(self, crossing: Crossing, sets: Hypotheses, familiarity: Familiarity) -> None:
        self._members, self._evidence = sets.members, sets.evidence
        self._bearing_count = len(crossing.bearings)
        self._bonus = _CONTINUITY * familiarity(sets.members)
        self._worth = sets.evidence + self._bonus
        # A wall's image crosses as well as its emitter does, but is weaker at every station.
        self._merit = self._worth + _directness(crossing.bearings, sets)
        self.sizes = np.sum(sets.members != NONE, 1)
        self.chosen = self._filled([])
        tried = [(self._total(self.chosen), self.chosen)]
        others = [h for h in np.argsort(-self._worth).tolist() if h not in self.chosen]
        for index in others[:_EXCHANGES]:
            is_clear = ~self.taken([index])[self._members[self.chosen]].any(1)
            trial = self._filled([index, *np.array(self.chosen)[is_clear].tolist()])
            tried.append((self._total(trial), trial))
            self.chosen = max(tried)[1]
        close = [trial for total, trial in tried if total > max(tried)[0] - _CLEAR_LEAD]
        self.contested = {h for h in self.chosen if any(h not in trial for trial in close)}

    def taken(self, chosen: list[int]) -> Mask:
        """By row of the bearings. The last entry, for NONE, is False."""
        taken = np.zeros(self._bearing_count + 1, bool)
        taken[self._members[chosen]] = True
        taken[NONE] = False
        return taken

    def has_rival(self, index: int) -> bool:
        """Whether a newcomer's bearing has another partner, about as good and still free."""
        if self._bonus[index]:
            return False
        sure = [h for h in self.chosen if self._bonus[h] or self.sizes[h] > 2]
        common = self.taken([index])[self._members].sum(1)
        overlaps = (common > 0) & (common < np.minimum(self.sizes, self.sizes[index]))
        is_free = ~self.taken(sure)[self._members].any(1)
        is_close = self._evidence > self._evidence[index] - _CLEAR_LEAD
        return bool((overlaps & is_free & is_close).any())

    def variants(self, index: int) -> Mask:
        """It, and those nearly as good that swap a minority of its bearings for unclaimed ones."""
        others = [h for h in self.chosen if h != index]
        claimed = self.taken([h for h in others if self._bonus[h] or h not in self.contested])
        is_own, members = self.taken([index]), self._members
        is_variant = ((members == NONE) == (members[index] == NONE)).all(1)
        is_variant &= 2 * is_own[members].sum(1) > self.sizes[index]
        is_variant &= ~(claimed & ~is_own)[members].any(1)
        return is_variant & (self._evidence > self._evidence[index] - _CONVINCING)

    def _filled(self, chosen: list[int]) -> list[int]:
        """With whatever adds most, until nothing adds anything; best first."""
        while True:
            gains = _own_worth(self._worth, self.sizes, self.taken(chosen)[self._members].sum(1))
            if gains.max(initial=0.0) <= 0:
                return sorted(chosen, key=lambda h: -self._merit[h])
            chosen = [*chosen, int(gains.argmax())]

    def _total(self, chosen: list[int]) -> float:
        members = self._members[chosen]
        is_taken_before = np.tri(len(chosen), k=-1, dtype=bool)[..., None] & (
            members[:, None] == members
        )
        shared = np.sum(is_taken_before.any(1) & (members != NONE), 1)
        return float(_own_worth(self._worth[chosen], self.sizes[chosen], shared).sum())
