"""Equations are evaluated as they are printed."""

import numpy as np
import pytest
from scipy.stats import linregress

from gpusub import CASH


def printed_misses(cluster, X):
    """For each printed equation, its root-mean-square miss and the miss that it claims."""
    text = cluster.describe().split(": ")[1].rsplit(" (", 1)[0]
    columns = {f"x{j}": column for j, column in enumerate(X[cluster.rows].T)}
    for equation in text.replace("−", "-").replace("·", "*").split(", "):
        equation, _, claimed = equation.partition(" ± ")
        miss = eval("({}) - ({})".format(*equation.split(" = ")), columns)
        yield np.sqrt(np.mean(miss**2)), float(claimed or 0)


def printed_ratios(cluster, X):
    """For each printed equation in several columns, its miss over that of shuffled columns."""
    own = X[cluster.rows]
    shuffled = np.random.default_rng(0).permuted(np.tile(own, (10, 1)), axis=0)
    text = cluster.describe().split(": ")[1].rsplit(" (", 1)[0].replace("≈", "=")
    for equation in text.replace("−", "-").replace("·", "*").split(", "):
        if equation.count("x") > 1:
            miss = "({}) - ({})".format(*equation.partition(" ± ")[0].split(" = "))
            real, chance = (
                np.nanstd(eval(miss, {f"x{j}": column for j, column in enumerate(rows.T)}))
                for rows in (own, shuffled)
            )
            yield real / chance


@pytest.mark.parametrize("seed", range(8))
def test_an_equation_holds_as_printed_however_far_from_zero(seed):
    rng = np.random.default_rng(seed)
    X = rng.uniform(0, 100, (900, 3))
    X[:400, 2] = X[:400, :2] @ rng.uniform(0.2, 0.5, 2) + rng.normal(0, 0.05, 400)
    X = X * 10.0 ** rng.integers(-2, 3, 3) + 10.0 ** rng.integers(0, 10, 3)
    (cluster,) = CASH(random_state=0).fit(X).clusters_
    ((miss, claimed),) = printed_misses(cluster, X)
    assert miss == pytest.approx(claimed, rel=0.15)
    assert 380 <= cluster.size <= 420


@pytest.mark.parametrize(
    ("law", "error", "text"),
    [
        (lambda a, b: 60 * a + b, 0, "x3 = 60·x0 + x1 ("),
        (lambda a, b: (a + b) / 2, 0, "x3 = 0.5·x0 + 0.5·x1 ("),
        (lambda a, b: 1.8 * a + 32, 0, "x3 = 1.8·x0 + 32 ("),
        (lambda a, b: a - b - 6, 0.2, "x0 = x1 + x3 + 6 ± 0.2 ("),
        (lambda a, b: (a + b) / 3, 0, "3·x3 = x0 + x1 ("),
        (lambda a, b: 100 - a - b, 0, "x0 + x1 + x3 = 100 ("),
        (lambda a, b: np.round(0.17 * a, 2), 0, "x3 = 0.17·x0 ± 0.0029 ("),
    ],
)
def test_a_law_prints_as_people_write_it_with_only_its_own_columns(law, error, text):
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 60, (2000, 5))
    X[:, 3] = law(X[:, 0], X[:, 1]) + error * rng.normal(size=2000)
    (cluster,) = CASH(random_state=0).fit(X).clusters_
    assert cluster.describe().startswith(f"2000 rows: {text}")


@pytest.mark.parametrize("seed", range(6))
def test_a_level_flat_prints_its_level_column(seed):
    rng = np.random.default_rng(seed)
    t, level = rng.uniform(0, 10, 500), seed % 3
    line = np.roll(np.c_[np.full(500, 3), t, t], level, axis=1) + rng.normal(0, 0.01, (500, 3))
    X = np.vstack([line, rng.uniform(0, 10, (1000, 3))])
    cluster = CASH(random_state=seed).fit(X).clusters_[0]
    assert f"x{level} = 3 ± 0.0" in cluster.describe()
    assert all(miss < 0.02 for miss, _ in printed_misses(cluster, X))


@pytest.mark.parametrize("seed", range(10))
def test_a_loose_slope_is_rounded_by_no_more_than_its_standard_error(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=60)
    y = rng.uniform(0.44, 0.56) * x + rng.normal(0, 0.06, 60)
    (cluster,) = CASH(n_clusters=1, random_state=0).fit(X := np.c_[x, y]).clusters_
    left, right = cluster._rule().split(" ± ")[0].replace("−", "-").replace("·", "*").split(" = ")
    at = [eval(f"({left}) - ({right})", {"x0": a, "x1": b}) for a, b in ((0, 0), (1, 0), (0, 1))]
    fitted = linregress(*X[cluster.rows].T)
    # The flat is an orthogonal regression, steeper by up to the residuals' share of the variance.
    allowed = fitted.stderr + fitted.slope * (1 - fitted.rvalue**2)
    assert (at[0] - at[1]) / (at[2] - at[0]) == pytest.approx(fitted.slope, abs=allowed)
