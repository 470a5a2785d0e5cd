from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.datasets import make_circles, make_moons
from sklearn.metrics import adjusted_rand_score

from benchmarks.harness.memory import peak_bytes
from benchmarks.tables.public import labelled, opensubspace
from benchmarks.workloads.subclu import as_counter, dbscan_everywhere
from gpusub import SUBCLU
from gpusub.datasets import make_subclu
from gpusub.metrics import e4sc
from tests.cases import assert_same_clusters


def lattice_table(seed, n, levels):
    """Whole numbers give duplicates, distances of exactly eps, and contested border rows."""
    rng = np.random.default_rng(seed)
    X = rng.integers(0, levels, (n, 3)).astype(float)
    X[: n // 3, :2] = rng.normal(levels / 2, 2, (n // 3, 2)).round()
    X[rng.random(X.shape) < 0.02] = np.nan
    return X


@pytest.mark.parametrize("seed", range(8))
def test_it_equals_dbscan_on_every_subspace(backend, seed):
    X, eps, min_samples = lattice_table(seed, 90, 15 + 9 * seed), [1, 2, 5, 3][seed % 4], 1 + seed
    model = SUBCLU(eps=eps, min_samples=min_samples, backend=backend).fit(
        X.astype(["f4", "f8"][seed % 2])
    )
    assert as_counter(model) == dbscan_everywhere(X, eps, min_samples)
    assert_array_equal(model.predict(X), model.labels_)


@pytest.mark.parametrize(("eps", "min_samples"), [(1, 4), (2, 9), (5, 30), (0.5, 2), (1000, 50)])
def test_the_tree_for_many_rows_equals_dbscan_too(eps, min_samples):
    X = lattice_table(min_samples, 2500, 90)
    model = SUBCLU(eps=eps, min_samples=min_samples).fit(X)
    assert as_counter(model) == dbscan_everywhere(X, eps, min_samples)
    assert_array_equal(model.predict(X), model.labels_)


@pytest.mark.parametrize(
    ("name", "eps", "min_samples", "sizes"),
    [
        ("subspace-simple.csv", 0.001, 100, {((1,), 194), ((2,), 395), ((2,), 191)}),
        (
            "subspace-overlapping-3-4d.ascii",
            0.04,
            70,
            {((0,), 459), ((1,), 437), ((1,), 99), ((2,), 247), ((3,), 303), ((0, 1), 323)},
        ),
    ],
)
def test_the_sizes_are_elkis(data, name, eps, min_samples, sizes):
    model = SUBCLU(eps=eps, min_samples=min_samples).fit(labelled(f"elki/{name}")[0])
    assert {(tuple(c.dims), c.size) for c in model.clusters_} == sizes


def test_maximal_and_the_limits_select_among_the_clusters():
    X = lattice_table(0, 200, 60)
    everything = SUBCLU(eps=2, min_samples=8).fit(X).clusters_

    def found(**arguments):
        return set(as_counter(SUBCLU(eps=2, min_samples=8, **arguments).fit(X)))

    def those(keep):
        return {(tuple(c.dims), tuple(c.rows)) for c in everything if keep(c)}

    def has_one_inside(c):
        return any(
            set(c.dims) < set(o.dims) and np.isin(o.rows, c.rows).mean() > 0.5 for o in everything
        )

    assert found(min_dims=2, max_dims=2) == those(lambda c: len(c.dims) == 2) != set()
    assert found(maximal=True) == those(lambda c: not has_one_inside(c)) < found()


def test_a_ring_an_arc_and_a_ball_are_found_with_no_argument():
    X, _, truth = make_subclu(random_state=0)
    clusters = SUBCLU().fit(X).clusters_
    assert min(max(e4sc([true], [c]) for c in clusters) for true in truth) > 0.8


def test_a_constant_column_is_no_evidence():
    X = np.c_[lattice_table(0, 90, 15), np.ones(90)]
    assert as_counter(SUBCLU(eps=1).fit(X)) == as_counter(SUBCLU(eps=1).fit(X[:, :3]))


def test_an_explosion_of_subspaces_says_what_to_change(data):
    with pytest.raises(ValueError, match=r"max_subspaces=20000.*Set max_dims=2, lower eps"):
        SUBCLU(eps=20, min_samples=30).fit(opensubspace("D50")[0])


@pytest.mark.parametrize(
    "wrong",
    [
        {"eps": 0},
        {"min_samples": 0},
        {"min_dims": 4},
        {"max_dims": 1, "min_dims": 2},
        {"maximal": "no"},
    ],
    ids=str,
)
def test_a_wrong_argument_is_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        SUBCLU(**wrong).fit(np.eye(3))


def test_one_wild_cell_does_not_move_the_default_eps():
    X = np.random.default_rng(0).uniform(0, 100, (500, 2))
    wild = X.copy()
    wild[7, 1] = -1e9
    assert SUBCLU().fit(wild).eps_ == pytest.approx(SUBCLU().fit(X).eps_, rel=0.01)


def test_memory_is_linear_in_the_number_of_clusters():
    def peak(n_clusters):
        X = np.repeat(10.0 * np.arange(n_clusters), 3)[:, None]
        return peak_bytes(lambda: SUBCLU(eps=1, min_samples=3).fit(X))

    peak(1000)  # compiles
    assert peak(16_000) < 5 * peak(4000)


@pytest.mark.parametrize(
    ("origin", "unit"), [(0, 0.1), (1e9, 0.1), (-3e7, 1e-3), (0, 1e-60), (0, 1e60)]
)
def test_rows_at_exactly_eps_are_judged_alike_on_every_back_end(backend, origin, unit):
    """On a lattice, rounding decides who is a neighbour. Half the rows lie far from the others."""
    rng = np.random.default_rng(0)
    X = origin + unit * (rng.integers(14, size=(160, 2)) + 1e7 * (np.arange(160) % 2)[:, None])
    X[::17, 1] = np.nan
    fits = [SUBCLU(eps=unit, min_samples=3, backend=each).fit(X) for each in (backend, "portable")]
    assert_same_clusters(*fits)
    assert_array_equal(*(each.predict(X + unit) for each in fits))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shapes", [make_moons, partial(make_circles, factor=0.4)])
def test_the_defaults_find_moons_and_rings(shapes, seed):
    X, y = shapes(1000, noise=0.05, random_state=seed)
    assert adjusted_rand_score(y, SUBCLU().fit(X).labels_) > 0.97


def test_the_default_radius_is_not_raised_for_noise_in_two_columns():
    X = np.random.default_rng(0).random((1000, 2))
    assert not SUBCLU(min_dims=2).fit(X).clusters_
