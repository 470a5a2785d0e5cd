"""Importing this gives the process a CuPy that believes in two GPUs."""

import pytest

from tests.nodevice import driver, shadow

cupy = driver.install()
check_shadows = shadow.install(cupy)


@pytest.fixture(autouse=True)
def every_launch_has_a_shadow():
    yield
    check_shadows()
