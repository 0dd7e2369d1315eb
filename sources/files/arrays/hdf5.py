"""HDF5, and so MAT files of version 7.3."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import ArraylocError, import_extra
from pipeline.limits import MAX_FRAME_BYTES
from sources.files.archives import MAX_MEMBERS
from sources.files.arrays.choice import read_variables
from sources.files.arrays.lazy import Box, LazyArray, Transposed, as_numbers, is_numeric
from sources.files.arrays.variables import MAX_NESTING, Variable
from sources.files.byte_ranges import whole_file
from sources.files.segments import FileSource
from sources.options import SourceOptions

# Holds one row of compressed chunks, which would otherwise be inflated again for every frame.
_CHUNK_CACHE_BYTES = 64 * 2**20
_DAMAGE = (OSError, KeyError, RuntimeError, TypeError)


@dataclass(frozen=True)
class _Dataset:
    path: Path
    dataset: Any
    shape: tuple[int, ...]

    def holds(self, index: Sequence[int]) -> bool:
        return True

    def read(self, box: Box) -> NDArray[Any]:
        try:
            return as_numbers(self.dataset[tuple(slice(axis.start, axis.stop) for axis in box)])
        except _DAMAGE as error:
            raise _damaged(self.path, error) from error


class _Walk:
    """Visits each dataset once. Only hard links are followed, so none leads to another file."""

    def __init__(self, h5py: Any, file: Any) -> None:
        self._h5py, self._file = h5py, file
        self._seen: set[Any] = set()

    def datasets(self, item: Any, name: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
        if item.id in self._seen or depth > MAX_NESTING or len(self._seen) > MAX_MEMBERS:
            return
        self._seen.add(item.id)
        for child_name, child in self._children(item, name):
            yield from self.datasets(child, child_name, depth + 1)
        if isinstance(item, self._h5py.Dataset) and _is_numeric(item):
            yield name, item

    def _children(self, item: Any, name: str) -> Iterator[tuple[str, Any]]:
        h5py = self._h5py
        if isinstance(item, h5py.Group):
            for key in item:  # MATLAB keeps what cells refer to under "#refs#".
                if isinstance(item.get(key, getlink=True), h5py.HardLink) and key[0] != "#":
                    yield f"{name}.{key}" if name else key, item[key]
        elif isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) is h5py.Reference:
            is_cell = item.attrs.get("MATLAB_class") in (b"cell", "cell")
            owner, _, field = name.rpartition(".")
            is_inside = 0 < (item.size or 0) <= MAX_MEMBERS and not _is_outside(item)
            for number, reference in enumerate(np.ravel(item[()]) if is_inside else (), 1):
                element = f"{owner}({number}).{field}"  # of an array of structs
                if reference:
                    label = f"{name}{{{number}}}" if is_cell or not owner else element
                    yield label, self._file[reference]


def read(path: Path, options: SourceOptions) -> FileSource:
    is_matlab = whole_file(path).read(0, 6) == b"MATLAB" or path.suffix.lower() == ".mat"
    label = "MAT v7.3" if is_matlab else "HDF5"
    h5py = import_extra("h5py", "hdf5", f"Reading {label}")
    variables = []
    try:
        file = h5py.File(path, "r", rdcc_nbytes=_CHUNK_CACHE_BYTES, locking=False)
        for name, dataset in _Walk(h5py, file).datasets(file):
            # HDF5 lists the axes of MATLAB's and Octave's arrays in reverse.
            is_reversed = is_matlab or "OCTAVE_NEW_FORMAT" in dataset.parent.attrs
            shape = dataset.shape[::-1] if is_reversed else dataset.shape
            opener = partial(_open, path, dataset, is_reversed)
            variables.append(Variable(name, shape, dataset.dtype.kind in "iuf", opener))
    except _DAMAGE as error:
        raise _damaged(path, error) from error
    return read_variables(str(path), label, variables, options)


def _is_numeric(dataset: Any) -> bool:
    if dataset.shape is None or {"MATLAB_empty", "MATLAB_object_decode"} & set(dataset.attrs):
        return False
    is_text = dataset.attrs.get("MATLAB_class") in (b"char", b"logical")
    return not is_text and is_numeric(dataset.dtype)


def _is_outside(dataset: Any) -> bool:
    return bool(dataset.external or dataset.is_virtual)


def _open(path: Path, dataset: Any, is_reversed: bool) -> LazyArray:
    if _is_outside(dataset):
        raise ArraylocError(
            f"{path} points to samples outside itself, which is not allowed. Save them in the file."
        )
    if np.prod(dataset.chunks or 1, dtype=float) * dataset.dtype.itemsize > MAX_FRAME_BYTES:
        raise ArraylocError(
            f"{path} has chunks over the limit of {MAX_FRAME_BYTES >> 20} MiB. Save smaller ones."
        )
    if dataset.id.get_storage_size() == 0:
        raise ArraylocError(f"{path} declares samples that were never written. Save it again.")
    stored = _Dataset(path, dataset, dataset.shape)
    return Transposed(stored) if is_reversed else stored


def _damaged(path: Path, error: Exception) -> ArraylocError:
    return ArraylocError(f"{path} is damaged or cut short ({error}). Copy or save it again.")
