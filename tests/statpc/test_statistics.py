import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from gpusub.backends.types import Box
from gpusub.base.statistics import log_tail
from gpusub.statpc.paper.candidates import recommendation, signalled, top_sizes, windows
from gpusub.statpc.paper.domain import Domain
from gpusub.statpc.paper.explain import (
    Candidate,
    component_sizes,
    explained,
    greedy_choice,
    overlap_shares,
)
from gpusub.statpc.paper.significance import Levels, ks_critical, log_p_of, relevant, significant
from tests.cases import as_table


def unit_domain(d):
    """[0, 1] in each column, with next to no resolution."""
    X = np.outer([0, 1e-11, 1], np.ones(d))
    return Domain(as_table(X).extent, X)


def box(**intervals):
    return Box(
        np.array(["xyz".index(name) for name in intervals]), *np.array([*intervals.values()]).T
    )


def test_the_top_sizes_for_50_columns_are_the_papers():
    assert top_sizes(50, 0.001) == (5, 12, 20)


@pytest.mark.parametrize(("n", "side"), [(300, 0.2), (5000, 0.05), (40, 0.3)])
def test_the_critical_support_is_scipys(n, side):
    critical = stats.binom.isf(1e-10 / math.comb(9, 2), n, side**2)
    square = box(x=(0.1, 0.1 + side), y=(0.5, 0.5 + side))
    log_p = [log_p_of(square, int(critical) + more, n, unit_domain(9)) for more in (0, 1)]
    assert significant(log_p, [square.dims] * 2, 9, Levels(1e-10, 0, 0)).tolist() == [False, True]


@pytest.mark.parametrize("seed", range(8))
def test_the_false_discovery_rate_is_scipys_over_all_subspaces_of_a_size(seed):
    rng, pairs = np.random.default_rng(seed), np.transpose(np.triu_indices(9, 1))
    p = np.append(rng.uniform(0, 0.02, 12), np.ones(24))  # Only 12 subspaces have a box.
    expected = stats.false_discovery_control(p)[:12] <= 0.05
    found = significant(np.log(p[:12]), pairs[:12], 9, Levels(0.05, 0, 0, "fdr"))
    assert found.tolist() == expected.tolist()


def test_boxes_in_one_subspace_are_one_discovery():
    log_p, levels = np.log([0.002] * 3), Levels(0.05, 0, 0, "fdr")  # 0.05 / 36 is 0.0014
    assert not significant(log_p, np.array([[0, 1]] * 3), 9, levels).any()
    assert significant(log_p, np.array([[0, 1], [0, 2], [0, 3]]), 9, levels).all()


def test_a_tail_too_small_for_a_float_equals_exact_arithmetic():
    p = Fraction(1, 1000)
    exact = sum(math.comb(400, k) * p**k * (1 - p) ** (400 - k) for k in range(250, 401))
    expected = math.log(exact.numerator) - math.log(exact.denominator)
    assert log_tail(250, 400, math.log(0.001)) == pytest.approx(expected, abs=1e-4)
    assert log_tail(3, 3, -2000) == pytest.approx(-6000)


@pytest.mark.parametrize("n", [2, 7, 40, 300, 1001, 20_000])
def test_the_kolmogorov_smirnov_test_is_scipys(n):
    assert ks_critical(n, 1e-3) == pytest.approx(stats.kstwo.isf(1e-3, n), rel=1e-3)
    members = np.random.default_rng(n).random((n, 30)) ** np.geomspace(1, 1 + 12 / n**0.5, 30)
    expected = [stats.kstest(column, "uniform").pvalue < 1e-3 for column in members.T]
    assert relevant(members, np.arange(30), unit_domain(30), 1e-3).tolist() == expected


def test_signalled_columns_are_those_most_often_over_their_count():
    # Column 0 is in 5, 5, 5 of the top 5, 12, 20 pairs; column 9 in 0, 4, 4.
    ranking = np.array(
        [(0, j) for j in range(1, 6)]
        + [(9, j) for j in range(10, 14)]
        + [(j, j + 11) for j in range(20, 31)]
    )
    assert signalled(ranking, 50, 0.001).tolist() == [0]
    assert signalled(np.arange(40).reshape(20, 2), 50, 0.001).tolist() == []
    assert signalled(np.array([[1, 2], [0, 1], [0, 2]]), 3, 0.001).tolist() == [1, 2]


def test_a_window_at_the_edge_keeps_its_width():
    lower, upper = windows(np.array([[0.02, 0.5, 1.0]]))
    assert_allclose([lower[0, 1], upper[0, 1]], [[0, 0.4, 0.8], [0.2, 0.6, 1]])


def test_an_anchor_beside_a_cluster_recommends_its_middle():
    support = np.random.default_rng(0).uniform([0.1, 0.63], [0.2, 0.74], (128, 2))  # 8 bins
    assert recommendation(support, np.arange(2), np.array([0.15, 0.7])) is None
    assert_allclose(recommendation(support, np.arange(2), np.array([0.15, 0.3])), [0.125, 0.6875])


# 1,000 rows: 200 in P, and 800 of background, of which P's volume of 0.04 holds 32.
P = Candidate(box(x=(0.2, 0.4), y=(0.2, 0.4)), 232)
HALF = Candidate(box(x=(0.2, 0.3), y=(0.2, 0.4)), 116)  # 100 + 16
SHADOW = Candidate(box(x=(0.2, 0.4)), 360)  # 200 + 160
SLICE = Candidate(box(x=(0.2, 0.4), y=(0.2, 0.4), z=(0, 0.5)), 116)
NESTED = Candidate(box(x=(0.2, 0.4), y=(0.2, 0.4), z=(0, 0.05)), 110)  # 11.6 expected
APART = Candidate(box(y=(0.7, 0.8), z=(0.7, 0.8)), 90)  # 8 expected


def test_explain_on_a_case_worked_out_on_paper():
    boxes = [P, HALF, SHADOW, SLICE, NESTED, APART]
    shares = overlap_shares([c.box for c in boxes], unit_domain(3))
    supports = np.array([*(c.support for c in boxes), 1000])
    assert_allclose(component_sizes([0], shares, supports), [200, 800])
    assert_allclose(shares[:-1, [0, -1]] @ [200, 800], [232, 116, 360, 116, 11.6, 8])
    assert explained([0], shares, supports, 1e-10).tolist() == [True] * 4 + [False] * 2
    assert greedy_choice([HALF, SHADOW, P, SLICE, APART], 1000, unit_domain(3), 1e-10) == [2, 4]
    assert greedy_choice([P, P], 1000, unit_domain(3), 1e-10) == [0]
