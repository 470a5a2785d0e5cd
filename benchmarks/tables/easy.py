"""Random tables whose answer nobody would dispute, written down with people's habits."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2, special_ortho_group
from sklearn.metrics import adjusted_rand_score

Habit = Callable[[np.ndarray, np.random.Generator], np.ndarray]
_APART = 5  # standard deviations from each of two clusters to the point between them
_FEWEST_ROWS = 50
DISPUTED = -2  # a noise row that fell inside a cluster, which is not scored


class EasyTable(NamedTuple):
    """A table, each row's cluster or -1, and how it was made."""

    X: np.ndarray
    labels: np.ndarray
    recipe: str


def easy_table(seed: int, least_rows: int = 400) -> EasyTable:
    """Two to ten blobs or boxes, in half of the tables among noise, with up to three habits."""
    rng = np.random.default_rng([19, seed])
    k, n = int(rng.integers(2, 11)), least_rows * 25 ** rng.random()
    sizes = _FEWEST_ROWS + (n * rng.dirichlet(np.full(k, rng.choice([1, 10])))).astype(int)
    n_noise = int(rng.integers(2) * rng.uniform(0.05, 0.4) * sizes.sum())
    labels = np.repeat(np.arange(-1, k), [n_noise, *sizes])
    shape = _blobs if rng.random() < 0.6 else _boxes
    X, inside = shape(labels, rng)
    labels[inside & (labels < 0)] = DISPUTED
    habits = sorted(rng.permutation(list(HABITS))[: seed % 4], key=list(HABITS).index)
    for name in habits:
        X = HABITS[name](X, rng)
    order = np.argsort(X[:, 0]) if rng.random() < 0.2 else rng.permutation(len(X))
    recipe = f"{k} {shape.__name__[1:]}, {n_noise} noise rows, {X.shape}, {' '.join(habits)}"
    return EasyTable(X[order][:, rng.permutation(X.shape[1])], labels[order], recipe)


def is_right(table: EasyTable, found: np.ndarray) -> bool:
    """Whether the ARI is 0.9, and no cluster has most of its rows left as noise."""
    scored = table.labels != DISPUTED
    lost = (np.mean(found[table.labels == k] < 0) for k in range(table.labels.max() + 1))
    return adjusted_rand_score(table.labels[scored], found[scored]) >= 0.9 and max(lost) < 0.5


def _blobs(labels: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Round or tilted clusters in the same columns, normal or with sharp edges."""
    k, d = labels.max() + 1, int(rng.integers(2, 13))
    lengths = rng.uniform(0.5, 1.5, (k, 1)) * rng.choice([1, 4]) ** rng.random((k, d))
    axes = lengths[:, :, None] * special_ortho_group.rvs(d, k, rng)
    centres, reach = [np.zeros(d)], 5.0
    while len(centres) < k:
        centre, reach = rng.uniform(-reach, reach, d), 1.02 * reach
        if all(
            _are_apart(centre - other, axes[len(centres)], axes[i])
            for i, other in enumerate(centres)
        ):
            centres.append(centre)
    sharp, shape = rng.random() < 0.25, (len(labels), d)
    errors = rng.uniform(-(3**0.5), 3**0.5, shape) if sharp else rng.normal(size=shape)
    X = np.array(centres)[labels] + np.einsum("ni,nij->nj", errors, axes[labels])
    low, high = X[labels >= 0].min(axis=0), X[labels >= 0].max(axis=0)
    margin = rng.uniform(0, 0.2) * (high - low)
    X[labels < 0] = rng.uniform(low - margin, high + margin, (np.count_nonzero(labels < 0), d))
    distances = [
        (((X - c) @ np.linalg.inv(a)) ** 2).sum(1) for c, a in zip(centres, axes, strict=True)
    ]
    return X, np.min(distances, axis=0) < chi2.isf(1e-3, d)


def _are_apart(gap: np.ndarray, first: np.ndarray, second: np.ndarray) -> bool:
    return bool(gap @ gap >= _APART * (np.linalg.norm(first @ gap) + np.linalg.norm(second @ gap)))


def _boxes(labels: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Clusters that are narrow in columns of their own, and even in the others."""
    d, inside = int(rng.integers(8, 31)), np.zeros(len(labels), dtype=bool)
    X = rng.uniform(0, 100, (len(labels), d))
    for k in range(labels.max() + 1):
        dims = rng.permutation(d)[: rng.integers(4, 8)]
        centre, spread = rng.uniform(10, 90, len(dims)), rng.uniform(1, 3)
        X[np.ix_(labels == k, dims)] = rng.normal(centre, spread, (np.sum(labels == k), len(dims)))
        inside |= (np.abs(X[:, dims] - centre) < 3 * spread).all(axis=1)
    return X, inside


def _in_a_column(change: Habit) -> Habit:
    def habit(X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        j = rng.integers(X.shape[1])
        X[:, j] = change(X[:, j], rng)
        return X

    return habit


def _with_gaps(X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Up to a tenth of the cells; fewer in few columns, where a gap hides a row's cluster."""
    return np.where(
        rng.random(X.shape) < rng.uniform(0.2, 1) * min(X.shape[1] / 80, 0.1), np.nan, X
    )


def _imputed(X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    X = _with_gaps(X, rng)
    return np.where(np.isnan(X), (np.nanmean, np.nanmedian)[rng.integers(2)](X, axis=0), X)


def _useless(X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    shape = len(X), rng.integers(1, 8)
    return np.c_[X, rng.normal(size=shape), rng.random(shape), rng.exponential(size=shape)]


def _dummies(X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    levels = rng.integers(2, 6)
    return np.c_[X, np.eye(levels)[rng.integers(levels, size=len(X)), rng.integers(2) :]]


HABITS: dict[str, Habit] = {
    "skewed": _in_a_column(lambda x, rng: np.exp(rng.uniform(2, 5) * x / np.ptp(x))),
    "capped": _in_a_column(lambda x, rng: x.clip(max=np.quantile(x, rng.uniform(0.88, 0.98)))),
    "rounded": lambda X, rng: np.round(X / np.ptp(X, axis=0) * rng.uniform(30, 100)),
    "imputed": _imputed,
    "missing": _with_gaps,
    "copied": lambda X, rng: np.c_[X, 32 + 1.8 * X[:, rng.integers(X.shape[1])]],
    "useless": _useless,
    "dummy": _dummies,
    "constant": lambda X, rng: np.c_[X, np.full(len(X), 7.0)],
}
