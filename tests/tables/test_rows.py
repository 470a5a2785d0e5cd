"""Sets of rows and boxes over blocks, against NumPy on the whole table."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gpusub.backends import open_matrix
from gpusub.backends.portable.trials import Boxes
from gpusub.backends.types import Box
from gpusub.tables import expressions
from gpusub.tables.block import Block, Expression
from gpusub.tables.boxes import count_boxes
from gpusub.tables.local import streamed_table
from gpusub.tables.memory import MemoryBudget, row_bytes
from gpusub.tables.positions import gather
from gpusub.tables.reader import RowReader
from gpusub.tables.rows import Rows, hulls, shared


def streamed(X, rows_each, backend="cpu", limit=None):
    size, kernels = rows_each * row_bytes(X.shape[1]), open_matrix(X[:1], backend)
    return streamed_table(RowReader(X, X.dtype.type), kernels, size, MemoryBudget(limit))


def table(rng, n=300):
    X = rng.integers(0, 6, (n, 5)).astype(float)
    X[rng.random(X.shape) < 0.03] = np.nan
    return X[np.argsort(X[:, 0])]


@pytest.mark.parametrize("seed", range(12))
def test_a_set_of_rows_is_the_one_that_numpy_finds(seed):
    rng = np.random.default_rng(seed)
    X = table(rng)
    # With a limit, nothing is remembered from one pass to the next.
    blocks = streamed(X, [1, 7, 8, 300][seed % 4], limit=[None, 1000][seed % 3 == 0])
    boxes = [
        Box(np.sort(rng.permutation(5)[:2]), low := rng.integers(0, 3, 2), low + 3.0)
        for _ in range(3)
    ]
    (a, b, c), masks = map(expressions.in_box, boxes), np.array([box.holds(X) for box in boxes])
    rows = Rows(blocks).within(expressions.any_of(a, b)).without(c)
    expected = np.flatnonzero((masks[0] | masks[1]) & ~masks[2])
    ranks = rng.integers(len(expected), size=(3, 9))
    assert (len(rows), rows.first()) == (len(expected), expected[0])
    assert_array_equal(gather([rows])[0], expected)
    assert_array_equal(rows.fetch(ranks), X[expected[ranks]])
    assert_array_equal(
        hulls([rows], [np.arange(5)])[0][1:], [f(X[expected], 0) for f in (np.nanmin, np.nanmax)]
    )
    assert_array_equal(shared(blocks, [a, b], [b, c]), masks[:2].astype(int) @ masks[1:].T)
    first = np.where(masks.any(axis=0), masks.argmax(axis=0), -1)
    assert_array_equal(blocks.labels(expressions.first_of([a, b, c])), first)


def end_to_end(boxes, dtype):
    dims, lower, upper = map(np.concatenate, zip(*boxes, strict=True))
    starts = np.cumsum([0, *(len(box.dims) for box in boxes)])
    return Boxes(starts, dims.astype(np.int32), lower.astype(dtype), upper.astype(dtype))


@pytest.mark.parametrize("rows_each", [37, 300])
@pytest.mark.parametrize("n_ranks", [0, 150])
def test_boxes_over_blocks_count_as_numpy_does(backend, rows_each, n_ranks):
    rng = np.random.default_rng(n_ranks)
    X = table(rng)
    blocks, out = streamed(X, rows_each, backend), Box(np.array([0]), np.ones(1), np.ones(1))
    blocks.memory.trials = 2000  # several parts to a block
    own, ranks = X[~out.holds(X)], np.sort(rng.permutation(200)[:n_ranks])
    boxes = [
        Box(np.sort(rng.permutation(4)[:k]), low := rng.integers(-1, 2, k), low + 4)
        for k in rng.integers(1, 4, 40)
    ]
    counts = np.array([box.holds(own[ranks] if n_ranks else own).sum() for box in boxes])
    need = counts + rng.integers(-2, 3, 40)
    with blocks.kernels.in_use():
        rows = Rows(blocks).without(expressions.in_box(out))
        found = count_boxes(rows, ranks, end_to_end(boxes, float), need)
    assert_array_equal(found, counts * (counts >= need))


def test_a_given_box_may_have_more_columns_than_a_tile(backend):
    X = np.random.default_rng(0).random((70, 1200)).astype(np.float32)
    X[40:] = X[0]
    blocks = streamed(X, 33, backend)
    boxes = end_to_end([Box(np.arange(1200), X[i], X[i] + 0.1) for i in (0, 5)], np.float32)
    with blocks.kernels.in_use():
        assert count_boxes(Rows(blocks), np.arange(0), boxes, np.ones(2, int)).tolist() == [31, 1]


@pytest.mark.parametrize("share", [0.01, 0.5, 1])
@pytest.mark.parametrize("n_ranks", [0, 2, 30, 90])
def test_rows_are_selected_by_their_rank(share, n_ranks):
    rng = np.random.default_rng(n_ranks)
    held = rng.random(20_003) < share
    held[-1] = True
    rule, expected = Expression(lambda block: np.packbits(held)), np.flatnonzero(held)
    ranks = np.linspace(0, len(expected) - 1, n_ranks).astype(int)
    assert_array_equal(Block(len(held), 0).select(rule, ranks), expected[ranks])
