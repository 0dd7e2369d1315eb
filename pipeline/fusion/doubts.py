"""What the fuser could not make sense of, kept until it is clear that it lasts."""

import math

import numpy as np

from pipeline.fusion.bearings import BEARING, Bearings, bands_match, wrap
from pipeline.fusion.emitters import Emitter

_REVERSAL_GATE = math.radians(15.0)
_NOTABLE_ERROR = math.radians(0.5)
_MEMORY = 0.9  # for each update
_AMBIGUOUS = (
    "Two stations' bearings on one frequency cross in several places, and nothing tells which are "
    "emitters, so those make no fix. Add a third station."
)
_PARALLEL = "Some bearings are too nearly parallel to make a fix. Set the stations further apart."
_MISFIT = (
    "The bearings miss each other by more than their error bars allow, so the ellipses are "
    "widened. Check each station's position, heading and calibration, or give --bearing-error."
)


class Doubts:
    """A doubt is told while it holds in most of the recent updates."""

    def __init__(self) -> None:
        self._weights: dict[str, float] = {}
        self._total = 0.0

    def warnings(self) -> list[str]:
        return [text for text, weight in self._weights.items() if weight > self._total / 2]

    def note(
        self,
        shown: list[Emitter],
        bearings: Bearings,
        names: list[str],
        *,
        is_ambiguous: bool,
        is_parallel: bool,
    ) -> None:
        """One update: the emitters that it showed, and all of its bearings."""
        texts = [_AMBIGUOUS] * is_ambiguous + [_PARALLEL] * is_parallel
        if any(emitter.position.unexplained[BEARING] > _NOTABLE_ERROR**2 for emitter in shown):
            texts.append(_MISFIT)
        texts += [
            f"{names[station]} points away from the fix, so it is left out. Its heading may be "
            "180° wrong, or its antennas in the wrong order."
            for station in _reversed_stations(shown, bearings)
        ]
        self._weigh(texts)

    def note_nothing(self) -> None:
        """An update with nothing to cross."""
        self._weigh([])

    def _weigh(self, texts: list[str]) -> None:
        self._total = _MEMORY * self._total + 1
        for text in dict.fromkeys([*self._weights, *texts]):
            self._weights[text] = _MEMORY * self._weights.get(text, 0.0) + (text in texts)


def _reversed_stations(shown: list[Emitter], bearings: Bearings) -> set[int]:
    """Those that support no fix, and point straight away from one."""
    supporting = [number for emitter in shown for number in emitter.position.bearings.station]
    idle = bearings[~np.isin(bearings.station, supporting)]
    found: set[int] = set()
    for emitter in shown if len(idle) else ():
        residual = idle.residuals(emitter.position.point)[0][:, BEARING]
        is_reversed = np.abs(wrap(residual + math.pi)) < _REVERSAL_GATE
        found.update(
            idle.station[is_reversed & bands_match(emitter.position.band, idle.band)].tolist()
        )
    return found
