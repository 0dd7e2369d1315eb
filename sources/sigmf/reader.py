"""Finding SigMF recordings and collections, in a folder or in an archive."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from pipeline.errors import ArraylocError
from pipeline.limits import MAX_CHANNELS
from sources.files.archives import archive_members
from sources.files.byte_ranges import ByteRange, whole_file
from sources.files.folders import files_in
from sources.files.joining import join
from sources.files.notes import Notes
from sources.files.ordering import natural_key
from sources.files.segments import FileSource
from sources.options import SourceOptions
from sources.sigmf.captures import read_captures
from sources.sigmf.metadata import (
    COLLECTION,
    DATA,
    META,
    Geometry,
    Metadata,
    read_collection,
    read_metadata,
)


@dataclass(frozen=True)
class _Shelf:
    """The files that metadata may name: those in its own folder or archive, and no others."""

    place: Path
    names: list[str]
    open: Callable[[str], ByteRange]

    def ending_in(self, suffix: str) -> list[str]:
        # macOS adds a "._name" beside each file that it copies or archives.
        visible = (name for name in self.names if not PurePosixPath(name).name.startswith("._"))
        return sorted((name for name in visible if name.lower().endswith(suffix)), key=natural_key)

    def find(self, wanted: str) -> str | None:
        if wanted in self.names:
            return wanted
        return next((name for name in self.names if name.lower() == wanted.lower()), None)

    def beside(self, referrer: str, name: str) -> str:
        """The file that `referrer` calls `name`."""
        if name.startswith("/") or "\\" in name or ".." in name.split("/"):
            raise _outside(referrer, name)
        path = PurePosixPath(referrer).parent / name
        # An archive may keep the collection at its top and each recording in a folder of its own.
        found = self.find(str(path)) or self.find(str(path.parent / path.stem / path.name))
        if found is None:
            raise ArraylocError(
                f"{referrer} needs {name!r}, which is missing from {self.place}. Put it there."
            )
        return found


def _outside(referrer: str, name: str) -> ArraylocError:
    return ArraylocError(
        f"{referrer} names {name!r}, which lies outside its own folder. Put the file itself "
        "beside the metadata, and name it without a path."
    )


def _folder_shelf(folder: Path, named: Sequence[str] = ()) -> _Shelf:
    """A link may leave the folder only if it is a file that the user named, or that file's data."""
    trusted = {Path(name).stem + suffix for name in named for suffix in (META, DATA)} | {*named}

    def open_file(name: str) -> ByteRange:
        path = folder / name
        if name not in trusted and not path.resolve().is_relative_to(folder.resolve()):
            raise _outside(f"The SigMF metadata in {folder}", name)
        return whole_file(path)

    return _Shelf(folder, [path.name for path in files_in(folder)], open_file)


def read_archive(path: Path, options: SourceOptions) -> FileSource:
    members = {str(PurePosixPath(name)): member for name, member in archive_members(path).items()}
    return _read_all(_Shelf(path, list(members), lambda name: members[name].open()), options)


def read(path: Path, options: SourceOptions) -> FileSource:
    """A folder, a collection, or a metadata or data file with the collection it belongs to."""
    if path.is_dir():
        return _read_all(_folder_shelf(path), options)
    shelf = _folder_shelf(path.parent, [path.name])
    if path.suffix.lower() == COLLECTION:
        return _read_collection(shelf, path.name, options)
    name = _metadata_name(shelf, path)
    if collection := _collection_of(shelf, name):
        return _read_collection(shelf, collection, options)
    return _read_streams(shelf, [name], None, options)


def read_channel(path: Path, options: SourceOptions) -> FileSource:
    """One recording alone, though with its own part of its collection's geometry."""
    shelf = _folder_shelf(path.parent, [path.name])
    name = _metadata_name(shelf, path)
    metadata = read_metadata(shelf.open(name))
    geometry, index = None, metadata.overall.channel_index or 0
    if collection_name := _collection_of(shelf, name):
        collection = read_collection(shelf.open(collection_name))
        geometry = collection.geometry
        if metadata.overall.channel_index is None:
            index = [_meta_name(s).lower() for s in collection.names()].index(name.lower())
    return read_captures(metadata, _data(shelf, name, metadata), options, geometry, index)


