"""Linear algebra on stacks (B, n, n). For a single one, NumPy's checks outlast LAPACK's work."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from pipeline.model.types import Complexes

identity = lru_cache(maxsize=64)(np.eye)


def solve(matrices: NDArray[Any], right: NDArray[Any]) -> NDArray[Any]:
    if len(matrices) > 1:
        return np.linalg.solve(matrices, right)
    gesv = lapack.zgesv if matrices.dtype.kind == "c" else lapack.dgesv
    return gesv(matrices[0], right[0])[2][None]


def eigenvalues(matrices: Complexes) -> Complexes:
    if len(matrices) > 1:
        return np.linalg.eigvals(matrices)
    return lapack.zgeev(matrices[0], 0, 0)[0][None]
