"""The paper's search: its cells against sampled normals, and its answers against planted flats."""

import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from benchmarks.tables.public import f1_scores, labelled
from benchmarks.workloads.cash_paper import DS3
from gpusub import CASH, read_table
from gpusub.backends import open_matrix
from gpusub.base.progress import Progress
from gpusub.cash.paper import search
from gpusub.cash.paper.budget import Budget
from gpusub.cash.paper.hough import enclosing_balls, halved, whole_space
from gpusub.datasets import make_cash
from tests.cases import quick_and_slow


def normals(angles):
    """Definition 1 of the paper, for a normal's angles in each column."""
    padded = np.r_[angles, np.zeros((1, angles.shape[1]))]
    return np.array([np.sin(padded[:i]).prod(axis=0) * np.cos(a) for i, a in enumerate(padded)])


def random_cells(d, depth, rng):
    cells = whole_space(d)
    for _ in range(depth):
        cells = halved(cells[:, rng.permutation(cells.shape[1])[:50]])
    return cells


@pytest.mark.parametrize("d", [2, 3, 4, 7, 20])
@pytest.mark.parametrize("halvings", [0, 1, 3, 9])
def test_a_cells_ball_holds_all_of_its_normals(d, halvings):
    rng = np.random.default_rng(d)
    cells = random_cells(d, halvings * (d - 1), rng)
    balls, (centres, halves) = enclosing_balls(cells), np.split(cells[:-1].astype(float), 2)
    assert_allclose(balls[:-1], normals(centres), atol=1e-6)
    for shares in (*rng.uniform(-1, 1, (50, d - 1, 1)), *rng.choice([-1, 1], (50, d - 1, 1))):
        gaps = np.linalg.norm(normals(centres + shares * halves) - balls[:-1], axis=0)
        assert (gaps <= balls[-1] + 1e-6).all()


@pytest.mark.parametrize("d", [2, 3, 5])
def test_halving_leaves_each_normal_in_one_cell(d):
    cells = whole_space(d)
    for _ in range(9):
        cells = halved(cells)
    centres, halves = np.split(cells[:-1], 2)
    angles = np.random.default_rng(0).uniform(0, np.pi, (300, d - 1, 1))
    assert_array_equal((np.abs(angles - centres) <= halves).all(axis=1).sum(axis=1), 1)


def searched(points, min_size, tolerance, seed=0):
    budget = Budget(10**7, Progress())
    run = search.HyperplaneSearch(
        open_matrix(points, "cpu"), points, min_size, tolerance, 0, budget
    )
    return run.run(budget.left, "", np.random.default_rng(seed)), run, 10**7 - budget.left


@pytest.mark.parametrize("seed", range(10))
def test_no_hyperplane_of_min_size_is_missed_whatever_its_direction(seed, monkeypatch):
    """The beams are too narrow to help, and one wild row must not coarsen the bins."""
    monkeypatch.setattr(search, "_FIRST_BEAM", 2)
    monkeypatch.setattr(search, "_WIDENING", 10**6)
    monkeypatch.setattr(search, "_BATCH_ANGLES", 1000)
    rng, d = np.random.default_rng(seed), 2 + seed % 3
    points, normal = rng.random((600, d)), np.eye(d)[seed % d] if seed < 4 else rng.normal(size=d)
    normal = normal / np.linalg.norm(normal)
    points[:90] -= np.outer((points[:90] - 0.6) @ normal + rng.normal(0, 3e-4, 90), normal)
    points[-1] = 1e6
    assert (searched(points, 90, 0.002)[0].distances(points[:90]) <= 0.002).all()
    found, run, _ = searched(points[90:], 90, 0.002)
    assert (found, run.is_complete) == (None, True)


def test_a_beam_forecasts_the_cells_of_the_complete_search():
    points = np.random.default_rng(0).random((500, 4))
    _, run, _ = searched(points, 60, 0.002)
    cells, forecasts = run.forecast, []
    for seed in range(8):
        run._descend(256, 0, np.random.default_rng(seed))
        forecasts.append(run.forecast)
    assert cells > 50_000
    assert np.mean(forecasts) == pytest.approx(cells, rel=0.25)


def paper(X, **arguments):
    with warnings.catch_warnings(action="error", category=ConvergenceWarning):
        model = CASH(refine=False, backend="cpu", random_state=0, **arguments).fit(X)
    assert_array_equal(model.predict(X), model.labels_)
    return model


