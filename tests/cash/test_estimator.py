import json

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import special_ortho_group
from sklearn.datasets import make_blobs
from sklearn.exceptions import ConvergenceWarning

from benchmarks.tables.public import f1_scores, labelled
from gpusub import CASH, read_table
from gpusub.cli import main
from gpusub.datasets import make_cash
from gpusub.metrics import matched_accuracy
from tests.cases import HARMLESS_CHANGES, quick_and_slow

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def cash(**arguments):
    return CASH(**{"random_state": 0, "max_cells": 100_000, **arguments})


def shape_of(model):
    return [(c.dimension, c.parents) for c in model.clusters_]


def worst_f1(y, model):
    return min(f1_scores(y, [c.rows for c in model.clusters_]))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "mode",
    [
        {},
        {"tolerance": 0.006},
        {"refine": False, "max_splits": 21},
        {"refine": False, "tolerance": 0.004},
    ],
    ids=str,
)
def test_every_back_end_gives_the_same_clusters(backend, mode, dtype):
    X, y, _ = make_cash(261, 3, dimensions=[2, 1], parents=[None, 0], noise=0.2, random_state=1)
    model, reference = (
        cash(min_size=60, backend=b, **mode).fit(X.astype(dtype)) for b in (backend, "cpu")
    )
    assert model.backend_ == backend
    assert_array_equal(model.labels_, reference.labels_)
    assert [c.describe() for c in model.clusters_] == [c.describe() for c in reference.clusters_]
    assert worst_f1(y, model) > 0.97


@pytest.mark.parametrize(
    ("name", "min_size", "tolerance", "dimensions"),
    [("DS1", 40, 3, [1, 1]), ("DS2_noise", 300, 0.05, [1, 1, 1, 2, 2])],
)
@pytest.mark.parametrize("given", [True, False])
def test_the_papers_tables_give_exactly_their_flats(
    data, name, min_size, tolerance, dimensions, given
):
    X, y = labelled(f"elki/{name}.txt")
    model = CASH(min_size=min_size, tolerance=tolerance if given else None, random_state=0).fit(X)
    assert [c.dimension for c in model.clusters_] == dimensions
    assert worst_f1(y, model) >= 0.99


def test_a_line_inside_a_plane_has_it_as_parent(data):
    X, _ = labelled("elki/hierarchical-3d2d1d.csv")
    assert shape_of(cash(min_size=100).fit(X)) == [(1, (1,)), (2, ())]


def test_the_wages_table_gives_the_papers_equations(data):
    arguments = ["cash", str(data / "uci/cps_85_wages.arff"), "--min-size", "70"]
    done = CliRunner().invoke(main, [*arguments, "--columns", "AGE,EDUCATION,EXPERIENCE,WAGE"])
    assert done.stdout.splitlines()[1:] == [
        "  1  533 rows: AGE = EDUCATION + EXPERIENCE + 6 (a 3-dimensional flat)",
        "  0  219 rows: EDUCATION = 12 (a plane in cluster 1)",
        "Cluster 1 is a law of the table. 1 row breaks it.",
    ]


def test_scaled_equations_are_in_the_files_units(tmp_path):
    X = np.random.default_rng(0).random((400, 3)) * [1, 1000, 50]
    X[:200, 0] = 0.001 * X[:200, 1] - 0.004 * X[:200, 2] + 0.1
    np.save(tmp_path / "table.npy", X)
    done = CliRunner().invoke(
        main,
        ["cash", str(tmp_path / "table.npy"), "--scale", "standard", "--json", "--min-size", "99"],
    )
    (cluster,) = json.loads(done.stdout)["clusters"]
    assert_allclose(cluster["coefficients"][0] + cluster["constants"], [1, -0.001, 0.004, 0.1])


@pytest.mark.parametrize("noise", [0, 0.5, 0.9])
def test_two_lines_are_found_in_noise(noise):
    X, y, _ = make_cash(round(1000 / (1 - noise)), noise=noise, random_state=7)
    model = cash().fit(X)
    assert shape_of(model) == [(1, ()), (1, ())]
    assert worst_f1(y, model) >= 0.99


@pytest.mark.parametrize("seed", range(12))
def test_lines_with_no_noise_are_all_found_and_the_search_is_complete(seed, recwarn):
    X, y, _ = make_cash(10_000, dimensions=[1] * 4, noise=0, random_state=seed)
    assert matched_accuracy(y, cash(min_size=2000).fit_predict(X)) > 0.995
    assert not recwarn.list


