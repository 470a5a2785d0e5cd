import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.base import clone

from gpusub import SEPC, plot
from gpusub.datasets import make_sepc
from gpusub.tables.units import Units, frame_in_units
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


def test_plots_show_names_percentages_shares_and_the_fits_scale():
    rng, group = np.random.default_rng(0), np.arange(1000) // 750
    X = pd.DataFrame(
        5 * np.sinh(rng.normal(1 + 4 * group[:, None], 0.4, (1000, 2))), columns=["a", "b"]
    )
    X["flag"] = (rng.random(1000) < 0.2) * 1.0
    units = Units(np.zeros(3), np.full(3, 5.0), np.ones(3, dtype=bool))
    model = SEPC(n_clusters=2, random_state=0)
    model._coming_units = units
    model.fit(frame_in_units(X, units))._set_units(units)
    large = int(np.argmax([c.size for c in model.clusters_]))
    model = model.rename({large: "$x$ cells"})
    heat, pair = Figure().subplots(2)
    plot.medians(model, X, heat)
    assert heat.get_yticklabels()[large].get_text() == f"{large} ($x$ cells): 750 rows, 75.0%"
    cells = heat.images[0].get_array()
    assert cells[large, 2] == pytest.approx(X["flag"][:750].mean())
    low, high = np.arcsinh(X["a"] / 5).quantile([0.01, 0.99])
    assert cells[large, 0] == pytest.approx((1 - low) / (high - low), abs=0.02)
    plot.pair(model, X, large, pair)
    assert pair.get_xscale() == "asinh"
