"""Each step of the search for boxes, against a planted answer or a formula."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.stats import norm

from gpusub.mixture.boxes.gain import gain_over_independence
from gpusub.mixture.boxes.growth import grow
from gpusub.mixture.boxes.refit import refit_until_stable
from gpusub.mixture.boxes.rival import Rival
from gpusub.mixture.proposers.spikes import spike_sets
from gpusub.mixture.settings import Settings
from tests.cases import as_sample

SETTINGS = Settings(lambda _: None, least_rows=20)
DIMS, SPREAD = [1, 4, 5], 0.02
MEMBERS = np.arange(400)


def planted():
    """The first 400 rows are a box in uniform noise."""
    rng = np.random.default_rng(0)
    X = rng.random((2000, 8))
    X[:400, DIMS] = rng.normal([0.3, 0.5, 0.8], SPREAD, (400, 3))
    return X


def jaccard(first, second):
    return len(np.intersect1d(first, second)) / len(np.union1d(first, second))


def test_a_few_members_grow_into_their_box():
    (found,) = grow(as_sample(planted()), [MEMBERS[:24]], SETTINGS)
    assert_array_equal(found.box.dims, DIMS)
    assert jaccard(found.members, MEMBERS) > 0.97


def test_the_saving_is_the_planted_models_gain_over_independent_columns():
    sample = as_sample(X := planted())
    labels = sample.assign([grow(sample, [MEMBERS], SETTINGS)[0].box])
    (box,), _ = refit_until_stable(sample, labels, SETTINGS)
    bells = norm.pdf(X[:, DIMS], [0.3, 0.5, 0.8], SPREAD)
    together, apart = np.log(0.8 + 0.2 * bells.prod(axis=1)), np.log(0.8 + 0.2 * bells)
    expected = together.sum() - apart.sum() - 3 * np.log(400 * 8) - np.log(2000)
    found = gain_over_independence(box, sample.marginal, sample.scores(box))
    assert found == pytest.approx(expected, rel=0.1)


def test_spikes_propose_the_box():
    sample = as_sample(planted())
    assert max(np.isin(rows, MEMBERS).mean() for rows in spike_sets(sample)) > 0.95


@pytest.mark.parametrize("is_planted", [True, False])
def test_a_planted_box_beats_the_gaussians_and_a_slice_of_their_distribution_does_not(is_planted):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 1)) + 0.3 * rng.normal(size=(3000, 8))
    rows = MEMBERS if is_planted else np.flatnonzero(np.abs(X[:, DIMS] - 1).max(axis=1) < 0.5)
    if is_planted:
        X[:400, DIMS] = rng.normal([-1, 0, 1], 0.05, (400, 3))
    box = grow(sample := as_sample(X), [rows], SETTINGS)[0]
    assert Rival(sample, 0.01, rng).loses_to(*box) == is_planted
