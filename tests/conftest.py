import compileall
import os
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

pytest_plugins = ["tests.support.processes", "tests.support.stages", "tests.support.browser"]

CHECKOUT = Path(__file__).parents[1]


def pytest_sessionstart():
    """Under PYTHONDONTWRITEBYTECODE, each of hundreds of stages would compile the product again."""
    if "PYTEST_XDIST_WORKER" not in os.environ:
        for package in ("arrayloc", "pipeline", "sources", "sinks"):
            compileall.compile_dir(CHECKOUT / package, quiet=2)


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    import scipy.linalg  # noqa: F401  # Its BLAS must be loaded to be limited.

    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def recordings():
    """The folder of other people's measurements, which the project may not redistribute."""
    folder = Path(os.environ.get("ARRAYLOC_RECORDINGS", CHECKOUT.parent / "shared" / "recordings"))
    if not folder.is_dir():
        pytest.skip("no real recordings here; ARRAYLOC_RECORDINGS names their folder")
    return folder
