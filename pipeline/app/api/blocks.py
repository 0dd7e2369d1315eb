"""From a caller's arrays to frames."""

import numpy as np
from numpy.typing import ArrayLike

from pipeline.app.api.keywords import numbers
from pipeline.app.command import Values
from pipeline.errors import ArraylocError
from pipeline.model.samples import Samples
from pipeline.step.frame import Frame


def snapshots_of(samples: ArrayLike, elements: int, values: Values) -> Samples:
    """(snapshots, channels) or (trials, snapshots, channels). One vector is one snapshot."""
    block = np.atleast_2d(numbers(samples, "samples"))
    *_, rows, columns = block.shape
    if (
        block.ndim > 3
        or not block.size
        or (rows == elements and rows < columns and not values.channels)
    ):
        raise ArraylocError(
            f"The samples have the shape {block.shape}. Give (snapshots, channels) with at least "
            "one snapshot; .T transposes them."
        )
    return block


def frame_of(block: Samples, first_sample: int, copy: bool = False) -> Frame:
    with np.errstate(over="ignore"):  # Such snapshots become infinite, and are skipped.
        samples = np.array(block, np.complex64, order="C", copy=copy or None)
    return Frame(samples, first_sample, real=np.isrealobj(block))
