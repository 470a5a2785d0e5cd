from collections import Counter
from itertools import permutations

import numpy as np
import pytest

from gpusub.metrics import ce, e4sc, f1, matched_accuracy, pairwise_scores, rnia


def cells(cluster):
    return {(i, j) for i in cluster[0] for j in cluster[1]}


@pytest.mark.parametrize("seed", range(10))
def test_e4sc_equals_its_definition_on_sets_of_cells(seed):
    rng = np.random.default_rng(seed)
    a, b = ([(rng.choice(20, 9), rng.choice(6, 3)) for _ in range(k)] for k in (3, 5))

    def side(first, second):
        each = [
            [2 * len(cells(x) & cells(y)) / (len(cells(x)) + len(cells(y))) for y in second]
            for x in first
        ]
        return np.max(each, axis=1).mean()

    assert e4sc(a, b) == pytest.approx(2 / (1 / side(a, b) + 1 / side(b, a)))
    assert (e4sc(a, a), e4sc(a, [])) == (1, 0)


@pytest.mark.parametrize("seed", range(10))
def test_matched_accuracy_is_the_best_over_all_matchings(seed):
    true, found = np.random.default_rng(seed).integers(-1, 4, (2, 40))
    best = max(np.mean(np.array([*order, -1])[found] == true) for order in permutations(range(4)))
    assert matched_accuracy(true, found) == pytest.approx(best)
    assert matched_accuracy(true.astype(str), found) == pytest.approx(best)


@pytest.mark.parametrize("seed", range(10))
def test_pairwise_scores_equal_a_count_of_the_pairs(seed):
    rng = np.random.default_rng(seed)
    a, b = ([(np.unique(rng.choice(30, 12)), [0]) for _ in range(k)] for k in (2, 4))
    true, found = ({pair for rows, _ in side for pair in permutations(rows, 2)} for side in (a, b))
    both = len(true & found)
    expected = both / len(found), both / len(true), 2 * both / (len(true) + len(found))
    assert pairwise_scores(a, b) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(10))
def test_rnia_and_ce_equal_their_definitions_on_multisets_of_cells(seed):
    rng = np.random.default_rng(seed)
    a, b = ([(rng.choice(12, 7), rng.choice(5, 3)) for _ in range(k)] for k in (3, 4))
    true, found = (Counter(cell for c in side for cell in cells(c)) for side in (a, b))
    union = (true | found).total()
    best = max(
        sum(len(cells(x) & cells(y)) for x, y in zip(a, p, strict=True)) for p in permutations(b, 3)
    )
    assert (rnia(a, b), ce(a, b)) == pytest.approx(
        (1 - (true & found).total() / union, 1 - best / union)
    )


def test_f1_on_a_case_worked_out_on_paper():
    truth = [(range(4), [0]), (range(4, 10), [0]), ([20], [0])]
    found = [([0, 1], [0]), ([2, 4], [0]), ([5, 6, 7], [0])]  # The second covers 1/4 and 1/6.
    assert f1(truth, found) == pytest.approx((6 / 8 + 6 / 9 + 0) / 3)
