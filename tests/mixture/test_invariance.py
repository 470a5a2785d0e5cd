"""A change that carries no information leaves the clusters as they are."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from benchmarks.tables.easy import easy_table
from benchmarks.tables.planted import touching_groups
from gpusub import SEPC, STATPC
from tests.cases import HARMLESS_CHANGES, quick_and_slow


@pytest.mark.parametrize("change", HARMLESS_CHANGES)
@pytest.mark.parametrize("method", quick_and_slow([SEPC, STATPC]))
def test_the_clusters_of_random_tables_stay(method, change):
    tables = [easy_table(seed, 200).X[:2500] for seed in range(3000, 3024, 4)]
    tables += [touching_groups([200] * 4, 8, seed, 9)[0].astype(float) for seed in range(2)]
    for seed, X in enumerate(tables):
        other = HARMLESS_CHANGES[change](X, np.random.default_rng(seed))
        first, second = (method(random_state=0).fit_predict(each)[: len(X)] for each in (X, other))
        # The same cluster may be a box or Gaussians, whose borders differ among noise.
        assert adjusted_rand_score(first, second) > 0.9, seed
        assert first.max() == second.max(), seed


_BY_LUCK = pytest.mark.xfail(reason="Its clusters still depend on the draws: see model.md.")


@pytest.mark.parametrize("name", ["heart_c", pytest.param("credit_a", marks=_BY_LUCK), "colic"])
def test_the_order_and_signs_of_a_real_tables_columns_do_not_matter(data, name):
    table = pd.read_csv(data / f"mixed/{name}.csv.gz").drop(columns="class")
    other = table.assign(**(-table.select_dtypes("number"))).iloc[:, ::-1]
    first, second = (SEPC(random_state=0).fit_predict(each) for each in (table, other))
    assert adjusted_rand_score(first, second) > 0.95