def f1(y, model):
    return min(f1_scores(y, [c.rows for c in model.clusters_]))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("shape", "dimensions", "more", "arguments", "least"),
    [
        ((10_000, 5), [1] * 4, {"noise": 0, "jitter": 0}, {"min_size": 2500, "max_splits": 40}, 1),
        ((4000, 30), [1], {"noise": 0, "jitter": 0}, {"min_size": 2000, "max_splits": 50}, 1),
        ((1500, 5), [1, 1], {"jitter": 0}, {"min_size": 400, "max_splits": 35}, 0.99),
        ((2000, 3), [1, 1], {"noise": 0.9, "jitter": 0}, {"min_size": 50, "max_splits": 30}, 0.99),
        ((20_000, 3), [1, 2, 2], {}, {}, 0.98),
        ((20_000, 3), [2, 2], {"jitter": 0.006}, {}, 0.94),
        ((1000, 4), [3, 3], {"noise": 0.6}, {"min_size": 180, "tolerance": 0.003}, 0.96),
        ((50_000, 3), [2, 2], {"noise": 0.9}, {"min_size": 2200, "tolerance": 0.003}, 0.92),
        ((50_000, 5), [4, 4], {"noise": 0.6}, {"min_size": 9000, "tolerance": 0.003}, 0.97),
    ],
    ids=["figure 6", "figure 7", "figure 8", "figure 9", "none", "thick", "4-d", "3-d", "5-d"],
)
def test_planted_flats_are_found_whole_by_a_complete_search(
    shape, dimensions, more, arguments, least, seed
):
    X, y, _ = make_cash(*shape, dimensions=dimensions, random_state=seed, **more)
    model = paper(X, **arguments)
    assert [c.dimension for c in model.clusters_] == dimensions
    assert f1(y, model) >= least


def test_nested_lines_get_their_planes_as_parents():
    X, y, _ = make_cash(1400, 3, jitter=0.0003, random_state=0, **DS3)
    found = paper(X, min_size=90, max_splits=8, tolerance=0.0011).clusters_
    true = [np.bincount(y[c.rows] + 1).argmax() - 1 for c in found]
    parents = {k: [true[j] for j in c.parents] for k, c in zip(true, found, strict=True)}
    assert parents == {0: [], 1: [], 2: [0], 3: [0], 4: [1], 5: []}


def test_the_papers_real_and_stored_tables_give_its_flats(data):
    wages = read_table(data / "uci/cps_85_wages.arff")[["AGE", "EDUCATION", "EXPERIENCE", "WAGE"]]
    found = paper(wages, min_size=70, max_splits=40).clusters_
    assert [c.dimension for c in found] == [2, 2, 3]
    assert [c.size for c in found] == pytest.approx([215, 70, 247], rel=0.03)
    X, y = labelled("elki/DS2_noise.txt")
    assert f1(y, paper(X, min_size=300, max_splits=10, tolerance=0.05)) > 0.99


def test_only_the_largest_flats_are_kept_and_predicted():
    X, y, _ = make_cash(3000, 3, dimensions=[1, 2, 2], random_state=0)
    X, y = X[kept := (y != 0) | (np.arange(3000) < 1500)], y[kept]
    assert [c.dimension for c in paper(X, n_clusters=2).clusters_] == [2, 2]


@pytest.mark.parametrize("size", quick_and_slow([(4000, 5, 10**6), (20_000, 6, 10**7)]), ids=str)
def test_a_search_that_cannot_end_stops_early_and_says_what_it_covered(monkeypatch, size):
    n, d, max_cells = size
    X, y, _ = make_cash(n, d, dimensions=[d - 1], noise=0.5, random_state=0)
    spent = []
    monkeypatch.setattr(Progress, "update", lambda _, count: spent.append(count))
    with pytest.warns(ConvergenceWarning, match=r"of fewer than \d+ rows. Raise min_size"):
        model = CASH(refine=False, min_size=n // 50, max_cells=max_cells, random_state=0).fit(X)
    assert f1(y, model) > 0.97
    assert sum(spent) < max_cells / 3


def test_each_pass_shows_its_total_and_the_time_left(capsys):
    paper(make_cash(2000, 3, random_state=0)[0], verbose=True)
    assert re.search(r" 4% of the rows: .*/[\d.]+k \[.*<", capsys.readouterr().err)