def test_a_chain_of_flats_links_each_to_the_next_and_has_true_equations():
    X, y, _ = make_cash(
        3000, dimensions=[4, 2, 1], parents=[None, 0, 1], noise=0.25, random_state=0
    )
    model = cash().fit(X[:2000])
    assert shape_of(model) == [(1, (1,)), (2, (2,)), (4, ())]
    assert matched_accuracy(y[2000:], model.predict(X[2000:])) > 0.98
    assert_array_equal(model.predict(X[:2000]), model.labels_)
    for c in model.clusters_:
        pivots = (c.coefficients != 0).argmax(axis=1)
        assert_array_equal(c.coefficients[:, np.sort(pivots)], np.eye(5 - c.dimension))
        assert_allclose(c.coefficients @ c.basis.T, 0, atol=1e-9)
        assert_allclose(c.basis @ c.basis.T, np.eye(c.dimension), atol=1e-9)
        errors = (X[c.rows] @ c.coefficients.T - c.constants) / np.linalg.norm(
            c.coefficients, axis=1
        )
        assert errors.std() < 0.0012


@pytest.mark.parametrize("tolerance", [None, 0.005])
@pytest.mark.parametrize("seed", quick_and_slow(range(3)))
def test_moving_rotating_and_scaling_leave_the_clusters(seed, tolerance):
    X, _, _ = make_cash(2000, noise=0.5, random_state=seed)
    labels = cash(tolerance=tolerance, max_cells=20_000).fit_predict(X)
    assert labels.max() == 1
    for scale in (1, 1e-6, 3e7):
        moved = scale * (X @ special_ortho_group.rvs(5, random_state=seed) + 1000)
        model = cash(tolerance=tolerance and tolerance * scale, max_cells=20_000)
        assert_array_equal(model.fit_predict(moved), labels)


NOISE = {
    "plane": lambda rng: rng.random((500, 2)),
    "cube": lambda rng: rng.random((3000, 5)),
    "normal": lambda rng: rng.normal(size=(1000, 3)),
    "lattice": lambda rng: rng.integers(0, 8, (1000, 3)),
    "unlike units": lambda rng: rng.random((1000, 3)) * [1000, 1, 30],
    "repeated rows": lambda rng: np.repeat(rng.random((30, 3)), 20, axis=0),
    "fewer rows than columns": lambda rng: rng.random((20, 30)),
    "a constant column": lambda rng: np.c_[rng.random((300, 2)), np.ones(300)],
    "all constant": lambda rng: np.ones((50, 3)),
}


@pytest.mark.parametrize("kind", NOISE)
def test_noise_gives_no_cluster(kind):
    assert cash(max_cells=40_000).fit(NOISE[kind](np.random.default_rng(0))).clusters_ == []


def test_duplicated_and_collinear_columns_are_equations_of_all_rows():
    a, b = np.random.default_rng(0).random((2, 300))
    (cluster,) = cash().fit(np.c_[a, np.full(300, 7), a, 2 * a - b + 1, b]).clusters_
    assert cluster.describe() == "300 rows: x2 = x0, x0 = 0.5·x3 + 0.5·x4 − 0.5 (a plane)"


def test_a_line_is_found_with_fewer_rows_than_columns():
    X, _, _ = make_cash(40, 60, dimensions=[1], noise=0, random_state=0)
    (line,) = cash().fit(X).clusters_
    # A column along which the line hardly moves is all error, and in no equation.
    assert line.size == 40
    assert len(line.constants) >= np.sum(X.std(axis=0) > 0.01) - 1
    assert set(np.flatnonzero(X.std(axis=0) > 0.01)) <= set(line.dims)
    assert line.describe().count("=") == 5


def test_one_wild_value_hides_nothing():
    X, y, _ = make_cash(600, 3, random_state=0)
    X[0, 1], y[0] = 1e12, -1
    assert matched_accuracy(y, cash(min_size=80).fit_predict(X)) > 0.99


def test_rows_with_a_missing_value_are_left_out_with_a_warning():
    X, y, _ = make_cash(600, 3, random_state=0)
    X[:10, 1], y[:10] = np.nan, -1
    with pytest.warns(UserWarning, match="10 of 600 rows have a missing value"):
        assert matched_accuracy(y, cash(min_size=80).fit_predict(X)) > 0.99


