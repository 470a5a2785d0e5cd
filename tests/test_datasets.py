from itertools import pairwise

import numpy as np
import pytest

from gpusub.datasets import make_sepc


def test_the_sepc_workload_is_as_the_paper_describes():
    X, labels, clusters = make_sepc(20_000, random_state=0)
    assert (X.shape, np.count_nonzero(labels < 0)) == ((20_000, 200), 1000)
    for number, c in enumerate(clusters):
        spread = X[labels == number].std(axis=0)
        assert np.flatnonzero(spread < 15).tolist() == c.dims.tolist()
        assert 1.6 < spread[c.dims].min() < spread[c.dims].max() < 4.7
    assert all(np.isin(b.dims, a.dims).sum() >= len(b.dims) // 2 for a, b in pairwise(clusters))


def test_impossible_tables_are_refused():
    with pytest.raises(ValueError, match="cannot fill"):
        make_sepc(3)
    with pytest.raises(ValueError, match="noise"):
        make_sepc(100, noise=1.5)
