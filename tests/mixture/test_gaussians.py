"""Each step of the normal pieces, against SciPy, scikit-learn or a planted answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.integrate import quad
from scipy.spatial.distance import squareform
from scipy.stats import multivariate_normal, norm
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

from benchmarks.harness.class_scores import f1_table
from benchmarks.tables.planted import touching_groups
from gpusub.backends.portable.points import PIECE_NAT
from gpusub.mixture.gaussians.fit import fit_gaussians
from gpusub.mixture.gaussians.groups import find_groups
from gpusub.mixture.gaussians.halving import halved
from gpusub.mixture.gaussians.normals import (
    labelled_moments,
    moments_of,
    pooled,
    spherical,
)
from gpusub.mixture.gaussians.space import as_points
from gpusub.mixture.gaussians.told import fit_fixed_k
from gpusub.mixture.gaussians.tree import join, overlaps
from gpusub.mixture.settings import Settings
from tests.cases import as_sample

SETTINGS = Settings(print, least_rows=20)


def placed(X):
    sample = as_sample(X)
    return as_points(sample, np.arange(X.shape[1]))


def labels_of(groups):
    return np.append(groups.numbers, -1)[groups.labels]


def test_moments_are_numpys_also_when_they_are_joined():
    X, y = touching_groups([200, 300, 100], 4, 0, 40)
    points, space = placed(X)
    values = points.fetch() / space.steps
    moments = moments_of(points, space, pooled(labelled_moments(points, space, y), space))
    for each, labels in ((moments, y), (moments.joined(np.array([0, 1, 0])), y % 2)):
        for k, (size, mean, scatter) in enumerate(zip(*each[:3], strict=True)):
            assert size == np.sum(labels == k)
            assert_allclose(mean, values[labels == k].mean(axis=0))
            assert_allclose(scatter / size, np.cov(values[labels == k].T, bias=True), atol=1e-9)


def test_scores_are_scipys_log_densities():
    X, y = touching_groups([400, 200], 5, 0, 3)
    points, space = placed(X)
    moments, values = labelled_moments(points, space, y), points.fetch() / space.steps
    within = np.cov((values - moments.means[y]).T, bias=True) + space.floor(moments.within)
    shrinkage = 0.05 + 0.95 * 5 / 605
    covariance = (1 - shrinkage) * within + shrinkage * np.diag(within.diagonal())
    expected = [
        multivariate_normal(mean, covariance).logpdf(values) + np.log(size * (2 * np.pi) ** 2.5)
        for size, mean in zip(moments.sizes, moments.means, strict=True)
    ]
    assert_allclose(points.scores(pooled(moments, space)).T / PIECE_NAT, expected, atol=0.25)


def test_halving_comes_as_near_to_the_rows_as_kmeans_does():
    points, space = placed(touching_groups([150] * 8, 6, 0)[0])
    scatter = np.einsum("kii->", halved(points, space, 16).scatters)
    assert scatter < 1.05 * KMeans(16, random_state=0).fit(points.fetch() / space.steps).inertia_


def test_many_columns_are_projected_on_their_main_axes():
    rng = np.random.default_rng(0)
    hidden = rng.normal(size=300)
    points, _ = placed(hidden[:, None] + rng.normal(size=(300, 200)))
    assert points.n_axes <= 40
    assert abs(np.corrcoef(points.fetch()[:, 0], hidden)[0, 1]) > 0.99


@pytest.mark.parametrize("seed", range(5))
def test_joins_are_scipys_average_linkage(seed):
    distances = np.random.default_rng(seed).random(30 * 29 // 2)
    joins, expected = join(1 - squareform(distances)), linkage(distances, "average")
    assert_allclose(1 - joins.lifts, expected[:, 2])
    assert_array_equal(np.sort(joins.children), expected[:, :2])
    assert_array_equal(joins.sums(np.ones(30))[30:], expected[:, 3])
    assert adjusted_rand_score(joins.groups(7), fcluster(expected, 7, "maxclust")) == 1


def test_two_normal_curves_share_the_rows_that_their_integral_gives():
    x = np.sort(norm.ppf((np.arange(5000) + 0.5) / 5000)[:, None] + [0, 2], axis=None)
    points, space = placed(x[:, None])
    # Two curves of standard deviation 1 at 0 and 2, in the points' own coordinate.
    slope, start = np.polyfit(x, points.fetch()[:, 0] / space.steps, 1)
    means = start + slope * np.c_[[0, 2]]
    normals = spherical(means, space)
    normals = normals._replace(whitening=normals.whitening / np.float32(abs(slope)))
    shared = overlaps(points, space, normals, points.assign(normals)[0], temperature=1)
    both = quad(lambda t: 1 / (1 / norm.pdf(t) + 1 / norm.pdf(t, 2)), -8, 10)[0]
    assert_allclose(shared, 5000 * np.array([[1 - both, both], [both, 1 - both]]), rtol=0.08)


def test_uniform_rows_around_tilted_groups_are_background():
    X, _ = touching_groups([500] * 3, 5, 0, 14)
    noise = np.random.default_rng(0).uniform(X.min(0) - 2, X.max(0) + 2, (500, 5))
    points, space = placed(np.r_[X, noise])
    is_left = points.assign(fit_gaussians(points, space)[1])[0] < 0
    assert is_left[:1500].mean() < 0.03 < 0.85 < is_left[1500:].mean()


def test_a_group_of_a_thousandth_of_the_rows_gets_pieces_of_its_own():
    X, y = touching_groups([8000] * 5 + [40], 12, 0, 10)
    labels = labels_of(find_groups(*placed(X), SETTINGS._replace(least_rows=40)))
    assert f1_table(y, labels).max(axis=1).min() > 0.98


@pytest.mark.parametrize("shape", [(3000, 6), (3000, 25), (600, 5)])
def test_slices_of_one_normal_cloud_become_one_group(shape):
    rng = np.random.default_rng(0)
    points, space = placed(rng.normal(size=shape) + rng.normal(size=(shape[0], 1)))
    assert find_groups(points, space, SETTINGS._replace(width=np.ones(shape[1]))).numbers.max() > 0
    assert find_groups(points, space, SETTINGS).numbers.max() == 0


@pytest.mark.parametrize(("gap", "expected"), [(2.0, False), (7.0, True)])
def test_two_groups_are_distinct_if_the_rows_thin_out_between_them(gap, expected):
    X = np.random.default_rng(0).normal(size=(1000, 3)) + gap / 3**0.5 * (np.c_[:1000] % 2)
    groups = fit_fixed_k(*placed(X), 2, SETTINGS)
    assert [groups.is_distinct(k) for k in range(2)] == [expected] * 2


@pytest.mark.parametrize("k", [2, 4, 9])
def test_fit_fixed_k_join_or_divide_the_true_ones(k):
    X, y = touching_groups([200] * 4, 6, 0, 14)
    labels = labels_of(fit_fixed_k(*placed(X), k, SETTINGS))
    assert set(labels) - {-1} == set(range(k))
    assert len(set(zip(y[labels >= 0], labels[labels >= 0], strict=True))) == max(k, 4)
