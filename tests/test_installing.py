"""The installed package, away from the checkout. Dependencies come from the test environment."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.cases import planted

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_command_runs_when_installed(source, tmp_path):
    copy, site = tmp_path / "copy", tmp_path / "site"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "__pycache__", "build"))
    if source == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path, copy)  # by way of the sdist
        (package,) = tmp_path.glob("*.whl")
    else:
        git = ["git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.org"]
        for step in (["init"], ["add", "."], ["commit", "-m", "copy"]):
            run(*git, *step)
        package = f"git+{copy.as_uri()}"
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, package)

    np.save(tmp_path / "table.npy", planted()[0])
    there = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(site)}}
    assert str(site) in run(sys.executable, "-c", "import gpusub; print(gpusub.__file__)", **there)
    sources = "from gpusub.backends.cuda.launching import *; print(*map(source, KERNELS))"
    assert "__global__" in run(sys.executable, "-c", sources, **there)
    run(sys.executable, "-c", "import gpusub.backends.cpu.matrix", **there)
    command = [site / "bin" / "gpusub", "sepc", "table.npy", "--out", "out"]
    assert run(*command, "--backend", "portable", **there).startswith("2 clusters")  # no compiling
