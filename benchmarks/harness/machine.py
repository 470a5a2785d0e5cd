"""The hardware and versions that figures were measured on."""

import platform
import subprocess
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import psutil
from joblib import cpu_count

from benchmarks.peers import elki
from gpusub.backends.cuda.runtime import describe_devices
from gpusub.backends.errors import NoGpuError

_PACKAGES = "gpusub numpy scipy numba scikit-learn dask kmodes cupy cupy-cuda12x cupy-cuda13x"


def gpus() -> list[str]:
    """A line for each GPU that works."""
    try:
        return describe_devices()
    except NoGpuError:
        return []


def describe() -> dict[str, str]:
    """Names and values."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    facts = {
        "CPU": f"{models[0] if models else platform.machine()}, {cpu_count()} cores",
        "Memory": f"{psutil.virtual_memory().total / 2**30:.0f} GiB",
        "GPU": "; ".join(gpus()) or "none",
        "System": f"{platform.system()} {platform.machine()}",
        "Python": platform.python_version(),
    }
    for package in _PACKAGES.split():
        with suppress(PackageNotFoundError):
            facts[package] = version(package)
    if elki.available():
        java = subprocess.run(["java", "--version"], capture_output=True, text=True)
        facts |= {"ELKI": elki.VERSION, "Java": java.stdout.partition("\n")[0]}
    return facts
