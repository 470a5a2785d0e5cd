"""Small tables with known clusters, and comparisons of results."""

import numpy as np
import pytest
from numpy.testing import assert_equal

import gpusub
from gpusub.backends import open_matrix
from gpusub.mixture.columns.sample import draw_sample
from gpusub.tables.local import whole_table
from gpusub.tables.memory import MemoryBudget


def planted(n=300, d=8, dims=((0, 1, 2), (2, 4, 5, 6)), share=0.3, seed=0):
    """Uniform rows on [0, 100], with a normal cluster in each set of columns."""
    rng = np.random.default_rng(seed)
    X, y = rng.uniform(0, 100, (n, d)), np.full(n, -1)
    size = int(share * n)
    for number, columns in enumerate(dims):
        rows = np.arange(number * size, (number + 1) * size)
        centre = 20 + 55 * ((number + np.arange(len(columns))) % 2) + 5 * number
        X[np.ix_(rows, columns)] = rng.normal(centre, 1, (size, len(columns)))
        y[rows] = number
    return X, y


def assert_same_clusters(first, second):
    assert len(first.clusters_) == len(second.clusters_)
    for a, b in zip(first.clusters_, second.clusters_, strict=True):
        assert_equal({name: getattr(b, name) for name in vars(a)}, vars(a) | {"rows": a.rows})


def _blocks():
    return gpusub.datasets.make_rocat(240, 26, overlap="columns", random_state=0)[0].astype(float)


# For each method, a model and a table in which it finds at least two clusters.
CASES = {
    "SUBCLU": (gpusub.SUBCLU(eps=4, min_samples=20), planted(130, 7)[0]),
    "ROCAT": (gpusub.ROCAT(), _blocks()),
    "STATPC": (gpusub.STATPC(random_state=0), planted(130, 7)[0]),
    "CASH": (
        gpusub.CASH(min_size=50, random_state=0),
        100
        * gpusub.datasets.make_cash(
            260, 3, dimensions=[2, 1], jitter=0.002, noise=0.2, random_state=0
        )[0],
    ),
    "SEPC": (gpusub.SEPC(width=6, assign_outliers=True, random_state=0), planted()[0]),
}


def quick_and_slow(cases, quick=1):
    """Return test parameters of which all but the first few are left to ``make test-slow``."""
    cases = list(cases)
    return [*cases[:quick], *(pytest.param(each, marks=pytest.mark.slow) for each in cases[quick:])]


def as_table(X):
    return whole_table(open_matrix(X, "cpu"), MemoryBudget())


def as_sample(X):
    return draw_sample(as_table(X), len(X), np.random.default_rng(0))


HARMLESS_CHANGES = {
    "order of columns": lambda X, rng: X[:, rng.permutation(X.shape[1])],
    "signs of columns": lambda X, rng: X * rng.choice([-1, 1], X.shape[1]),
    "one missing cell": lambda X, rng: np.where(np.arange(X.size).reshape(X.shape) == 7, np.nan, X),
    "a column of noise": lambda X, rng: np.c_[X, rng.random(len(X))],
    "each row twice": lambda X, rng: np.r_[X, X],
}
