"""Each step of the search for boxes, against a planted answer or a formula."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.stats import norm

from gpusub.mixture.boxes.fitness import are_boxes
from gpusub.mixture.boxes.growth import grow
from gpusub.mixture.boxes.refit import joined, refit, settled
from gpusub.mixture.boxes.saving import saving
from gpusub.mixture.boxes.separation import goes_on
from gpusub.mixture.boxes.spikes import inner_sets, spike_sets
from gpusub.mixture.settings import Settings
from tests.cases import as_sample

SETTINGS = Settings(lambda *_: [])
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
    assert_array_equal(found.component.dims, DIMS)
    assert jaccard(found.members, MEMBERS) > 0.97


def test_the_saving_is_the_planted_models_gain_over_independent_columns():
    sample = as_sample(X := planted())
    (box,), _ = settled(sample, [grow(sample, [MEMBERS], SETTINGS)[0].component], SETTINGS)
    bells = norm.pdf(X[:, DIMS], [0.3, 0.5, 0.8], SPREAD)
    together, apart = np.log(0.8 + 0.2 * bells.prod(axis=1)), np.log(0.8 + 0.2 * bells)
    # In a uniform column the bump is evidence up to the column's price, so the two cancel.
    expected = together.sum() - apart.sum() - np.log(2000)
    found = saving(box, sample.marginal, next(sample.scores([box])), sample.bins)
    assert found == pytest.approx(expected, rel=0.1)


def test_two_halves_of_one_box_are_joined():
    sample = as_sample(X := planted())
    whole = grow(sample, [MEMBERS], SETTINGS)[0].component
    labels = np.where(np.arange(2000) < 400, X[:, 1] > 0.3, -1)
    halves = refit(sample.histograms_by(labels, 2), [whole] * 2, sample.bins, SETTINGS)
    assert len(halves) == 2
    boxes, labels = joined(sample, halves, sample.assign(halves), SETTINGS)
    assert len(boxes) == 1
    assert jaccard(np.flatnonzero(labels == 0), MEMBERS) > 0.97


def test_spikes_propose_the_box_and_a_box_inside_it():
    X = planted()
    X[:150, 7] = np.random.default_rng(1).normal(0.6, 0.01, 150)
    sample = as_sample(X)
    assert max(np.isin(rows, MEMBERS).mean() for rows in spike_sets(sample)) > 0.95
    ((_, inner),) = inner_sets(sample, [MEMBERS], [np.array(DIMS)], 1e-3)
    assert jaccard(inner, MEMBERS[:150]) > 0.75


def test_rows_go_on_past_a_cut_through_a_bell_but_not_past_its_end():
    bell = norm.ppf((np.arange(1000) + 0.5) / 1000)
    assert goes_on(bell[:600], bell[600:])
    assert not goes_on(bell, bell + 7)


@pytest.mark.parametrize(("correlation", "expected"), [(0, True), (0.9, False)])
def test_with_no_noise_around_it_a_tilted_blob_is_no_box(correlation, expected):
    rng, labels = np.random.default_rng(0), np.arange(1000) % 2
    covariance = correlation + (1 - correlation) * np.eye(3)
    sample = as_sample(rng.multivariate_normal([0] * 3, covariance, 1000) + 20 * labels[:, None])
    sets = [np.flatnonzero(labels == k) for k in range(2)]
    boxes = [each.component for each in grow(sample, sets, SETTINGS)]
    verdicts = are_boxes(sample, boxes, sample.assign(boxes), SETTINGS, rng)
    assert verdicts.tolist() == [expected] * 2
