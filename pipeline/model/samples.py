"""Samples as they travel: complex64, or a converter's own pairs of integers, I first.

Pairs take a quarter or half of the bytes, and are widened as they are used. No result depends on
the samples' unit, so they stay in the converter's steps.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.model.types import Complexes

Samples = NDArray[Any]  # (snapshots, channels), of one of `SAMPLE_TYPES`

SAMPLE_TYPES: dict[str, np.dtype[Any]] = {
    "cf32_le": np.dtype("<c8"),
    "ci16_le": np.dtype("<i2,<i2"),
    "ci8": np.dtype("i1,i1"),
}


def components(samples: Samples) -> NDArray[Any]:
    """A view with I and Q in columns of their own."""
    return samples.view(samples.dtype[0] if samples.dtype.names else np.float32)


def widened(samples: Samples) -> Complexes:
    if not samples.dtype.names:
        return samples
    return components(samples).astype(np.float32).view(np.complex64)
