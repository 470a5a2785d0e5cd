"""What a user is told when part of the CUDA stack is missing."""

import sys
from unittest import mock

import numpy as np
import pytest
from click.testing import CliRunner

from gpusub import SEPC
from gpusub.backends import Cost, open_matrix
from gpusub.backends.selfcheck import CHECKS
from gpusub.cli import main


def test_without_cupy_cuda_is_an_error_and_auto_runs_on_the_cpu(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(RuntimeError, match=r"CuPy, which is not installed.*\[cuda13\]"):
        SEPC(backend="cuda").fit(np.eye(3))
    assert open_matrix(np.eye(3), "auto", 1, Cost(1e9)).name == "cpu"
    done = CliRunner().invoke(main, ["sepc", "-", "--backend", "cuda"], input="a,b\n1,2\n")
    assert (done.exit_code, "not installed" in done.stderr) == (2, True)
    done = CliRunner().invoke(main, ["doctor"])
    assert (done.exit_code, "not installed" in done.stdout) == (0, True)


@pytest.mark.parametrize(
    ("driver", "message"),
    [(0, "no NVIDIA driver"), (12040, "only CUDA 12"), (13000, "offers no GPU")],
)
def test_each_fault_of_the_driver_has_its_own_message(driver, message):
    cupy = mock.Mock()
    cupy.cuda.runtime.getDeviceCount.side_effect = RuntimeError("cudaError")
    cupy.cuda.runtime.driverGetVersion.return_value = driver
    cupy.cuda.runtime.runtimeGetVersion.return_value = 13020
    with mock.patch("gpusub.backends.cuda.runtime.library", return_value=cupy):
        with pytest.raises(RuntimeError, match=message):
            SEPC(backend="cuda").fit(np.eye(3))
        assert open_matrix(np.eye(3), "auto", 1, Cost(1e9)).name == "cpu"


def test_doctor_checks_each_kernel_and_fails_on_a_wrong_one(emulator):
    with emulator():
        done = CliRunner().invoke(main, ["doctor"])
    assert (done.exit_code, done.stdout.count(" ok\n")) == (0, 2 * len(CHECKS))
    with emulator(
        edit=lambda code: code.replace("value > interval.upper", "value >= interval.upper")
    ):
        done = CliRunner().invoke(main, ["doctor"])
    assert (done.exit_code, done.stdout.count("WRONG")) == (1, 2)  # both of SEPC's
