"""The paper's search: a round against a count of every trial on every row, and whole fits."""

import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gpusub import SEPC
from gpusub.backends import open_matrix
from gpusub.base.progress import Progress
from gpusub.datasets import make_sepc
from gpusub.metrics import matched_accuracy
from gpusub.sepc.paper import plan, rounds
from gpusub.sepc.paper.bounds import Floor, size_floor
from gpusub.tables import Rows
from gpusub.tables.local import whole_table
from gpusub.tables.memory import MemoryBudget
from gpusub.tables.sampling import draw_ranks
from tests.backends.test_trials import brute_force
from tests.cases import planted


def both_ways(X, seed, least, backend="cpu", n_trials=400, width=1.0, beta=0.5, **more):
    """A round's boxes as their columns and rows, and the same by Figure 3 on all rows."""
    n, d = X.shape
    settings = rounds.TrialSettings(
        np.full(d, width), plan.TrialPlan(2, n_trials), 0.5, beta, 0.01, Progress(), **more
    )
    floor = settings.floor(size_floor(least, 2, d), rises=not settings.overlapping)
    table = whole_table(open_matrix(X, backend), MemoryBudget())
    with table.kernels.in_use():
        found = rounds.run_round(Rows(table), floor, settings, np.random.default_rng(seed))
    draws = settings.draws(np.random.default_rng(seed))
    pool = draw_ranks(n, plan.pool_size(n, 0.5), np.random.default_rng(draws.seed))
    sets = pool[draws.sets(np.arange(n_trials), len(pool))]
    n_dims, sizes = brute_force(X, sets, settings.width)
    k = settings.k_sets or 1
    counted = [at + n_dims[at : at + k].argmax() for at in range(0, n_trials, k)]
    good = [i for i in counted if n_dims[i] >= 2 and sizes[i] >= least]
    good.sort(key=lambda i: -sizes[i] / beta ** n_dims[i])
    expected = [
        (X[sets[:, i]].max(axis=0)[np.ptp(X[sets[:, i]], axis=0) <= width] - width, sizes[i])
        for i in good[: None if settings.overlapping else 1]
    ]
    assert expected
    return [(b.lower.tolist(), n) for b, n in found], [(b.tolist(), n) for b, n in expected]


@pytest.fixture
def small_samples(monkeypatch):
    monkeypatch.setattr(plan, "_LEAST_POOL", 400)
    monkeypatch.setattr(rounds, "_LATER_SAMPLES", (300, 600))
    monkeypatch.setattr(rounds, "_FIRST_BATCH", 8)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("n_rows", [40, 2500])
def test_the_first_of_the_best_boxes_wins_among_many_ties(backend, small_samples, seed, n_rows):
    X = np.random.default_rng(seed).integers(0, 5, (n_rows, 6)).astype(float)
    found, expected = both_ways(X, seed, 1, backend)
    assert found == expected


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("most_intervals", [50, 10**6])
def test_sampling_picks_the_box_that_counting_all_rows_picks(
    small_samples, monkeypatch, seed, most_intervals
):
    """Rows are sorted by cluster, and rival boxes differ by a few rows."""
    monkeypatch.setattr(rounds, "_MOST_INTERVALS", most_intervals)
    X = planted(6000, dims=[(0, 1, 2), (2, 4, 5)][: 1 + seed % 2], share=0.4, seed=seed)[0]
    found, expected = both_ways(X, seed, [5, 200, 1500][seed % 3], width=3.0, beta=0.25)
    assert found == expected


@pytest.mark.parametrize("n_rows", [300, 6000])
@pytest.mark.parametrize("k_sets", [None, 2, 7, 30])
def test_all_good_boxes_are_listed_by_score(small_samples, n_rows, k_sets):
    X = planted(n_rows, share=0.4)[0]
    found, expected = both_ways(X, 0, n_rows // 5, width=3.0, overlapping=True, k_sets=k_sets)
    assert found == expected


def test_a_whole_fit_finds_what_it_finds_with_no_trial_dropped(monkeypatch):
    X, y, _ = make_sepc(60_000, 40, sigma=2.0, random_state=0)
    model = SEPC(width=10, min_dims=4, refine=False, n_trials=5000, random_state=0)
    labels = model.fit_predict(X)
    raised = Floor.raised
    monkeypatch.setattr(
        Floor, "in_sample", lambda f, m, n: f.rows if m == n else np.where(f.rows > n, f.rows, 0)
    )
    monkeypatch.setattr(Floor, "raised", lambda f, *a: raised(f, *a) if a[2] == a[3] else f)
    assert_array_equal(labels, model.fit_predict(X))
    assert matched_accuracy(y, labels) > 0.99


@pytest.mark.parametrize(
    ("shape", "more"),
    [((10_000, 100), {}), ((3000, 20), {"n_dims": 6}), ((20_000, 50), {"noise": 0.5})],
)
def test_with_no_width_the_five_clusters_come_out(shape, more):
    X, y, _ = make_sepc(*shape, random_state=1, **more)
    with warnings.catch_warnings(action="error", category=UserWarning):
        model = SEPC(refine=False, backend="cpu", random_state=0).fit(X)
    assert (matched_accuracy(y, model.labels_) > 0.97, len(model.clusters_) <= 6) == (True, True)
    assert min(c.size for c in model.clusters_) >= model.min_size_
    assert model.beta_ > 2 * model.width_.max() / 100 > model.beta


def test_a_beta_that_lets_a_chance_column_pay_is_named():
    X = planted(2000)[0]
    with pytest.warns(UserWarning, match=r"beta=0.25 is below 2 \* width / range"):
        assert SEPC(refine=False, width=15, n_clusters=1, random_state=0).fit(X).beta_ == 0.25
    with warnings.catch_warnings(action="error"):
        SEPC(refine=False, width=15, beta=0.35, n_clusters=1, random_state=0).fit(X)


def test_each_round_shows_its_total_and_the_time_left(capsys):
    SEPC(refine=False, width=6, min_dims=3, n_trials=5000, verbose=True, random_state=0).fit(
        planted()[0]
    )
    assert re.search(r"round 2: .*/5.00k \[.*<", capsys.readouterr().err)
