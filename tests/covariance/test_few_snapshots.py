import numpy as np
import pytest

from pipeline.covariance.blocks import ENDLESS
from pipeline.covariance.few_snapshots import SlidingSnapshots, Snapshots, SnapshotWindow
from pipeline.covariance.sliding import SlidingCovariance


def windows(sliding, samples, frame):
    sliding.restart(7)
    found = [
        one for at in range(0, len(samples), frame) for one in sliding.push(samples[at:][:frame])
    ]
    return found or list(sliding.remainder())


@pytest.mark.parametrize("frame", [1, 13, 500])
@pytest.mark.parametrize(
    ("length", "window", "hop"),
    [(150, 24, 6), (150, 20, 33), (12, 24, 6), (25, ENDLESS, ENDLESS), (150, ENDLESS, ENDLESS)],
)
def test_the_windows_are_those_of_a_sliding_covariance(length, window, hop, frame):
    samples = 1 + np.random.default_rng(0).standard_normal((length, 60), "f4").view("c8")
    samples[8, 3] = np.nan
    ours, theirs = (kind(30, window, hop, True) for kind in (SlidingSnapshots, SlidingCovariance))
    for one, other in zip(windows(ours, samples, frame), windows(theirs, samples, 50), strict=True):
        assert (one.start, one.end) == (other.start, other.end)
        if isinstance(one, SnapshotWindow):
            matrix = Snapshots(one.samples, 1.0, None).as_stack().matrices[0]
        else:
            matrix = one.covariance
        assert np.tril(matrix) == pytest.approx(np.tril(other.covariance), abs=1e-4)
