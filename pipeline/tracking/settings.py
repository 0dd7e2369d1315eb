"""The choices that shape tracks."""

import math
from dataclasses import dataclass

from pipeline.errors import ArraylocError


@dataclass(frozen=True)
class TrackerSettings:
    # How long a track outlives its last detection: by default 3 s, or ten windows if longer.
    coast_s: float | None = None
    # How sharply a source at rest may start to move while it is unseen.
    acceleration_deg_s2: float = 1.0

    def __post_init__(self) -> None:
        if self.coast_s is not None and not 0 <= self.coast_s < math.inf:
            raise ArraylocError(f"Cannot coast for {self.coast_s:g} s. Give zero or more, like 3s.")
        if not 0 <= self.acceleration_deg_s2 <= 1e9:
            raise ArraylocError(
                f"An acceleration of {self.acceleration_deg_s2:g} degrees/s² is out of range. "
                "Give a number from 0 to 1e9."
            )
