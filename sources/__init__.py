"""Whatever yields frames: the simulator, file formats and radios."""

from collections.abc import Sequence
from importlib import import_module

from pipeline.errors import ArraylocError
from pipeline.step.frame import Source
from sources.options import SourceOptions

__all__ = ["SourceOptions", "open_source"]

# Each is imported on use, and called with the text after the colon and the options.
_LIVE_SOURCES = {
    "sim": ("sources.simulator", "open_scene"),
    "gnuradio": ("sources.radios.gnuradio", "GnuRadio"),
    "heimdall": ("sources.radios.heimdall", "Heimdall"),
    "kraken": ("sources.radios.kraken", "Kraken"),
}


def open_source(names: Sequence[str], options: SourceOptions) -> Source:
    """A file, a folder, a file for each channel, a pipe or `SCHEME:ADDRESS`. No name simulates."""
    source = _open(names, options)
    if options.snapshots and not source.format.endswith("covariances"):
        raise ArraylocError(
            f"--snapshots is for a file of covariances, but {' '.join(names[:1])} holds no "
            "Hermitian matrix. Leave it out; --window sets how many samples are averaged."
        )
    return source


def _open(names: Sequence[str], options: SourceOptions) -> Source:
    for name in names or ["sim:default"]:
        scheme, colon, address = name.partition(":")
        if colon and scheme.lower() in _LIVE_SOURCES:
            if len(names) > 1:
                raise ArraylocError(f"{name} is a whole array. Name no other source beside it.")
            module, opener = _LIVE_SOURCES[scheme.lower()]
            source: Source = getattr(import_module(module), opener)(address, options)
            return source
    from sources.files.formats import open_files

    return open_files(names, options)
