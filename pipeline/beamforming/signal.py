"""What the beamformer takes in, and what it gives out."""

from dataclasses import dataclass
from typing import Any, Literal

from numpy.typing import NDArray

from pipeline.model.response import Response
from pipeline.model.types import Complexes, Reals
from pipeline.records import Detection, Track


@dataclass(frozen=True, eq=False)
class Reception:
    """The conditioned samples of one tuning of one array."""

    response: Response
    mode: Literal["narrowband", "scan", "wideband"]
    rate_hz: float | None
    centre_hz: float  # of the band that the samples hold
    carrier_hz: float  # the frequency at which they stand still; a tuner does not change it
    real: bool = False  # they have no quadrature part, as from microphones with no tuner
    full_scale: float | None = None


@dataclass(frozen=True, eq=False)
class Signal:
    """A stretch of one source's own signal, at the strength it has on one antenna.

    Stretches with one `id` and one rate join without a seam where `first_sample` follows on. A jump
    is a pause.
    """

    id: int  # the track's
    source: Track | Detection
    samples: NDArray[Any]  # complex64 at baseband, or float32 for sound
    first_sample: int  # counted at `rate_hz`
    rate_hz: float | None
    frequency_hz: float  # the frequency that was moved to zero
    time_s: float | None  # of the first sample, on the estimates' clock
    utc_s: float | None  # the same as a Unix time
    # The signal is `snapshots @ weights.conj()`. Across a wide band there is a row of weights for
    # each of `weights_hz`.
    weights: Complexes
    weights_hz: Reals | None = None


def track_name(track_id: int) -> str:
    """Names a track's files and messages. ZeroMQ matches keys by prefix, hence the fixed length."""
    return f"track-{track_id:06d}"
