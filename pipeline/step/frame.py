"""What sources yield, and what a source must offer."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from pipeline.model.pose import Pose
from pipeline.model.samples import Samples
from pipeline.model.types import Reals
from pipeline.records import TruePosition


@dataclass(frozen=True, eq=False)
class Frame:
    """Consecutive snapshots, with all that is needed to use them."""

    samples: Samples  # C-contiguous, and never changed; complex64 unless asked to be compact
    first_sample: int  # counted from the stream's start, lost samples included: a jump is a gap
    rate_hz: float | None = None
    carrier_hz: float | None = None
    positions_m: Reals | None = None
    wave_speed_m_s: float | None = None
    utc_s: float | None = None  # Unix time of the first snapshot
    real: bool = False  # the samples have no quadrature part, as from microphones
    has_dc: bool = False  # the receiver is known to add a DC offset
    full_scale: float | None = None  # I or Q at or beyond this magnitude has clipped
    truth: tuple[TruePosition, ...] | None = None  # at the frame's centre
    # For a source of covariances: each M rows are equivalent to one, of this many snapshots.
    averaged: float | None = None
    pose: Pose | None = None  # at the frame's centre
    undelayed: bool = False  # simulated with phases in place of delays, so without squint

    def utc_at(self, sample: int) -> float | None:
        """The Unix time of a snapshot in the same run, if the clock and the rate tell it."""
        if self.utc_s is None or sample == self.first_sample:
            return self.utc_s
        return self.utc_s + (sample - self.first_sample) / self.rate_hz if self.rate_hz else None


class Source(Protocol):
    """An opened file, radio or scene."""

    format: str  # for people: "SigMF collection (ci16_le)"
    live: bool  # cannot wait for the worker, so old frames may be dropped
    length: int | None  # the index after the last snapshot, where there is an end
    counters: Counter[str]  # what the source itself skipped or lost, by name
    warnings: list[str]  # those that hold now

    def frames(self, start: int = 0, stop: int | None = None) -> Iterator[Frame | None]:
        """The snapshots with indices in [start, stop), in order. Radios ignore `start`.

        A live source yields None when it has had nothing for 0.2 s, so its caller is never stuck.
        """
        ...
