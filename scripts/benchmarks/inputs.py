"""Reading each form of file: its speed, and whether memory stays flat as the file grows."""

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np
import scipy.io
import soundfile

from pipeline.model.layout import parse_preset
from pipeline.model.types import Complexes
from sources import SourceOptions, open_source

CHANNELS, PACKET = 4, 4096
SNAPSHOTS = 2**23  # of the longer file, which is four times the shorter
TEXT_SHARE = 64  # Text is that much shorter, as it is slow.
MOST_GROWTH = 1.5


def _parts(x: Complexes) -> np.ndarray:
    return x.view(np.float32)


def _cube(x: Complexes) -> Complexes:
    """Sample by channel by packet, so that C order scatters each packet through the file."""
    return np.ascontiguousarray(x.reshape(-1, PACKET, CHANNELS).transpose(1, 2, 0))


def _save_hdf5(path: Path, x: Complexes) -> None:
    with h5py.File(path, "w") as file:
        file["x"] = x.reshape(-1, PACKET, CHANNELS)


FORMS: dict[str, Callable[[Path, Complexes], object]] = {
    "headerless.cf32": lambda path, x: x.tofile(path),
    "matrix.npy": lambda path, x: np.save(path, x),
    "channels-first.npy": lambda path, x: np.save(path, x.T.copy()),
    "pairs.npy": lambda path, x: np.save(path, (2**14 * _parts(x)).astype(np.int16)),
    "packets-last.npy": lambda path, x: np.save(path, _cube(x)),
    "packets.h5": _save_hdf5,
    "struct.mat": lambda path, x: scipy.io.savemat(path, {"rx": {"iq": x}}),
    "pairs.flac": lambda path, x: soundfile.write(path, _parts(x), 48_000),
    "pairs.csv": lambda path, x: np.savetxt(path, _parts(x[: len(x) // TEXT_SHARE]), "%.5f", ","),
}


def _read(path: Path) -> int:
    source = open_source([str(path)], SourceOptions(layout=parse_preset(f"ula:{CHANNELS}:1")))
    return sum(frame.samples.size for frame in source.frames() if frame)


def _peak_mib(path: Path) -> float:
    tracemalloc.start()
    _read(path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 2**20


def main() -> int:
    parts = np.random.default_rng(0).standard_normal((SNAPSHOTS, 2 * CHANNELS), np.float32)
    x, is_flat = (0.1 * parts).view(np.complex64), True
    print(f"{'form':<20}{'Msamples/s':>12}{'peak MiB':>10}{'at 4 × length':>15}")
    for name, save in FORMS.items():
        with tempfile.TemporaryDirectory() as folder:
            save(path := Path(folder, name), x[: SNAPSHOTS // 4])
            short_mib = _peak_mib(path)
            save(path, x)
            began_s = time.process_time()
            speed = _read(path) / (time.process_time() - began_s) / 1e6
            long_mib = _peak_mib(path)
        is_flat &= long_mib <= MOST_GROWTH * short_mib
        print(f"{name:<20}{speed:>12.3g}{short_mib:>10.1f}{long_mib:>15.1f}", flush=True)
    return int(not is_flat)


if __name__ == "__main__":
    sys.exit(main())
