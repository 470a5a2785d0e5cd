"""What each column is, on tables that were made to have it."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.stats import spearmanr

from benchmarks.tables.planted import NOISE
from gpusub.mixture.columns.dependence import dependent_columns
from gpusub.mixture.columns.filled import filled_value
from gpusub.mixture.columns.modes import multimodal_columns
from tests.cases import as_sample


@pytest.mark.parametrize("centre", [np.mean, np.median])
@pytest.mark.parametrize("kind", ["normal", "log-normal", "uniform"])
def test_a_filled_mean_or_median_is_recognised(kind, centre):
    known = NOISE[kind](np.random.default_rng(0), (900, 1))[:, 0]
    assert filled_value(np.sort(np.r_[known, [centre(known)] * 40])) == centre(known)


@pytest.mark.parametrize("seed", range(5))
def test_caps_zeros_counts_and_rounding_are_no_filled_cells(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=2000)
    for column in (x, x.clip(max=1), x.clip(min=0), x.round(1), x.round(2), rng.poisson(9, 2000)):
        assert filled_value(np.sort(column).astype(float)) is None


def test_copies_in_other_units_and_sets_of_dummies_are_recognised():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 1500))
    dummies, flags = np.eye(3)[rng.integers(3, size=1500)], rng.random((1500, 2)) < 0.3
    X = np.c_[a, b, 32 + 1.8 * a, -np.exp(b), a + 0.3 * b, dummies, flags]
    kinds = as_sample(X).kinds
    assert_array_equal(kinds.original, [0, 1, 0, 1, 4, 5, 6, 7, 8, 9])
    assert_array_equal(np.flatnonzero(kinds.is_dummy), [5, 6, 7])
    assert len(set(kinds.category[5:8])) == 1


def test_dependent_columns_are_those_that_spearmans_test_or_a_shared_spread_shows():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 8))
    X[:, 1] += 0.2 * X[:, 0]
    X[:, 2:4] *= rng.choice([0.2, 1], (3000, 1))
    p = spearmanr(X).pvalue
    assert p[0, 1] < 1e-15 < 1e-3 < p[2, 3]
    assert_array_equal(dependent_columns(as_sample(X), 0.01), [0, 1, 2, 3])


@pytest.mark.parametrize("kind", NOISE)
def test_independent_columns_of_one_peak_are_background(kind):
    sample = as_sample(NOISE[kind](np.random.default_rng(0), (2500, 20)).astype(float))
    assert len(dependent_columns(sample, 0.01)) == len(multimodal_columns(sample, 0.01)) == 0


def test_only_two_separate_peaks_make_a_valley():
    rng = np.random.default_rng(0)
    X, side = rng.normal(size=(2000, 4)), rng.random(2000) < 0.3
    X[:, 0], X[:, 1], X[:, 2] = X[:, 0] + 8 * side, X[:, 1] + 2 * side, X[:, 2].clip(max=1.2)
    assert_array_equal(multimodal_columns(as_sample(X), 0.01), [0])
