"""What a command loads before its first sample."""

import sys

import pytest

from tests.support.processes import arrayloc

CODE = """
import sys
from pipeline.app import stages, supervisor

supervisor._load([*stages.SINK_MODULES, *stages.PRODUCER_MODULES, *stages.WORKER_MODULES])
print(*sys.modules)
import numpy.testing
numpy.testing.assert_equal(1, 1)
"""


@pytest.mark.skipif(sys.platform == "darwin", reason="each stage loads its own libraries there")
def test_a_replay_starts_without_the_libraries_that_it_may_never_need():
    loaded = set(arrayloc("-c", CODE, program=[sys.executable]).stdout.split())
    assert "scipy.linalg" in loaded
    assert not loaded & {"unittest", "numpy.f2py.rules", "scipy.optimize", "scipy.signal", "rich"}
