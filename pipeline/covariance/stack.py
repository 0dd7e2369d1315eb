"""What every estimate starts from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pipeline.model.types import Complexes, Indices, Mask, Reals


@dataclass(eq=False, slots=True)
class CovarianceStack:
    """F covariances R[m, n] = mean(x[m] conj(x[n])) of one array.

    One band is F = 1. A filter bank gives a slice for each bin, a scan one for each signal, and a
    Monte Carlo study one for each trial. Readers use only the lower triangles.
    """

    matrices: Complexes  # (F, M, M)
    frequencies_hz: Reals  # (F,), the centres, carrier included
    snapshots: Reals  # (F,), the independent ones
    bandwidths_hz: Reals | None = None  # (F,); None where the sample rate is unknown

    @classmethod
    def of_one(
        cls,
        matrix: Complexes,
        frequency_hz: float,
        snapshots: float,
        bandwidth_hz: float | None = None,
    ) -> "CovarianceStack":
        bandwidths = None if bandwidth_hz is None else _single(bandwidth_hz)
        return cls(matrix[None], _single(frequency_hz), _single(snapshots), bandwidths)

    @classmethod
    def joined(cls, stacks: Sequence["CovarianceStack"]) -> "CovarianceStack":
        if len(stacks) == 1:
            return stacks[0]
        widths = [stack.bandwidths_hz for stack in stacks if stack.bandwidths_hz is not None]
        return cls(
            np.concatenate([stack.matrices for stack in stacks]),
            np.concatenate([stack.frequencies_hz for stack in stacks]),
            np.concatenate([stack.snapshots for stack in stacks]),
            np.concatenate(widths) if len(widths) == len(stacks) else None,
        )

    def __len__(self) -> int:
        return len(self.matrices)

    def __getitem__(self, slices: slice | Indices | Mask) -> "CovarianceStack":
        return CovarianceStack(
            self.matrices[slices],
            self.frequencies_hz[slices],
            self.snapshots[slices],
            None if self.bandwidths_hz is None else self.bandwidths_hz[slices],
        )

    def subarray(self, elements: Indices) -> "CovarianceStack":
        """`elements` must rise, so that the lower triangle stays one."""
        matrices = self.matrices[:, elements[:, None], elements]
        return CovarianceStack(matrices, self.frequencies_hz, self.snapshots, self.bandwidths_hz)


@lru_cache(maxsize=16)
def _single(value: float) -> Reals:
    """Read-only, as a stream's windows share it."""
    return np.broadcast_to(float(value), 1)
