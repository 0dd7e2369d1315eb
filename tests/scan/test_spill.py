"""A neighbour's spill is kept out of a band, and nothing else is."""

import numpy as np
import pytest

from pipeline.scan.bands import Bands
from pipeline.scan.spill import without_spill
from tests.support import waves
from tests.support.bands import Band

OWN = 20, [0] * 10 + [10] * 10
NEIGHBOUR = 130, [1e3] * 10 + [30, 3] + [0] * 8


@pytest.mark.parametrize("scale", [1e-15, 1, 1e15])
@pytest.mark.parametrize(
    ("sources", "low"),
    [
        ([OWN, NEIGHBOUR], 12),
        ([OWN, (130, [1e3] * 10 + [0] * 10)], 10),
        ([OWN, (130, [1e3] * 10 + [5] * 10)], 10),
        ([OWN, NEIGHBOUR, (-100, [0] * 11 + [5] + [0] * 8)], 11),
    ],
    ids=["spill", "none", "a source throughout", "a third source at the edge"],
)
def test_only_bins_of_spill_are_left_out(sources, low, scale):
    vectors = waves.responses(waves.circle(5, 0.4), [(at, None, 0) for at, _ in sources])
    powers = np.array([each for _, each in sources])
    matrices = np.einsum("kf,km,kn->fmn", powers, vectors, vectors.conj()) + np.eye(5)
    bands = Bands.fixed(np.array([4.5, 14.5]), 10, 20)
    cores = without_spill(bands, np.complex64(scale * matrices), np.ones(20))
    assert (cores.low.tolist(), cores.high.tolist()) == ([0, low], [10, 20])
    assert cores.centre == pytest.approx([4.5, (low + 19) / 2])


def test_a_strong_neighbour_changes_neither_the_width_nor_the_snr_of_a_signal():
    def weaker(neighbour_db):
        band = Band()
        band.add(band.fm(2000), 100e3, 20, 22).add(band.fm(2000), 112.5e3, 130, neighbour_db)
        (finding,) = band.findings(mode="scan", resolution_hz=1200, window="all")
        return min(finding.measurements, key=lambda one: abs(one.place[0] - np.radians(20)))

    alone, beside = weaker(-99), weaker(35)
    assert beside.bandwidth_hz == pytest.approx(alone.bandwidth_hz, abs=2500)
    in_all_db = [one.snr_db + 10 * np.log10(one.bandwidth_hz) for one in (alone, beside)]
    assert in_all_db[1] == pytest.approx(in_all_db[0], abs=0.4)
