"""Advice on which build of CuPy to install."""

import subprocess
from contextlib import suppress

# CUDA 13 compiles for no older GPU, and runs on no older driver.
_LEAST_CAPABILITY, _LEAST_DRIVER = 75, 580


def extra_for(capability: int, driver: int = _LEAST_DRIVER) -> str:
    """Return the pip extra for a compute capability (70 for a V100) and a driver version."""
    return "cuda13" if capability >= _LEAST_CAPABILITY and driver >= _LEAST_DRIVER else "cuda12"


def machine_extra() -> str | None:
    """Return the pip extra for this machine's oldest GPU, or None if ``nvidia-smi`` finds none."""
    query = ["nvidia-smi", "--query-gpu=compute_cap,driver_version", "--format=csv,noheader"]
    with suppress(OSError, ValueError, subprocess.SubprocessError):
        lines = subprocess.check_output(query, text=True, timeout=10, stderr=subprocess.DEVNULL)
        return min(
            extra_for(round(10 * float(capability)), int(driver.split(".")[0]))
            for capability, driver in (line.split(",") for line in lines.splitlines())
        )
    return None


def how_to_install() -> str:
    """Return a sentence that says how to install CuPy on this machine."""
    if extra := machine_extra():
        return f'For this GPU and driver, run pip install ".[{extra}]" in a clone of gpusub.'
    return (
        'In a clone of gpusub, run pip install ".[cuda13]"; or ".[cuda12]" for a compute '
        "capability below 7.5, as of a V100 or P100, or for a driver older than 580."
    )
