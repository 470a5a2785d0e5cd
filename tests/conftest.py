import os

import pytest

from benchmarks.tables.public import DATA, NO_DATA
from gpusub.backends.cuda.runtime import require_gpu
from gpusub.backends.errors import NoGpuError
from tests.emulator import COMPILER, emulated_gpu

collect_ignore = ["nodevice/plugin.py"]  # Importing it replaces the CUDA driver.


def lacking(reason):
    """Skip for want of a prerequisite, except where all are meant to be present."""
    (pytest.fail if os.environ.get("GPUSUB_NO_SKIPS") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        lacking(NO_DATA)
    return DATA


@pytest.fixture
def emulator():
    """``emulated_gpu``, where a C++ compiler is present."""
    if COMPILER is None:
        lacking("the CUDA emulator needs a C++ compiler")
    return emulated_gpu


@pytest.fixture
def cupy():
    """The real CuPy, with a real GPU."""
    try:
        return require_gpu()
    except NoGpuError as error:
        lacking(str(error))


@pytest.fixture(params=["portable", "cpu", "emulated", pytest.param("cuda", marks=pytest.mark.gpu)])
def backend(request):
    if request.param == "emulated":
        with request.getfixturevalue("emulator")():
            yield "cuda"
        return
    if request.param == "cuda":
        request.getfixturevalue("cupy")
    yield request.param


@pytest.fixture(scope="module")
def client():
    """A real Dask cluster of two worker processes."""
    from benchmarks.harness.cluster import two_workers

    with two_workers() as client:
        yield client
