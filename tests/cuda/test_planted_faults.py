"""The proofs themselves: each must fail when a fault is planted."""

from types import SimpleNamespace

import numpy as np
import pytest

from gpusub.backends.cuda import launching
from gpusub.backends.selfcheck import agrees
from tests.emulator import EmulatorError

pytestmark = pytest.mark.slow


def replacing(old, new):
    assert any(old in launching.source(file) for file in launching.KERNELS)
    return lambda code: code.replace(old, new)


BARRIERS = [
    ("STATPC supports", "the bitsets are whole"),
    ("STATPC supports", "the maxima are written"),
    ("CASH cells", "the histograms are cleared"),
    ("CASH cells", "the intervals are counted"),
    ("CASH cells", "the rows are summed"),
    ("mixture", "the values are loaded"),
    ("mixture", "the counts are cleared"),
    ("mixture", "the rows are counted"),
    ("mixture", "the claimed rows are counted"),
    ("mixture", "the cells are cleared"),
    ("mixture", "the pair is counted"),
    ("Gaussians", "the list is empty"),
    ("Gaussians", "the members are listed"),
    ("Gaussians", "the residuals are loaded"),
    ("Gaussians", "the residuals have been read"),
    ("ROCAT tallies", "the cells are tallied"),
    ("SEPC trials", "the tile is whole"),
    ("SEPC trials", "the box is whole"),
    ("SEPC trials", "the partial sums are written"),
]


@pytest.mark.parametrize(("check", "barrier"), BARRIERS)
def test_a_missing_barrier_is_caught(emulator, check, barrier):
    with emulator(edit=replacing(f"__syncthreads();  // {barrier}", "")):
        try:
            right = agrees(check, "cuda", "float32")
        except EmulatorError:  # Stale data can also send warps to different barriers.
            right = False
    assert not right


def test_a_barrier_that_some_threads_skip_is_caught(emulator):
    edit = replacing("__syncthreads();  // the tile is whole", "if (warp_id()) __syncthreads();")
    with emulator(edit=edit), pytest.raises(EmulatorError, match="divergence"):
        agrees("SEPC trials", "cuda", "float32")


@pytest.mark.parametrize(
    ("check", "old", "new"),
    [
        ("SEPC trials", "row < n && column", "row <= n && column"),
        ("STATPC supports", "if (column >= d) continue;", ""),
        ("mixture", "if (row >= n) return;", ""),
        ("mixture", "threadIdx.x; row < n; row += HIST", "threadIdx.x; row <= n; row += HIST"),
        ("Gaussians", "if (at < n_taken)", "if (at <= n_taken)"),
        ("guided trials", "if (row < n) {", "if (row <= n) {"),
        ("point clouds", "if (i >= n) return;", ""),
        ("Gaussians", "j < n_categories;", "j <= n_categories;"),
        ("CASH cells", "point < n &&", "point <= n &&"),
    ],
)
def test_a_read_past_the_end_is_caught(emulator, check, old, new):
    with (
        emulator(sanitize=True, edit=replacing(old, new)),
        pytest.raises(EmulatorError, match="heap-buffer-overflow"),
    ):
        agrees(check, "cuda", "float32")


def test_a_wrong_scalar_width_is_caught(emulator, monkeypatch):
    monkeypatch.setattr(launching, "np", SimpleNamespace(**vars(np) | {"int32": int}))
    with emulator(), pytest.raises(EmulatorError, match="i8 given for i4"):
        agrees("SEPC trials", "cuda", "float32")


def test_a_strided_argument_is_caught(emulator, monkeypatch):
    with emulator() as gpu, pytest.raises(EmulatorError, match="not contiguous"):  # noqa: PT012
        monkeypatch.setattr("gpusub.backends.cuda.matrix.upload", lambda X: gpu.put(X.T.copy().T))
        agrees("SEPC trials", "cuda", "float32")


def test_a_hidden_copy_to_the_host_is_caught(emulator, monkeypatch):
    monkeypatch.setattr("gpusub.backends.cuda.trials.to_host", np.asarray)
    with emulator(), pytest.raises(RuntimeError, match="Can't convert array"):
        agrees("SEPC trials", "cuda", "float32")
