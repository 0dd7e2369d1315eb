"""Version 2 of the calibration file, as first written. Every later release must read it."""

from pathlib import Path

import numpy as np

from pipeline.model.response import Response
from pipeline.parsing.calibration_file import read_calibration
from tests.support import waves

STORED = Path(__file__).parent / "v2" / "calibration.toml"


def test_it_gives_the_response_it_gave():
    calibration = read_calibration(STORED).of_channels(np.array([0, 1, 3]))
    response, warnings = calibration.response(Response(waves.line(3), 3e8), 3e8)
    # At 30° the antennas see -j, 1 and j, and the auxiliary point at x = 1 m sees this.
    point = np.exp(2j * np.pi * np.cos(np.radians(30)))
    expected = [-1j + 0.2 + 0.1 * point, 1, 0.2 + 1j - 0.1 * point]
    np.testing.assert_allclose(response.steering(np.radians([30, 0, 0]), 3e8), expected)
    np.testing.assert_allclose(calibration.gains, [1, 2j, 0.5], atol=1e-5)
    assert (response.error.misfit, warnings) == (0.01, ())


def test_ledgers_still_know_it():
    assert read_calibration(STORED).digest.startswith("ce8f788093817e49")
