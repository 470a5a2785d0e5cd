"""The images' command, with stand-ins for its three steps. ``make image`` runs the real ones."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs bash")


@pytest.fixture
def run(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "docker", tmp_path / "docker")
    (tmp_path / ".venv/bin").mkdir(parents=True)
    (tmp_path / "results").mkdir()

    def run(doctor="echo GPU 0: A", tests="true", **settings):
        for name, body in [("gpusub", doctor), ("pytest", tests), ("python", 'echo "$@"')]:
            (script := tmp_path / ".venv/bin" / name).write_text(f"#!/bin/sh\n{body}\n")
            script.chmod(0o755)
        env = os.environ | {"GPUSUB_RESULTS": str(tmp_path / "results")} | settings
        command = [tmp_path / "docker/run.sh", "--quick"]
        done = subprocess.run(command, env=env, capture_output=True, text=True)
        logs = {path.stem: path.read_text() for path in (tmp_path / "results").iterdir()}
        return done.returncode, done.stderr, logs

    return run


def test_the_cuda_image_leaves_a_log_of_each_step(run):
    status, _, logs = run(tests='echo "$GPUSUB_NO_SKIPS $*"', GPUSUB_EXPECT_GPU="1")
    assert (status, set(logs)) == (0, {"doctor", "gpu-tests", "benchmark"})
    assert (logs["gpu-tests"][0], logs["gpu-tests"].endswith("-m gpu\n")) == ("1", True)
    assert logs["benchmark"].endswith("results --answers-only gpu --quick\n")


def test_a_failed_test_fails_the_run_but_the_benchmark_still_runs(run):
    status, errors, logs = run(tests="false", GPUSUB_EXPECT_GPU="1")
    assert (status, "gpu-tests.txt" in errors, "benchmark" in logs) == (1, True, True)


def test_the_cuda_image_stops_at_once_without_a_gpu(run):
    status, errors, logs = run(doctor="echo GPU: none usable", GPUSUB_EXPECT_GPU="1")
    assert (status, "--gpus all" in errors, set(logs)) == (2, True, {"doctor"})


def test_a_missing_folder_for_the_results_is_explained(run, tmp_path):
    status, errors, logs = run(GPUSUB_RESULTS=str(tmp_path / "absent"))
    assert (status, "--user" in errors, logs) == (2, True, {})
