"""Files that hold covariance matrices, R[m, n] = mean(x[m] conj(x[n])), in place of samples.

Read as snapshots, the rows of R would give the conjugate wavefront, and so a mirrored bearing.
"""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.covariance.given import equivalent_snapshots, is_hermitian
from pipeline.errors import ArraylocError
from pipeline.model.types import Complexes
from pipeline.step.frame import Frame
from sources.files.segments import FileSource, Segment, Store
from sources.options import SourceOptions

_PROBED_MATRICES, _PROBED_VALUES = 4, 2**20
_CORNER = 8


@dataclass(frozen=True)
class _Covariances:
    """Each matrix in a store of rows, as the M snapshots that are equivalent to it."""

    rows: Store
    averaged: float
    is_transposed: bool
    scattered = False

    @property
    def channels(self) -> int:
        return self.rows.channels

    @property
    def snapshots(self) -> int:
        return self.rows.snapshots // self.channels * self.channels

    def read(self, start: int, count: int) -> Complexes:
        first, skipped = divmod(start, self.channels)
        matrices = _matrices(self.rows, first, -(-(skipped + count) // self.channels))
        matrices = matrices.conj() if self.is_transposed else matrices
        snapshots = [equivalent_snapshots(matrix, self.averaged) for matrix in matrices]
        return np.concatenate(snapshots)[skipped : skipped + count]


def _matrices(rows: Store, first: int, count: int) -> Complexes:
    """A flagged antenna's entries are often NaN. As zeros, they show it to be dead."""
    size = rows.channels
    matrices = rows.read(first * size, count * size).reshape(count, size, size)
    return _completed(np.where(np.isfinite(matrices), matrices, 0))


def _completed(matrices: Complexes) -> Complexes:
    """Correlators often store one triangle, and leave the other zero."""
    upper, lower = np.triu(matrices, 1), np.tril(matrices, -1)
    if upper.any() and lower.any():
        return matrices
    return matrices + (upper + lower).conj().swapaxes(-1, -2)


def _starts_like_one(rows: Store) -> bool:
    """A corner rules out most samples, which spares a large array the reading of a whole matrix."""
    size = min(rows.channels, _CORNER)
    stored = rows.read(0, size)[:, :size].astype(complex)
    corner = _completed(np.nan_to_num(stored, posinf=0, neginf=0))
    return bool(np.abs(corner - corner.conj().T).max() <= 0.1 * np.abs(corner).max())


def holds_covariances(rows: Store, options: SourceOptions) -> bool:
    most = max(1, min(_PROBED_MATRICES, _PROBED_VALUES // rows.channels**2))
    count = min(rows.snapshots // rows.channels, most)
    if rows.channels < 2 or not count or not _starts_like_one(rows):
        return False
    matrices = _matrices(rows, 0, count).astype(complex)
    if options.snapshots:
        return is_hermitian(matrices)
    # Samples can be Hermitian too: silence, a constant, or a tone without noise.
    magnitudes = np.abs(matrices)
    is_flat = magnitudes.min() >= 0.99 * magnitudes.max() and rows.snapshots > rows.channels
    couples = np.triu(magnitudes, 1).any() and (
        rows.snapshots == rows.channels or matrices.imag.any()
    )
    return bool(couples and not is_flat and is_hermitian(matrices))


def as_stored(
    file_name: str,
    label: str,
    store: Store,
    head: Frame,
    options: SourceOptions,
    warnings: list[str],
    is_transposed: bool = False,
) -> FileSource:
    """A source of samples or of covariances, whichever the file holds.

    `is_transposed` says that the store's rows are the file's columns.
    """
    if holds_covariances(store, options):
        if not options.snapshots:
            raise ArraylocError(
                f"{file_name} holds a Hermitian matrix, so it is a covariance and not samples. Say "
                "how many snapshots were averaged, such as --snapshots 1000"
            )
        store = _Covariances(store, options.snapshots, is_transposed)
        head = replace(head, averaged=options.snapshots, real=False, has_dc=False, full_scale=None)
        label += ", covariances"
    return FileSource(label, [Segment(store, head)], options, warnings)
