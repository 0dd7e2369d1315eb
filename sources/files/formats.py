"""The table of file formats, and which of them a path or a list of paths is in."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path

from pipeline.errors import ArraylocError
from pipeline.limits import MAX_CHANNELS
from pipeline.parsing.text import is_text
from pipeline.step.frame import Source
from sources.files import gnuradio_meta, headerless, iqf, sound
from sources.files.arrays import hdf5, mat5, numpy_file, text
from sources.files.byte_ranges import whole_file
from sources.files.folders import Listing, files_in
from sources.files.joining import join
from sources.files.ordering import natural_key
from sources.files.pipe import STANDARD_INPUT, Pipe
from sources.files.segments import FileSource
from sources.options import SourceOptions
from sources.sigmf import reader as sigmf
from sources.sigmf.metadata import ARCHIVE, COLLECTION, DATA, META

_Reader = Callable[[Path, SourceOptions], FileSource]
_HEAD_BYTES = 1024


@dataclass(frozen=True)
class _Format:
    read: _Reader
    suffixes: tuple[str, ...]
    magic: bytes  # a pattern for the file's first bytes, too long for samples to match by chance
    has_sidecar: Callable[[Path], bool] | None = None  # finds a header kept in another file


_FORMATS = (
    _Format(
        sigmf.read,
        (META, DATA, COLLECTION),
        rb'(\xef\xbb\xbf)?\s*\{\s*"(global|captures|annotations)"',
        sigmf.is_dataset,
    ),
    _Format(numpy_file.read, (".npy", ".npz"), rb"\x93NUMPY|PK\x03\x04.{26}[^\0]{1,255}\.npy"),
    _Format(
        sigmf.read_archive,
        (ARCHIVE, ".sigmf.gz", ".sigmf.xz", ".tar", ".tar.gz", ".tar.xz", ".tgz", ".zip"),
        rb".{257}ustar|PK\x03\x04",
    ),
    _Format(hdf5.read, (".h5", ".hdf5"), rb"MATLAB 7\.3|(.{512})?\x89HDF\r\n"),
    _Format(mat5.read, (".mat",), rb"MATLAB 5\.0"),
    _Format(sound.read, sound.SUFFIXES, sound.MAGIC),
    _Format(iqf.read, (".iqf",), rb"\x5a\xb9\xf7\x2b"),
    _Format(
        gnuradio_meta.read,
        (),
        rb"[\x07\x09]\x07\x02\0.[a-z_]{4}",
        gnuradio_meta.has_detached_header,
    ),
)


# Read as bare samples, these would give noise or nonsense, with no error.
_UNREAD = {
    rb"\x1f\x8b\x08|\xfd7zXZ|BZh[1-9]1AY|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": (
        "is compressed. Unpack it, or pipe its bare samples in"
    ),
    rb"\x80[\x04\x05]\x95....\0{4}|\x80[\x02\x03]cnumpy": (
        "is a pickle, which is never loaded. Save the samples with numpy.save"
    ),
    rb"# Created by Octave": "is in Octave's text format. Save it with `save -v7`",
    rb"\x89PNG|\xff\xd8\xff[\xe0\xe1]..(JFIF|Exif)|%PDF-|PAR1\x15|SQLite format|SIMPLE  =": (
        "is in a format that is not read as samples. Save them as SigMF, NumPy, MAT or CSV"
    ),
}


def open_files(names: Sequence[str], options: SourceOptions) -> Source:
    if list(names) == [STANDARD_INPUT]:
        return Pipe(STANDARD_INPUT, options, _has_format)
    paths = [_existing(name) for name in names]
    if len(paths) == 1 and paths[0].is_fifo():
        return Pipe(str(paths[0]), options, _has_format)
    if len(paths) > 1:
        recording = _read_several(paths, options)
    elif paths[0].is_dir():
        recording = _read_folder(paths[0], options)
    else:
        recording = _read_file(_reader(paths[0], options), paths[0], options)
    if not recording.segments:
        skipped = ", ".join(f"{count} {name}" for name, count in recording.counters.items())
        if skipped:
            raise ArraylocError(
                f"{names[0]} holds no antenna data, only {skipped.replace('_', ' ')}. Record "
                "again once the receiver has calibrated."
            )
        raise ArraylocError(
            f"{names[0]} holds no whole snapshot: it is empty or truncated. Copy it again."
        )
    return recording


def _existing(name: str) -> Path:
    """The path itself, or the SigMF recording that it is the base name of."""
    name = str(Path.home() / name[2:]) if name.startswith("~/") else name
    path = Path(name)
    base = name.removesuffix(ARCHIVE)
    try:
        endings = (case(end) for end in (COLLECTION, META, ARCHIVE) for case in (str, str.upper))
        for candidate in (name, *(base + ending for ending in endings)):
            if candidate and Path(candidate).exists():
                return Path(candidate)
        neighbours = [other.name for other in files_in(path.parent)] if path.parent.is_dir() else []
    except OSError as error:
        raise ArraylocError(f"Cannot read {name}: {error.strerror}. Check the path.") from error
    close = get_close_matches(path.name, neighbours, n=1, cutoff=0.8)
    cure = f"Did you mean {path.parent / close[0]}?" if close else "Check the path."
    if re.match(r"[a-zA-Z]{2,}:", name):
        cure = (
            "A live source is sim:NAME, gnuradio:ENDPOINT, heimdall:HOST[:PORT] or "
            "kraken:HOST[:PORT]."
        )
    raise ArraylocError(f"The file {name} does not exist. {cure}")


def _reader(path: Path, options: SourceOptions) -> _Reader:
    """Content decides before the name does, except that SigMF data may hold any bytes."""
    name = path.name.lower()
    if name.endswith(DATA):
        is_bare = options.datatype and not path.with_suffix(META).exists()
        return headerless.read if is_bare else sigmf.read
    head = whole_file(path).read(0, _HEAD_BYTES)
    if not head:
        raise ArraylocError(f"{path} is empty. Copy or record it again.")
    tests: list[Callable[[_Format], object]] = [
        lambda row: row.has_sidecar and row.has_sidecar(path),
        lambda row: re.match(row.magic, head, re.DOTALL),
        lambda row: name.endswith(row.suffixes),
    ]
    if reader := next((row.read for test in tests for row in _FORMATS if test(row)), None):
        return reader
    for magic, verdict in _UNREAD.items():
        if re.match(magic, head, re.DOTALL):
            raise ArraylocError(f"{path} {verdict}.")
    return text.read if is_text(head) else headerless.read


def _has_format(start: bytes) -> bool:
    head = start[:_HEAD_BYTES]
    magics = (*(row.magic for row in _FORMATS), *_UNREAD)
    is_long_text = len(head) == _HEAD_BYTES and is_text(head)  # A few samples can pass for text.
    return is_long_text or any(re.match(magic, head, re.DOTALL) for magic in magics)


def _read_file(reader: _Reader, path: Path, options: SourceOptions) -> FileSource:
    as_found = whole_file(path)
    recording = reader(path, options)
    recording.files.append(as_found)
    return recording


def _read_folder(folder: Path, options: SourceOptions) -> FileSource:
    listed = files_in(folder)
    files = [path for path in listed if not path.name.startswith(".")]
    if any(path.suffix.lower() in (META, COLLECTION) for path in files):
        return sigmf.read(folder, options)
    if frames := [path for path in files if path.suffix.lower() == ".iqf"]:
        recording = iqf.read_sequence(frames, options)
        recording.files.append(Listing(folder, ".iqf", frozenset(listed)))
        return recording
    families: dict[str, list[Path]] = {}
    for path in files:
        if path.suffix.lower() != gnuradio_meta.HEADER_SUFFIX:
            families.setdefault(_without_numbers(path), []).append(path)
    numbered = [family for family in families.values() if len(family) > 1]
    if len(numbered) != 1:
        raise ArraylocError(
            f"The folder {folder} holds no SigMF recording, no .iqf files, and not exactly one set "
            "of numbered channel files. Name the files themselves."
        )
    return _read_several(numbered[0], options)


def _without_numbers(path: Path) -> str:
    return re.sub(r"[0-9]+", "0", str(path).casefold())


def _read_several(paths: list[Path], options: SourceOptions) -> FileSource:
    """One channel from each file; but Heimdall's files follow each other in time."""
    given = paths
    if len({_without_numbers(path) for path in paths}) == 1:
        paths = sorted(paths, key=lambda path: natural_key(str(path)))
    if _reader(paths[0], options) is iqf.read:
        return iqf.read_sequence(paths, options)
    if len(paths) > MAX_CHANNELS or len(set(paths)) < len(paths):
        raise ArraylocError(
            f"Name each channel's file once, and no more than the limit of {MAX_CHANNELS}."
        )
    parts = {str(path): _read_channel(path, options) for path in paths}
    first = parts[str(paths[0])]
    label = f"{len(paths)} files, {paths[0].name} to {paths[-1].name}: {first.format}"
    recording = join(label, parts, options)
    # A shell puts ch10 before ch2 by accident, but only a person puts ch3 before ch2.
    if sorted(given, key=_name_length) != sorted(paths, key=_name_length):
        recording.warnings.append(
            "The files are used in the order of their numbers, which --array must follow."
        )
    return recording


def _name_length(path: Path) -> int:
    return len(str(path))


def _read_channel(path: Path, options: SourceOptions) -> FileSource:
    reader = _reader(path, options)
    if reader is sigmf.read:
        reader = sigmf.read_channel
    recording = _read_file(reader, path, replace(options, channel_count=1, chosen_channels=None))
    channels = max((segment.store.channels for segment in recording.segments), default=1)
    if channels > 1:
        raise ArraylocError(
            f"Several files are one channel each, but {path} holds {channels}. Name one "
            "recording, or use `arrayloc batch` for many."
        )
    return recording
