"""The search of the parameter space, against a count of every leaf."""

from unittest.mock import Mock

import numpy as np
import pytest

from gpusub.backends import open_matrix
from gpusub.backends.types import Flat
from gpusub.cash.paper import best_first
from gpusub.cash.paper.budget import Budget
from gpusub.cash.paper.hough import SampleSpace, plan_grid


def noise_space(n, d):
    points = np.random.default_rng(0).random((n, d))
    whole = Flat(np.zeros(d), np.eye(d))
    return SampleSpace(open_matrix(points, "cpu"), points, np.arange(n), whole, np.ones(n, bool))


def leaves(space, grid, min_size, max_cells=10**7):
    budget = Budget(max_cells, int)
    return [tuple(leaf) for leaf in best_first.dense_leaves(space, grid, min_size, budget)], budget


@pytest.mark.parametrize("queue_bytes", [1 << 25, 0])
def test_the_search_reaches_each_dense_leaf_once(queue_bytes, monkeypatch):
    monkeypatch.setattr(best_first, "_QUEUE_BYTES", queue_bytes)
    space = noise_space(200, 3)
    grid = plan_grid(space, 45, 12, None)
    every = np.array(list(np.ndindex(16, 16, 16)))
    dense = every[space.count(*grid.bounds(every, np.full(len(every), 12)))[:, 0] >= 45]
    found, budget = leaves(space, grid, 45)
    assert 0 < len(dense) < len(every)
    assert (sorted(found), budget.ran_out) == (list(map(tuple, dense)), False)


@pytest.mark.parametrize("max_cells", [37, 500, 10**7])
def test_counting_ahead_takes_fewer_calls_and_changes_nothing(max_cells):
    runs = []
    for cells_per_call in (0, 30):
        space = noise_space(200, 3)
        space.cells_per_call, space.count = cells_per_call, Mock(wraps=space.count)
        found, budget = leaves(space, plan_grid(space, 45, 13, None), 45, max_cells)
        runs.append((found, budget.left, space.count.call_count))
    assert runs[0][:2] == runs[1][:2]
    assert runs[1][2] < runs[0][2]


def test_a_long_queue_stops_growing(monkeypatch):
    lengths, pop = [], best_first._pop
    monkeypatch.setattr(best_first, "_pop", lambda q, n: lengths.append(len(q.size)) or pop(q, n))
    monkeypatch.setattr(best_first, "_BATCH_AXES", 80)
    space = noise_space(200, 5)
    grid = plan_grid(space, 15, None, None)
    leaves(space, grid, 15, 40_000)
    unlimited, lengths[:] = max(lengths), []
    monkeypatch.setattr(best_first, "_QUEUE_BYTES", 32 * 200)
    assert leaves(space, grid, 15, 40_000)[1].ran_out
    assert max(lengths) <= 200 + 16 * len(grid.axes) < unlimited


def test_the_two_parameterisations_split_as_the_paper_says():
    space = noise_space(100, 3)
    assert plan_grid(space, 10, 7, None).axes.tolist() == [0, 1, 2, 0, 1, 2, 0]
    grid = plan_grid(space, 10, 4, tolerance=0.001)
    assert np.bincount(grid.axes)[1:].tolist() == [4, 4]
    assert 0.0005 < 2 * space.unit * grid.steps[-1, 0] <= 0.001