def is_dataset(path: Path) -> bool:
    """Whether metadata beside this file of another format names it as its samples."""
    for meta in (path.with_suffix(META), path.with_name(path.name + META)):
        if meta != path and meta.is_file():
            try:
                return read_metadata(whole_file(meta)).overall.dataset == path.name
            except ArraylocError:
                return False
    return False


def _metadata_name(shelf: _Shelf, path: Path) -> str:
    if path.suffix.lower() == DATA:
        return shelf.beside(path.name, path.stem + META)
    if is_dataset(path):
        return shelf.find(path.stem + META) or path.name + META
    return path.name


def _meta_name(stream: str) -> str:
    return stream if stream.lower().endswith(META) else stream + META


def _collection_of(shelf: _Shelf, name: str) -> str | None:
    for candidate in shelf.ending_in(COLLECTION):
        try:
            streams = read_collection(shelf.open(candidate)).names()
        except ArraylocError:
            continue  # A broken neighbour is no reason to refuse this recording.
        if name.lower() in (_meta_name(stream).lower() for stream in streams):
            return candidate
    return None


def _read_all(shelf: _Shelf, options: SourceOptions) -> FileSource:
    collections = shelf.ending_in(COLLECTION)
    if len(collections) > 1:
        raise _several(shelf, collections)
    if collections:
        return _read_collection(shelf, collections[0], options)
    names = shelf.ending_in(META)
    if not names:
        raise ArraylocError(
            f"{shelf.place} holds no {META} file. If it was cut short, copy it again; if it is not "
            "SigMF, unpack it and name the recording."
        )
    return _read_streams(shelf, names, None, options, listed=False)


def _several(shelf: _Shelf, names: list[str]) -> ArraylocError:
    return ArraylocError(
        f"{shelf.place} holds several recordings: {', '.join(map(repr, names[:12]))}. Name one "
        "of them, after unpacking if this is an archive."
    )


def _read_collection(shelf: _Shelf, name: str, options: SourceOptions) -> FileSource:
    collection = read_collection(shelf.open(name))
    streams = collection.names()
    if not 1 <= len(streams) <= MAX_CHANNELS or len(set(streams)) < len(streams):
        raise ArraylocError(
            f"{name} lists {len(streams)} streams. List each channel once; the limit is "
            f"{MAX_CHANNELS}."
        )
    names = [shelf.beside(name, _meta_name(stream)) for stream in streams]
    recording = _read_streams(shelf, names, collection.geometry, options)
    recording.notes = Notes(collection.credits) | recording.notes
    if not collection.complete:
        recording.warnings.append(
            f"{name} says that its recorder did not finish, so it may be truncated."
        )
    return recording


def _read_streams(
    shelf: _Shelf,
    names: list[str],
    geometry: Geometry | None,
    options: SourceOptions,
    listed: bool = True,
) -> FileSource:
    """Recordings as one array, in the order of `spatial:channel_index` where they all have one."""
    streams = {name: read_metadata(shelf.open(name)) for name in names}
    indices = {name: stream.overall.channel_index for name, stream in streams.items()}
    indexed = len(set(indices.values()) - {None}) == len(names)
    one_channel_each = all(stream.overall.channels == 1 for stream in streams.values())
    if len(names) > 1 and not (listed or indexed or one_channel_each):
        raise _several(shelf, names)
    parts, count = {}, 0
    for name in sorted(names, key=lambda name: indices[name] or 0) if indexed else names:
        stream = streams[name]
        first_element = (indices[name] or 0) if indexed else count
        data = _data(shelf, name, stream)
        parts[name] = read_captures(stream, data, options, geometry, first_element)
        count += stream.overall.channels
    first = parts[names[0]]
    if len(parts) == 1:
        return first
    return join(first.format.replace("SigMF", "SigMF collection"), parts, options)


def _data(shelf: _Shelf, name: str, metadata: Metadata) -> ByteRange:
    dataset = metadata.overall.dataset or PurePosixPath(name).stem + DATA
    # The flag often stays set after the samples have been put beside the metadata.
    if metadata.overall.metadata_only and not shelf.find(str(PurePosixPath(name).parent / dataset)):
        raise ArraylocError(f"{name} is metadata only. Put {dataset} beside it.")
    return shelf.open(shelf.beside(name, dataset))
