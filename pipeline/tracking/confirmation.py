"""Whether a tentative track is a source: Wald's sequential test on its log odds.

A false detection lasts while its noise stays in the window, so only new looks count. Each must tell
against two rivals: noise, and clutter, which is clear detections that come from anywhere.
"""

import math
from collections.abc import Sequence

from pipeline.tracking.association import in_band
from pipeline.tracking.life_cycle import FEWEST_LOOKS, ROUNDING, TENTATIVE, Epoch, Target
from pipeline.tracking.observations import Observation, direction

CONFIRMING_ODDS = 21.0  # about 10⁹ to one
# However clear one look is, it may be a click or a fault of the model.
_GREATEST_ODDS = CONFIRMING_ODDS / FEWEST_LOOKS
# Three looks of a long window would outlast a short sound. So a source is also confirmed once
# it has been beyond doubt in every window for this long, and in three at least.
_LONG_ENOUGH_S, _BEYOND_DOUBT = 0.4, 2 * _GREATEST_ODDS
# Under clutter the surprise -ln λ averages less than one, so with this taken off a score sinks.
_EXPECTED_SURPRISE = 2.0


def first_score(seen: Observation) -> float:
    return min(seen.found.log_evidence, _GREATEST_ODDS)


def weigh(target: Target, seen: Observation, others: Sequence[Target], epoch: Epoch) -> None:
    """Add a measurement to the score of the tentative track that it was given to."""
    found, waited_s = seen.found, epoch.now_s - target.scored_s
    if found.log_evidence < _BEYOND_DOUBT or epoch.elapsed_s < epoch.now_s - target.seen_s:
        target.clear_since_s = epoch.now_s
    elif epoch.now_s - target.clear_since_s >= max(_LONG_ENOUGH_S, 1.5 * epoch.hop_s):
        target.score = CONFIRMING_ODDS
        return
    if not (looks := math.floor(waited_s / epoch.look_s + ROUNDING)):
        return
    # In a wait of n looks, noise has had n chances.
    odds = min(found.log_evidence - math.log(looks), _GREATEST_ODDS)

    strays = [o for o in others if o.id == TENTATIVE and o is not target and o.is_absent(epoch)]
    if strays := [stray for stray, _ in in_band(strays, [seen], epoch)]:
        # λ is how much clutter would have come this close during the wait.
        clutter_per_s = sum(stray.scored_looks for stray in strays) / epoch.tentative_s
        miss = math.dist(target.direction, direction(seen.place)) + 2 * seen.angular_std()
        expected = clutter_per_s * waited_s * (miss + 1e-12) / math.pi
        odds = min(odds, -math.log(expected) - _EXPECTED_SURPRISE)
    target.score = max(target.score + odds, 0.0)
    target.scored_s = epoch.now_s
    target.scored_looks += 1
