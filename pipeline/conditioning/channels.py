"""Which of a source's channels are in use."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import ArraylocError
from pipeline.model.samples import Samples


class ChannelChoice:
    def __init__(self, chosen: tuple[int, ...] | None, available: int) -> None:
        self.channels = np.arange(available) if chosen is None else np.array(chosen, np.intp)
        self._available = available
        self._takes_all = np.array_equal(self.channels, np.arange(available))
        if len(outside := self.channels[self.channels >= available]):
            raise ArraylocError(
                f"--channels names channel {outside[0]}, but the source has {available} channels. "
                f"Choose from 0 to {available - 1}."
            )
        if len(self.channels) < 2:
            raise ArraylocError(
                "Finding a direction takes at least 2 channels, and only 1 is in use. "
                "Check --channels, or name one file for each channel."
            )

    def __len__(self) -> int:
        return len(self.channels)

    def pick(self, samples: Samples) -> Samples:
        return samples if self._takes_all else samples.take(self.channels, axis=1)

    def of(self, rows: NDArray[Any], what: str) -> NDArray[Any]:
        """The rows in use, given one for each source channel or one for each chosen channel."""
        if len(rows) == self._available:
            return rows[self.channels]
        if len(rows) == len(self):
            return rows
        chosen = "" if self._takes_all else f", of which --channels picks {len(self)}"
        raise ArraylocError(
            f"The {what} has {len(rows)} elements, but the source has {self._available} "
            f"channels{chosen}. Correct the {what}, or pick its channels with --channels."
        )
