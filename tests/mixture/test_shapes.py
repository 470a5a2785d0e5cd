"""Tables that the Gaussians' valleys, or the histograms of pairs of columns, are there for."""

import numpy as np
import pytest
from sklearn.datasets import make_circles, make_moons
from sklearn.metrics import adjusted_rand_score

from benchmarks.tables.planted import NOISE, boxes, cloud
from gpusub import SEPC
from gpusub.metrics import e4sc
from tests.cases import assert_same_clusters, quick_and_slow

seeds = pytest.mark.parametrize("seed", range(3))


@seeds
def test_thirty_blobs_on_a_jittered_grid_are_told_apart(seed):
    rng, y = np.random.default_rng(seed), np.arange(4500) % 30
    centres = 8.0 * np.c_[np.divmod(np.arange(30), 6)] + rng.uniform(-1, 1, (30, 2))
    labels = SEPC(random_state=seed).fit_predict(centres[y] + rng.normal(size=(4500, 2)))
    assert 28 <= labels.max() <= 29  # The nearest two are six standard deviations apart.
    assert adjusted_rand_score(y, labels) > 0.95


def test_most_moons_and_rings_are_whole():
    tables = [make_moons(1500, noise=0.06, random_state=seed) for seed in range(4)]
    tables += [make_circles(1500, noise=0.05, factor=0.4, random_state=seed) for seed in range(4)]
    scores = [adjusted_rand_score(y, SEPC(random_state=0).fit_predict(X)) for X, y in tables]
    assert np.mean(scores) > 0.92


@seeds
def test_amounts_of_three_orders_of_magnitude_in_one_column_are_three_clusters(seed):
    rng = np.random.default_rng(seed)
    y = rng.choice(3, 2000)
    X = 10.0 ** y[:, None] * rng.lognormal(0, 0.25, (2000, 1))
    assert adjusted_rand_score(y, SEPC(random_state=seed).fit_predict(X)) > 0.97


@seeds
def test_tiny_groups_far_from_a_large_one_are_clusters(seed):
    X = np.random.default_rng(seed).normal(size=(8000, 6))
    X[:30, :3] += 10
    X[30:60, 3:] -= 10
    labels = SEPC(random_state=seed).fit_predict(X)
    for rows in (np.arange(30), np.arange(30, 60)):
        assert len(np.setxor1d(np.flatnonzero(labels == np.median(labels[rows])), rows)) <= 2


def test_most_uniform_rows_are_noise_among_more_columns_than_the_gaussians_have_axes():
    rng = np.random.default_rng(0)
    X = np.repeat(rng.normal(0, 1.3, (3, 90)), 500, axis=0) + rng.normal(size=(1500, 90))
    X += rng.normal(0, 0.7, (1500, 1))
    labels = SEPC(random_state=0).fit_predict(np.r_[X, rng.uniform(X.min(0), X.max(0), (400, 90))])
    assert np.mean(labels[:1500] < 0) < 0.02 < 0.8 < np.mean(labels[1500:] < 0)


@pytest.mark.parametrize("background", quick_and_slow([NOISE["uniform"], cloud(3, 0.7)]))
def test_with_min_size_a_rare_box_in_few_columns_is_found(background):
    X, truth = boxes([300], 150_000, 40, 5, 1, spread=0.01, background=background)
    clusters = SEPC(min_size=240, random_state=0).fit(X).clusters_
    assert e4sc(truth, [c for c in clusters if c.size < 1000]) > 0.98


@pytest.mark.parametrize("kind", ["uniform", "normal", "counts"])
def test_pairs_of_columns_propose_nothing_in_noise(kind):
    X = NOISE[kind](np.random.default_rng(0), (40_000, 20)).astype(float)
    assert SEPC(min_size=60, random_state=0).fit(X).clusters_ == []


def test_pairs_of_columns_give_the_same_boxes_in_blocks(tmp_path):
    X, truth = boxes([200], 60_000, 24, 4, 0, spread=0.01)
    np.save(tmp_path / "X.npy", X)
    model = SEPC(min_size=160, random_state=0)
    assert e4sc(truth, model.fit(X).clusters_) > 0.98
    limited = SEPC(min_size=160, memory_limit="40MB", random_state=0).fit(tmp_path / "X.npy")
    assert_same_clusters(model, limited)
