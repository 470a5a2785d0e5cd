"""Categories as dummies, and with gaps."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.metrics import adjusted_rand_score as ari

from gpusub import ROCAT
from tests.mixture.test_rules import assert_rules_run


def classes(seed):
    rng = np.random.default_rng(seed)
    y, X = rng.integers(3, size=1500), rng.integers(4, size=(1500, 12))
    X[:, :6] = np.where(rng.random((1500, 6)) < 0.9, (y[:, None] + np.arange(6)) % 4, X[:, :6])
    return pd.DataFrame(np.array(list("abcd"))[X]).add_prefix("q"), y


@pytest.mark.parametrize("options", [{}, {"drop_first": True}, {"dtype": float}])
def test_dummies_give_the_clusters_of_their_categories(options):
    frame, y = classes(0)
    model = ROCAT(random_state=0).fit(dummies := pd.get_dummies(frame, **options))
    assert ari(y, model.labels_) > 0.95
    assert_rules_run(dummies, model)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(dummies[:99]), model.labels_[:99])


def test_dummies_give_the_same_on_every_back_end(backend):
    X = pd.get_dummies(classes(1)[0][:300], dtype=np.int8).to_numpy()
    assert_array_equal(ROCAT(backend=backend).fit_predict(X), ROCAT().fit_predict(pd.DataFrame(X)))


@pytest.mark.parametrize("seed", range(4))
def test_gaps_at_random_do_not_hide_the_clusters(seed):
    frame, y = classes(seed)
    frame = frame.mask(np.random.default_rng(9).random(frame.shape) < 0.3)
    assert ari(y, ROCAT(random_state=0).fit_predict(frame)) > 0.945
