"""Which of the hypotheses are emitters: the best set that uses each bearing about once.

This is the S-dimensional assignment problem, solved greedily and then improved by exchanges. A
false crossing borrows its bearings from real emitters, so it loses to them together even where it
beats each alone.
"""

import math
from dataclasses import dataclass

import numpy as np

from pipeline.fusion.bearings import Flags, Indices, bands_match
from pipeline.fusion.hypotheses import BARE_EVIDENCE, HEARING_ODDS, NONE, Crossing, Hypotheses
from pipeline.model.types import Reals

_SILENCE = math.log(1 + HEARING_ODDS)  # the price of each further station that could have seen it
_CLEAR_LEAD = 2.0  # over a rival, for a crossing that no third station checks
_CONVINCING = 3.0  # odds of 20 to 1


@dataclass(frozen=True)
class Choice:
    index: int  # of the hypothesis
    is_credible: bool  # as a new emitter
    is_convincing: bool  # so much so that it need not be seen again first
    is_ambiguous: bool  # its bearings cross elsewhere just as well


def associate(crossing: Crossing, sets: Hypotheses, bonus: Reals, is_known: Flags) -> list[Choice]:
    """Best first. `bonus` favours the hypotheses that resemble an emitter already followed."""
    packing = _Packing(crossing, sets, bonus)
    chosen = packing.best()
    choices: list[Choice] = []
    for rank, index in enumerate(chosen):
        members = sets.members[index][sets.members[index] != NONE]
        taken = packing.taken(chosen[:rank])
        own = len(members) - int(taken[members].sum())
        hearing = crossing.hearing(sets.band[index])
        further = hearing - (len(members) - own) - min(own, 2)
        evidence = packing.gains(taken)[index] - bonus[index] - _SILENCE * further
        # Something sends on a band that stations hear. Only a second emitter there needs proof.
        is_first = not bands_match(sets.band[index], sets.band[chosen[:rank]]).any()
        is_ambiguous = False
        if len(members) <= 2 and not is_known[index]:
            sure = [h for h in chosen if h != index and (is_known[h] or packing.sizes[h] > 2)]
            is_ambiguous = packing.has_rival(index, packing.taken(sure))
        is_credible = not is_ambiguous and (is_first or evidence > 0)
        is_convincing = is_credible and own == hearing and evidence > _CONVINCING
        choices.append(Choice(index, is_credible, is_convincing, is_ambiguous))
    return choices


class _Packing:
    def __init__(self, crossing: Crossing, sets: Hypotheses, bonus: Reals) -> None:
        self._members, self._present = sets.members, sets.members != NONE
        self._worth, self._evidence = sets.evidence + bonus, sets.evidence
        self.sizes = self._present.sum(1)
        self._bearing_count = len(crossing.bearings)

    def taken(self, chosen: list[int]) -> Flags:
        taken = np.zeros(self._bearing_count + 1, bool)
        taken[self._members[chosen]] = True
        taken[NONE] = False
        return taken

    def gains(self, taken: Flags, rows: Indices | slice = slice(None)) -> Reals:
        """What each hypothesis would add.

        It may share a minority of its bearings, as a station sees two emitters in line as one. The
        shared ones bring no evidence.
        """
        shared, sizes = taken[self._members[rows]].sum(1), self.sizes[rows]
        worth, own = self._worth[rows], sizes - shared
        reduced = BARE_EVIDENCE + (worth - BARE_EVIDENCE) * (own - 2) / np.maximum(sizes - 2, 1)
        return np.where(shared == 0, worth, np.where(own > shared, np.minimum(reduced, worth), 0.0))

    def best(self) -> list[int]:
        chosen = self._filled([], NONE)
        total = self._total(chosen)
        for index in list(chosen):
            other = self._filled([h for h in chosen if h != index], index)
            if not set(other) <= set(chosen) and (better := self._total(other)) > total:
                chosen, total = other, better
        return sorted(chosen, key=lambda h: -self._worth[h])

    def has_rival(self, index: int, taken: Flags) -> bool:
        """Whether one of its bearings has another partner, about as good and still free."""
        common = (self._present & (self._members == self._members[index])).sum(1)
        overlaps = (common > 0) & (common < np.minimum(self.sizes, self.sizes[index]))
        is_free = ~taken[self._members].any(1)
        is_close = self._evidence > self._evidence[index] - _CLEAR_LEAD
        return bool((overlaps & is_free & is_close).any())

    def _filled(self, chosen: list[int], barred: int) -> list[int]:
        while True:
            gains = self.gains(self.taken(chosen))
            if barred != NONE:
                gains[barred] = 0.0
            if not len(gains) or gains.max() <= 0:
                return chosen
            chosen = [*chosen, int(gains.argmax())]

    def _total(self, chosen: list[int]) -> float:
        ranked = sorted(chosen, key=lambda h: -self._worth[h])
        return sum(
            float(self.gains(self.taken(ranked[:rank]), np.array([index]))[0])
            for rank, index in enumerate(ranked)
        )
