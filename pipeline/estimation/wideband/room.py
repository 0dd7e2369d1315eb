"""Sound at a compact array: by its onsets if it has any, and else against its reverberation."""

from dataclasses import replace

from pipeline.covariance.sliding_bins import BinnedWindow
from pipeline.estimation.estimator import Solution
from pipeline.estimation.search_space import SearchSpace, search_space
from pipeline.estimation.settings import EstimatorSettings
from pipeline.estimation.wideband.diffuse import Whitened, is_reverberant
from pipeline.estimation.wideband.joint import JointFit
from pipeline.estimation.wideband.model_order import within
from pipeline.estimation.wideband.onsets import Onsets
from pipeline.estimation.wideband.talkers import Talkers
from pipeline.model.types import Reals


class Room:
    def __init__(
        self, response: Whitened, space: SearchSpace, talkers: Talkers, steady: JointFit
    ) -> None:
        self._response, self._region = response, space.manifold.region
        self._talkers, self._steady = talkers, steady

    @classmethod
    def of(
        cls,
        plain: SearchSpace,
        settings: EstimatorSettings,
        frequencies_hz: Reals,
        bandwidth_hz: float,
    ) -> "Room | None":
        """None if the array is too large to try every onset everywhere."""
        response = Whitened.of(plain.manifold.response)
        space = search_space(response, plain.manifold.frequency_hz, settings)
        manifold = space.whole
        if (grid := Talkers.grid_for(manifold, frequencies_hz)) is None:
            return None
        steady = JointFit(space, settings, frequencies_hz[-1], bandwidth_hz, phases_only=True)
        talkers = Talkers(manifold, grid, frequencies_hz, settings.array_error or 0.0)
        return cls(response, space, talkers, steady)

    def solve(self, window: BinnedWindow) -> Solution | None:
        """None for steady sound in a free field, which needs nothing of a room."""
        onsets, count = Onsets.of(window, self._response), self._steady.count
        if not onsets.steady:
            found = self._talkers.locate(onsets, window.bank, count or 0)
            wanted = [one for one in found if within(self._region, one.place[None])[0]][:count]
            return Solution(tuple(sorted(wanted, key=lambda one: -(one.snr_db or 0))))
        if is_reverberant(window.stack):
            return self._steady.solve(
                replace(window, stack=self._response.whiten_stack(window.stack))
            )
        return None
