import os
import threading

import numpy as np
import pytest

from pipeline.errors import ArraylocError
from tests.support.captures import (
    ARRAY,
    encode,
    heimdall_frame,
    opened,
    save_collection,
    save_sigmf,
    signal,
)

X = signal(3000)


@pytest.fixture
def fifo(tmp_path):
    os.mkfifo(path := tmp_path / "radio")
    return path


def fed(fifo, raw, piece=777, **options):
    """The source, and all its frames."""
    source = opened(fifo, **{"array": ARRAY, "datatype": "cf32"} | options)
    assert next(source.frames()) is None  # It does not block while there is no writer.

    def write():
        with fifo.open("wb", buffering=0) as file:
            for at in range(0, len(raw), piece):
                file.write(raw[at : at + piece])

    threading.Thread(target=write, daemon=True).start()
    return source, [frame for frame in source.frames() if frame]


def test_a_pipe_loses_nothing_however_its_bytes_are_cut(fifo):
    source, frames = fed(fifo, encode(X, "ci16_le") + b"\0", datatype="ci16", frame_snapshots=500)
    np.testing.assert_allclose(np.concatenate([f.samples for f in frames]), X, atol=1e-4)
    assert frames[-1].first_sample + len(frames[-1].samples) == len(X)
    assert ["truncated" in warning for warning in source.warnings] == [True]


@pytest.mark.parametrize(
    ("raw", "message"),
    [(b"RIFF\0\0\0\0WAVE".ljust(500), "bare samples"), (b"abc", "before a whole snapshot")],
    ids=["a header", "too short"],
)
def test_a_pipe_without_bare_samples_is_refused(fifo, raw, message):
    with pytest.raises(ArraylocError, match=message):
        fed(fifo, raw)


@pytest.mark.parametrize("form", ["headerless", "sigmf", "collection"])
def test_a_file_that_grows_is_reported(form, tmp_path):
    X.tofile(tmp_path / "a.cf32")
    name, growing = {
        "headerless": (tmp_path / "a.cf32", "a.cf32"),
        "sigmf": (save_sigmf(tmp_path / "a", X), "a.sigmf-data"),
        "collection": (save_collection(tmp_path / "c", X), "c/rec_ch2.sigmf-data"),
    }[form]
    source = opened(name, array=ARRAY)
    assert (len(list(source.frames())), source.warnings) == (1, [])
    with (tmp_path / growing).open("ab") as file:
        file.write(bytes(320))
    list(source.frames())
    assert source.counters == {"unread_bytes": 320}
    assert "grew while it was read" in source.warnings[0]


def test_frames_that_come_into_a_folder_are_reported(tmp_path):
    (tmp_path / "a_0.iqf").write_bytes(heimdall_frame(X))
    source = opened(tmp_path)
    (tmp_path / "notes.txt").write_text("roof")
    size = (tmp_path / "a_1.iqf").write_bytes(heimdall_frame(X, 1))
    list(source.frames())
    assert source.counters == {"unread_bytes": size}
    assert "grew while it was read" in source.warnings[0]
