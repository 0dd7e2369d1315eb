from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sigmf

from pipeline.errors import ArraylocError
from pipeline.step.frame import Frame
from sources.sigmf.writer import Destination, SigmfWriter
from tests.support.captures import opened, samples_of, signal, spans

X = signal(100)
POSITIONS = np.arange(12).reshape(4, 3) / 7
FIRST = Frame(X, 40, 1e6, 915e6, POSITIONS, 343.0, 1_700_000_000.25, has_dc=True, full_scale=0.75)
STORY = [
    FIRST,
    replace(FIRST, first_sample=140, utc_s=1_700_000_000.2501),
    replace(FIRST, first_sample=1000, utc_s=1_700_000_007.0),
    replace(FIRST, first_sample=1100, carrier_hz=433e6, utc_s=None),
    replace(FIRST, first_sample=1200, rate_hz=2e6, positions_m=2 * POSITIONS),
]


def write(name, frames, overwrite=False):
    with closing(SigmfWriter(Destination.named(str(name)), overwrite)) as writer:
        for frame in frames:
            writer.write(frame)


def assert_same(frames, expected):
    for frame, original in zip(frames, expected, strict=True):
        for name, value in vars(original).items():
            if name == "utc_s":
                assert frame.utc_s == pytest.approx(value, abs=1e-6)
            else:
                np.testing.assert_array_equal(getattr(frame, name), value, name)


@pytest.mark.filterwarnings("error:Found undeclared extensions")
@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.sigmf"])
def test_gaps_retunes_and_all_that_frames_declare_come_back(name, tmp_path):
    write(tmp_path / name, STORY)
    assert_same(opened(tmp_path / name, frame_snapshots=100).frames(), STORY)
    theirs = sigmf.fromfile(tmp_path / name)
    theirs.validate()
    assert len(theirs.get_captures()) == 4
    assert np.array_equal(theirs.read_samples(), np.tile(X, (5, 1)))
    assert len(list(tmp_path.iterdir())) == (1 if name == "a.sigmf" else 2)


def test_real_samples_and_an_unknown_rate_come_back(tmp_path):
    frame = Frame(X.real.astype(np.complex64), 0, real=True)
    write(tmp_path / "a", [frame])
    assert_same(opened(tmp_path / "a").frames(), [frame])
    sigmf.fromfile(tmp_path / "a").validate()
    assert (tmp_path / "a.sigmf-data").stat().st_size == X.nbytes / 2


def test_the_recording_is_whole_after_every_frame(tmp_path):
    with closing(SigmfWriter(Destination.named(str(tmp_path / "a.sigmf")))) as writer:
        for count, frame in enumerate(STORY, 1):
            writer.write(frame)
            assert_same(opened(tmp_path / "a.sigmf", frame_snapshots=100).frames(), STORY[:count])


@pytest.mark.parametrize("existing", ["a.sigmf-meta", "a.sigmf-data", "a.sigmf"])
def test_nothing_is_replaced_unasked_nor_before_there_are_samples(existing, tmp_path):
    (tmp_path / existing).write_text("precious")
    with pytest.raises(ArraylocError, match="--overwrite"):
        write(tmp_path / "a.sigmf", STORY)
    write(tmp_path / "a.sigmf", [], overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]
    write(tmp_path / "a.sigmf", [FIRST], overwrite=True)
    assert np.array_equal(samples_of(opened(tmp_path / "a.sigmf")), X)


def test_version_1_of_the_format_still_reads():
    frames = list(opened(Path(__file__).parent / "data" / "recording-v1.sigmf-meta").frames())
    assert spans(frames) == [(40, 3), (1000, 3), (1200, 3)]
    assert_same(
        frames, [replace(frame, samples=np.arange(12).reshape(3, 4) * 1j) for frame in STORY[::2]]
    )
