import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.base import clone

from gpusub import SEPC, plot
from gpusub.datasets import make_sepc
from tests.cases import CASES


def new_axes():
    return Figure().subplots()


def fitted(name):
    model, X = CASES[name]
    frame = pd.DataFrame(X).add_prefix("$c").add_suffix("$")
    return clone(model).fit(frame), frame


def widest(model):
    """The clusters whose columns are no part of another's."""
    sets = [set(c.dims) for c in model.clusters_]
    return [c for c in model.clusters_ if not any(set(c.dims) < other for other in sets)]


@pytest.mark.parametrize("name", CASES)
def test_columns_marks_each_clusters_own_and_keeps_names_as_text(name):
    (model, frame), ax = fitted(name), new_axes()
    assert plot.columns(model, ax) is ax
    coloured = ax.collections[0].get_array()[:, :, :3].std(axis=2) > 0.01
    assert [np.flatnonzero(row).tolist() for row in coloured] == [
        c.dims.tolist() for c in (model.clusters_ if name != "SUBCLU" else widest(model))
    ]
    assert [(t.get_text(), t.get_parse_math()) for t in ax.get_xticklabels()] == [
        (c, False) for c in frame
    ]

    assert model._repr_html_().count("<tr") == len(model.clusters_) + 2


def test_pair_draws_the_members_in_their_own_columns():
    model, frame = fitted("SEPC")
    ax, cluster = plot.pair(model, frame, 1, new_axes()), model.clusters_[1]
    names = [ax.get_xlabel(), ax.get_ylabel()]
    assert set(names) <= set(cluster.columns)
    np.testing.assert_array_equal(ax.collections[1].get_offsets(), frame[names].iloc[cluster.rows])


def test_a_wide_and_long_table_is_thinned():
    X = make_sepc(50_000, random_state=0)[0]
    model = SEPC(width=15, min_dims=20, random_state=0).fit(X)
    for ax in (plot.parallel(model, X, new_axes()), plot.columns(model, new_axes())):
        assert len(ax.get_xticks()) <= 50
        assert "of 200 columns" in ax.get_xlabel()
    assert sum(len(c.get_offsets()) for c in plot.pair(model, X, ax=new_axes()).collections) <= 4000


def test_the_wrong_plot_or_table_is_refused():
    (boxes, X), (blocks, categories) = fitted("SEPC"), fitted("ROCAT")
    for draw, arguments, message in [
        (plot.hierarchy, [blocks], "Only CASH"),
        (plot.blocks, [boxes, X], "Only ROCAT"),
        (plot.parallel, [blocks, categories], "needs numbers"),
        (plot.pair, [boxes, X[:10]], "that was fitted"),
    ]:
        with pytest.raises(ValueError, match=message):
            draw(*arguments, ax=new_axes())
