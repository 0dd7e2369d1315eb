"""MAT files of version 7.3, which are HDF5."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.errors import ArraylocError, import_extra
from pipeline.limits import MAX_FRAME_BYTES
from pipeline.model.types import Complexes
from sources.files.arrays.variables import Matrix, flat_shape, read_matrix
from sources.files.segments import FileSource
from sources.options import SourceOptions

# Holds one row of compressed chunks, which would otherwise be inflated again for every frame.
_CHUNK_CACHE_BYTES = 64 * 2**20
_DAMAGE = (OSError, KeyError, RuntimeError, TypeError)


@dataclass(frozen=True)
class _Dataset:
    """HDF5 lists a MATLAB matrix's axes in reverse, so `channel_axis` counts from the end."""

    path: Path
    dataset: Any
    channel_axis: int

    @property
    def channels(self) -> int:
        return flat_shape(self.dataset.shape[::-1])[self.channel_axis]

    @property
    def snapshots(self) -> int:
        return self.dataset.size // self.channels

    @property
    def scattered(self) -> bool:
        return self.channel_axis == 1

    def read(self, start: int, count: int) -> Complexes:
        shape = self.dataset.shape
        time_axes = [axis for axis, size in enumerate(shape) if size == self.snapshots]
        time_axis = time_axes[-1 if self.channel_axis else 0] if time_axes else len(shape)
        index = [slice(None)] * time_axis + [slice(start, start + count)]
        try:
            values = self.dataset[tuple(index) if time_axes else ()]
        except _DAMAGE as error:
            raise _damaged(self.path, error) from error
        if time_axes:
            values = np.moveaxis(values, time_axis, 0)
        values = values.reshape(count, self.channels)
        samples = np.empty(values.shape, np.complex64)
        with np.errstate(over="ignore", invalid="ignore"):
            if values.dtype.names:
                samples.real, samples.imag = values["real"], values["imag"]
            else:
                samples[:] = values
        return samples


def read(path: Path, options: SourceOptions) -> FileSource:
    h5py = import_extra("h5py", "hdf5", "Reading MAT v7.3")
    matrices = []

    # Only hard links are visited, so none leads to another file.
    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#") and _is_numeric(item):
            real = item.dtype.kind in "iuf"
            opener = partial(_open_samples, path, item)
            matrices.append(Matrix(name.replace("/", "."), item.shape[::-1], real, opener))

    try:
        h5py.File(path, "r", rdcc_nbytes=_CHUNK_CACHE_BYTES, locking=False).visititems(visit)
    except _DAMAGE as error:
        raise _damaged(path, error) from error
    return read_matrix(str(path), "MAT v7.3", matrices, options)


def _is_numeric(dataset: Any) -> bool:
    if dataset.shape is None or "MATLAB_empty" in dataset.attrs:
        return False
    if dataset.attrs.get("MATLAB_class") in (b"char", b"logical"):
        return False
    return dataset.dtype.kind in "iufc" or set(dataset.dtype.names or ()) == {"real", "imag"}


def _open_samples(path: Path, dataset: Any, channel_axis: int) -> _Dataset:
    if dataset.external or dataset.is_virtual:
        raise ArraylocError(
            f"{path} points to samples outside itself, which is not allowed. Save them in the file."
        )
    if np.prod(dataset.chunks or 1, dtype=float) * dataset.dtype.itemsize > MAX_FRAME_BYTES:
        raise ArraylocError(
            f"{path} has chunks over the limit of {MAX_FRAME_BYTES >> 20} MiB. Save smaller ones."
        )
    if dataset.id.get_storage_size() == 0:
        raise ArraylocError(f"{path} declares samples that were never written. Save it again.")
    return _Dataset(path, dataset, channel_axis)


def _damaged(path: Path, error: Exception) -> ArraylocError:
    return ArraylocError(f"{path} is damaged or cut short ({error}). Copy or save it again.")
