"""Scores of a clustering against a known one.

A *clustering* is a list of records with ``rows`` and ``dims``, such as a model's ``clusters_``,
or of ``(rows, dims)`` pairs. A *cell* is one row in one column.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from gpusub.backends.portable.transfer import to_host
from gpusub.backends.types import Floats, Ints
from gpusub.base.estimator import membership
from gpusub.base.stability import stability
from gpusub.io.truth import read_true

__all__ = [
    "ce",
    "e4sc",
    "f1",
    "matched_accuracy",
    "pairwise_scores",
    "read_true",
    "rnia",
    "stability",
]

_Clustering = list[tuple[Ints, Ints]]


def e4sc(truth: Iterable[Any], found: Iterable[Any]) -> float:
    """Return the E4SC of two clusterings, from 0 to 1 (Günnemann et al., CIKM 2011).

    Each cluster takes its best F1 over cells among the other side's clusters. The result is the
    harmonic mean of the two sides' averages.

    Examples
    --------
    >>> e4sc([([0, 1, 2, 3], [0, 1])], [([0, 1, 2, 3], [0])])
    0.6666666666666666
    """
    true, got = _pairs(truth), _pairs(found)
    if not true or not got:
        return float(not true and not got)
    sizes = _cells(true)[:, None] + _cells(got)
    scores = 2 * _shared_cells(true, got) / np.maximum(sizes, 1)
    return _harmonic(scores.max(axis=1).mean(), scores.max(axis=0).mean())


def f1(truth: Iterable[Any], found: Iterable[Any]) -> float:
    """Return OpenSubspace's F1, which compares rows alone (Müller et al., VLDB 2009).

    Each found cluster goes to the true one that it covers the largest share of. The result is the
    mean F1 of each true cluster with the union of those that it got.

    Examples
    --------
    >>> f1([([0, 1, 2, 3], [0])], [([0, 1], [1]), ([2, 3], [2])])
    1.0
    """
    true, got = _pairs(truth), _pairs(found)
    if not true or not got:
        return float(not true and not got)
    shares = _shared(true, got, 0) / np.array([max(len(rows), 1) for rows, _ in true])[:, None]
    scores = []
    for number, (rows, _) in enumerate(true):
        its = np.flatnonzero((shares.argmax(axis=0) == number) & (shares[number] > 0))
        union = np.unique(np.concatenate([rows[:0], *(got[i][0] for i in its)]))
        scores.append(2 * np.isin(union, rows).sum() / max(len(union) + len(rows), 1))
    return float(np.mean(scores))


def rnia(truth: Iterable[Any], found: Iterable[Any]) -> float:
    """Return the relative non-intersecting area: the share of covered cells that one side lacks.

    0 is best. A cell counts as often as clusters cover it.

    Examples
    --------
    >>> rnia([([0, 1], [0, 1])], [([0, 1], [0]), ([0], [1])])
    0.25
    """
    union, common = _areas(_pairs(truth), _pairs(found))
    return (union - common) / max(union, 1)


def ce(truth: Iterable[Any], found: Iterable[Any]) -> float:
    """Return the clustering error, which is ``rnia`` with clusters matched one to one. 0 is best.

    Examples
    --------
    >>> ce([([0, 1], [0, 1])], [([0, 1], [0]), ([0], [1])])
    0.5
    """
    true, got = _pairs(truth), _pairs(found)
    union = _areas(true, got)[0]
    return (union - _best_matching(_shared_cells(true, got))) / max(union, 1)


def _areas(true: _Clustering, got: _Clustering) -> tuple[int, int]:
    """Count the cells in the union and in the intersection of two clusterings."""
    n_rows, union, common = _length(true + got, 0), 0, 0
    for j in {j for _, dims in true + got for j in dims.tolist()}:
        covers = np.zeros((2, n_rows), dtype=np.int64)
        for side, clustering in enumerate((true, got)):
            for rows, dims in clustering:
                covers[side, rows] += j in dims
        union += int(covers.max(axis=0).sum())
        common += int(covers.min(axis=0).sum())
    return union, common


def matched_accuracy(labels_true: Any, labels_found: Any) -> float:
    """Return the accuracy under the best one-to-one matching of clusters to classes.

    -1 marks an outlier on either side, and matches only -1. Classes may be numbers or text.

    Examples
    --------
    >>> matched_accuracy(["a", "a", "b", "b"], [1, 1, 0, -1])
    0.75
    """
    true, found = _codes(labels_true), _codes(labels_found)
    if len(true) != len(found) or len(true) == 0:
        raise ValueError(
            f"Both need one label for each row, but there are {len(true)} and {len(found)}."
        )
    table = np.zeros((true.max() + 2, found.max() + 2), dtype=np.int64)
    np.add.at(table, (true + 1, found + 1), 1)
    return (int(table[0, 0]) + _best_matching(table[1:, 1:])) / len(true)


def pairwise_scores(truth: Iterable[Any], found: Iterable[Any]) -> tuple[float, float, float]:
    """Return precision, recall and F1 over the pairs of rows that share a cluster.

    Clusters may overlap. Outliers share no cluster.

    Examples
    --------
    >>> pairwise_scores([([0, 1, 2], [0])], [([0, 1], [0])])
    (1.0, 0.3333333333333333, 0.5)
    """
    true, got = _pairs(truth), _pairs(found)
    # Rows that are in the same clusters act alike, so only their kinds are compared.
    held = membership([rows for rows, _ in true + got], _length(true + got, 0)).toarray()
    kinds, sizes = np.unique(held, axis=0, return_counts=True)
    pairs = np.zeros(3)
    for kind, size in zip(kinds, sizes, strict=True):
        a, b = (part.any(axis=1) for part in np.hsplit(kinds & kind, [len(true)]))
        itself = np.array([kind[: len(true)].any(), kind[len(true) :].any()])
        pairs += size * (np.array([a, b, a & b]) @ sizes - np.append(itself, itself.all()))
    recall, precision = (pairs[2] / pairs[:2].clip(min=1)).tolist()
    return precision, recall, _harmonic(precision, recall)


def _codes(labels: Any) -> Ints:
    """Encode labels as numbers from 0, with -1 for outliers and missing labels."""
    if hasattr(labels, "__dlpack__"):
        labels = to_host(labels)
    codes, names = pd.factorize(pd.Series(labels))
    outlier = [i for i, name in enumerate(names) if name in (-1, "-1")]
    return np.where(np.isin(codes, outlier), -1, codes)


def _pairs(clustering: Iterable[Any]) -> _Clustering:
    pairs = ((c.rows, c.dims) if hasattr(c, "rows") else c for c in clustering)
    return [(_positions(rows), _positions(dims)) for rows, dims in pairs]


def _positions(items: Any) -> Ints:
    return np.unique(np.asarray(items if isinstance(items, np.ndarray) else list(items), np.int64))


def _cells(clustering: _Clustering) -> Floats:
    return np.array([len(rows) * len(dims) for rows, dims in clustering], dtype=float)


def _shared(first: _Clustering, second: _Clustering, axis: int) -> Floats:
    """Count the rows (axis 0) or columns (axis 1) that each pair of clusters has in common."""
    length = _length(first + second, axis)
    a, b = (membership([c[axis] for c in side], length).astype(float) for side in (first, second))
    return (a.T @ b).toarray()


def _shared_cells(first: _Clustering, second: _Clustering) -> Floats:
    """Count the cells that each pair of clusters has in common."""
    return _shared(first, second, 0) * _shared(first, second, 1)


def _length(clustering: _Clustering, axis: int) -> int:
    """Return one more than the last row (axis 0) or column (axis 1) that a cluster has."""
    return 1 + max((cluster[axis].max(initial=0) for cluster in clustering), default=0)


def _best_matching(weights: Floats | Ints) -> float:
    """Return the greatest total weight of a one-to-one matching of rows to columns."""
    return float(weights[linear_sum_assignment(weights, maximize=True)].sum())


def _harmonic(a: float, b: float) -> float:
    return float(2 * a * b / (a + b)) if a + b else 0.0