@pytest.mark.parametrize("refine", [True, False])
def test_reaching_max_cells_keeps_the_finds_and_warns(refine):
    X, _, _ = make_cash(1000, 4, dimensions=[1], noise=0.4, random_state=0)
    with pytest.warns(ConvergenceWarning, match="max_cells=3000 and is incomplete.*Raise min_size"):
        model = cash(min_size=30, max_cells=3000, refine=refine, tolerance=0.005).fit(X)
    assert model.clusters_[0].dimension == 1


@pytest.mark.parametrize(
    "wrong",
    [
        {"min_size": 1},
        {"min_size": 0.5},
        {"tolerance": 0},
        {"tolerance": np.inf},
        {"max_splits": 0},
        {"max_cells": -1},
        {"refine": 1},
    ],
    ids=str,
)
def test_a_wrong_argument_is_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        CASH(**wrong).fit(np.eye(3))


@pytest.mark.parametrize("change", HARMLESS_CHANGES)
@pytest.mark.parametrize("seed", quick_and_slow([1, 0, 2, 3]))
@pytest.mark.filterwarnings("ignore:.*have a missing value")
def test_a_change_that_carries_no_information_leaves_the_flats(change, seed):
    dimensions = ([1, 1], [1, 2], [2, 3], [1, 1, 1])[seed]
    X = make_cash(1200, 4, dimensions=dimensions, noise=0.3, random_state=seed)[0]
    other = HARMLESS_CHANGES[change](X, np.random.default_rng(seed))
    first, second = (CASH(random_state=0).fit_predict(each)[: len(X)] for each in (X, other))
    assert matched_accuracy(first, second) > 0.97


@pytest.mark.parametrize("seed", range(4))
def test_two_parallel_trends_are_two_lines(seed):
    rng, y = np.random.default_rng(seed), np.arange(500) % 2
    x = rng.uniform(0, 10, 500)
    X = np.c_[x, 3 * x + 18 * y + rng.normal(0, 1.5, 500)]
    assert matched_accuracy(y, CASH(random_state=seed).fit_predict(X)) > 0.97


def test_told_the_number_of_flats_that_it_finds_it_gives_the_same(data):
    X = read_table(data / "laws/insurance.csv").select_dtypes("number")
    first = CASH(random_state=0).fit(X)
    again = CASH(n_clusters=len(first.clusters_), random_state=0).fit(X)
    assert len(first.clusters_) > 1
    assert matched_accuracy(first.labels_, again.labels_) > 0.95


@pytest.mark.parametrize("slopes", [(0, 0), (0, 0, 0), (0, 1), (0.05, -0.05, 2)], ids=str)
def test_level_lines_are_found_like_any_other(slopes):
    rng = np.random.default_rng(len(slopes))
    y, x = rng.integers(len(slopes), size=900), rng.uniform(0, 10, 900)
    X = np.c_[x, np.array(slopes)[y] * x + 8 * y + rng.normal(0, 0.4, 900)]
    assert matched_accuracy(y, CASH(random_state=0).fit_predict(X)) > 0.98


def test_three_crossing_lines_are_three():
    rng = np.random.default_rng(5)
    y, x = rng.integers(3, size=2000), rng.normal(size=2000)
    X = np.c_[x, np.array([0.4, -1.5, 2])[y] * x + 3 * y + rng.normal(0, 0.25, 2000)]
    model = CASH(random_state=0).fit(X)
    assert len(model.clusters_) == 3
    assert worst_f1(y, model) > 0.92


@pytest.mark.parametrize("shape", [(2, 2), (3, 3), (5, 2), (5, 6)], ids=str)
def test_round_blobs_are_no_flats(shape):
    X, _ = make_blobs(1500, shape[1], centers=shape[0], random_state=sum(shape))
    assert CASH(random_state=0).fit(X).clusters_ == []


def test_an_exact_flat_stays_apart_from_the_noisy_one_around_it():
    rng = np.random.default_rng(0)
    X, y = rng.random((2000, 4)), np.arange(2000) % 2
    X[:, 3] = X[:, 0] + X[:, 1] + y * rng.normal(0, 0.02, 2000)
    assert matched_accuracy(y, CASH(random_state=0).fit_predict(X)) > 0.99
