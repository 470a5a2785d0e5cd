"""The benchmark's harness: what it records, and what makes it fail."""

import json
import time

import pytest
from click.testing import CliRunner

from benchmarks.__main__ import main
from benchmarks.harness import bench as harness
from benchmarks.harness import timing
from benchmarks.harness.bench import Bench
from benchmarks.harness.timing import Timing
from benchmarks.workloads import rocat
from gpusub import SEPC
from tests.cases import planted

MODEL, X = SEPC(width=6, n_trials=300, random_state=0), planted()[0][::4]


def test_a_gpu_is_timed_beside_the_other_back_ends(emulator, tmp_path):
    with emulator():
        bench = Bench(quick=True)
        bench.portable_limit = 3600  # so that a busy machine skips nothing
        with bench.workload("boxes"):
            ours = bench.time_fit("fit", MODEL, X)
            bench.race("fit", ours, "a | peer", lambda: Timing([1.0, 9.0, 2.0]))
    bench.results.write(tmp_path)
    saved = json.loads((tmp_path / "results.json").read_text())
    assert {b: each.result.backend_ for b, each in ours.items()} == {b: b for b in ours}
    assert list(saved["races"]["fit"]) == ["cpu", "cuda", "portable", "a | peer"]
    assert (saved["machine"]["GPU"] != "none", bench.failed) == (True, False)
    assert "| fit: a \\| peer |  | 2 s | 1 to 9, 3 runs |" in (tmp_path / "results.md").read_text()


def test_the_clock_runs_only_while_the_device_works_on_the_job(emulator, monkeypatch):
    with emulator() as gpu:
        seen = []
        monkeypatch.setattr(
            time, "perf_counter", lambda: seen.append(gpu.ledger["synchronisations"]) or 0.0
        )
        timing.once(int, "cuda")
    assert seen == [1, 2]


def test_a_back_end_with_other_clusters_fails_the_run(monkeypatch):
    bench, fit = Bench(quick=True), harness.fit
    bench.portable_limit = 3600  # so that a busy machine skips nothing
    monkeypatch.setattr(harness, "fit", lambda m, X, b="cpu": fit(m, X[:: -1 if b != "cpu" else 1]))
    with bench.workload("boxes"):
        bench.fit(MODEL, X)
    assert bench.failed


@pytest.mark.parametrize(
    ("workload", "flags", "status", "says"),
    [
        (lambda bench: bench.report("speed", 1, at_least=2), ["--quick"], 0, "| speed |"),
        (lambda bench: bench.report("speed", 1, at_least=2), [], 1, "MISSES >= 2"),
        (lambda bench: bench.check("F1", 0.5, at_least=0.9), ["--quick"], 1, "MISSES >= 0.9"),
        (lambda bench: bench.report("speed", 1, at_least=2), ["--answers-only"], 0, "MISSES >= 2"),
        (lambda bench: bench.check("same", 0, at_least=1), ["--answers-only"], 1, "MISSES >= 1"),
        (lambda bench: 1 / 0, ["--quick"], 1, "FAILED | ZeroDivisionError"),
    ],
)
def test_the_status_says_whether_all_is_well(workload, flags, status, says, tmp_path, monkeypatch):
    monkeypatch.setattr(rocat, "run", workload)
    assert CliRunner().invoke(main, ["rocat", "--out", tmp_path, *flags]).exit_code == status
    assert says in (tmp_path / "results.md").read_text()
