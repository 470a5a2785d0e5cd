"""Fits that must come out alike wherever the rows are."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

from gpusub import CASH, SEPC, STATPC
from gpusub.datasets import make_cash
from tests.cases import assert_same_clusters, planted

quiet = pytest.mark.filterwarnings(
    "ignore:The search works on", "ignore:The search reached", "ignore:.*have a missing value"
)


def with_gaps(X):
    X[np.random.default_rng(0).random(X.shape) < 0.002] = np.nan
    return X


# More rows than a sample has, and sorted by cluster, so that no block is like the whole.
BOXES = with_gaps(planted(6000)[0])
_points, _classes, _ = make_cash(5000, 3, dimensions=[2, 1], noise=0.2, random_state=0)
FLATS = with_gaps(_points[np.argsort(_classes, kind="stable")])

FITS = {
    "SEPC": (SEPC(), BOXES),
    "SEPC, overlapping": (SEPC(width=6, overlapping=True, min_size=500), BOXES),
    "SEPC, outliers assigned": (SEPC(width=6, assign_outliers=True), BOXES.astype(np.float32)),
    "SEPC, literal": (SEPC(width=6, refine=False, min_dims=3), BOXES.astype(np.float32)),
    "SEPC, literal on a sample": (
        SEPC(width=6, refine=False, min_dims=3, n_trials=2000),
        with_gaps(planted(60_000)[0]),
    ),
    "SEPC, literal and overlapping": (
        SEPC(width=6, refine=False, overlapping=True, min_dims=3, n_trials=300),
        BOXES,
    ),
    "STATPC": (STATPC(min_size=500), BOXES),
    "STATPC, literal": (STATPC(min_size=1000, refine=False), BOXES),
    "CASH": (CASH(min_size=500, max_cells=20_000), FLATS),
    "CASH, literal": (CASH(min_size=900, max_splits=12, refine=False), FLATS.astype(np.float32)),
}


def model_of(name, **arguments):
    return clone(FITS[name][0]).set_params(random_state=0, **arguments)


@cache
def in_memory(name):
    model = model_of(name).fit(FITS[name][1])
    assert len(model.clusters_) >= 2
    return model


def assert_same_fit(model, expected):
    assert_same_clusters(model, expected)
    assert_array_equal(model.labels_, expected.labels_)
    assert model.labels_.dtype == np.int64
    assert (model.membership_ != expected.membership_).nnz == 0
    assert model.summary().equals(expected.summary())
