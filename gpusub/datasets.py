"""Generators of synthetic tables like those in the papers' experiments."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusub.backends.types import Floats, Ints
from gpusub.base.checks import check_count, make_rng
from gpusub.base.records import Cluster

__all__ = ["make_cash", "make_rocat", "make_sepc", "make_statpc", "make_subclu"]


def make_sepc(
    n_samples: int = 100_000,
    n_features: int = 200,
    *,
    n_clusters: int = 5,
    n_dims: int | None = None,
    vary_dims: bool = True,
    sigma: float | tuple[float, float] = (2.0, 4.0),
    noise: float = 0.05,
    dtype: Any = np.float64,
    random_state: Any = None,
) -> tuple[Floats, Ints, list[Cluster]]:
    """Generate Gaussian projected clusters on [0, 100] (Olson and Lyons 2010, section 5.1).

    Each cluster takes half of its columns from the one before. Sizes follow exponential draws;
    then the smaller half of the clusters each give the larger half a part of their rows.

    Parameters
    ----------
    n_samples, n_features : int
        The table's shape.
    n_clusters : int
    n_dims : int, optional
        The mean number of columns in a cluster; a fifth of ``n_features`` by default.
    vary_dims : bool
        Draw each cluster's number of columns from a Poisson distribution.
    sigma : float or (float, float)
        The standard deviation in a cluster's columns, or the range that it is drawn from.
    noise : float
        The share of rows that are uniform outliers.
    dtype : float32 or float64
    random_state : int, optional

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
    labels : ndarray of shape (n_samples,)
        -1 for outliers.
    clusters : list
        Records with ``rows`` and ``dims``, as in ``clusters_``.

    Examples
    --------
    >>> X, labels, clusters = make_sepc(1000, 20, n_clusters=3, random_state=0)
    >>> X.shape, int((labels == -1).sum()), len(clusters)
    ((1000, 20), 50, 3)
    """
    check_count("n_features", n_features)
    check_count("n_dims", n_dims, optional=True)
    rng = make_rng(random_state)
    n_members = _member_count(n_samples, n_clusters, noise)
    labels = _shuffled_labels(_uneven_sizes(n_members, n_clusters, rng), n_samples, rng)
    X = rng.random((n_samples, n_features), dtype=dtype)
    X *= 100
    mean_dims = n_dims or max(2, n_features // 5)
    clusters, dims = [], np.empty(0, dtype=np.int64)
    for number in range(n_clusters):
        k = min(max(rng.poisson(mean_dims), 2) if vary_dims else mean_dims, n_features)
        kept = rng.permutation(dims)[: k // 2]
        others = rng.permutation(np.setdiff1d(np.arange(n_features), kept))
        dims = np.sort(np.concatenate([kept, others[: k - len(kept)]]))
        rows = np.flatnonzero(labels == number)
        spread = rng.uniform(np.min(sigma), np.max(sigma), k)
        X[np.ix_(rows, dims)] = rng.normal(rng.uniform(0, 100, k), spread, (len(rows), k))
        clusters.append(_truth(rows, dims))
    return X, labels, clusters


def make_cash(
    n_samples: int = 1500,
    n_features: int = 5,
    *,
    dimensions: Sequence[int] = (1, 1),
    parents: Sequence[int | None] | None = None,
    jitter: float = 0.001,
    noise: float = 1 / 3,
    random_state: Any = None,
) -> tuple[Floats, Ints, list[Cluster]]:
    """Generate flats of equal size in uniform noise (Achtert et al. 2008, section 4).

    Parameters
    ----------
    n_samples, n_features : int
        The table's shape.
    dimensions : list of int
        Each flat's dimension: 1 for a line, 2 for a plane.
    parents : list of int or None, optional
        For each flat, an earlier and higher one that it lies in.
    jitter : float
        The standard deviation of the normal error in each column.
    noise : float
        The share of rows that are uniform outliers.
    random_state : int, optional

    Returns
    -------
    X, labels, clusters
        As from ``make_sepc``.

    Examples
    --------
    >>> X, labels, _ = make_cash(900, 3, dimensions=[2, 1], parents=[None, 0], random_state=0)
    >>> np.bincount(labels + 1).tolist()
    [300, 300, 300]
    """
    check_count("n_features", n_features, 2)
    rng = make_rng(random_state)
    count = len(dimensions)
    n_members = _member_count(n_samples, count, noise)
    labels = _shuffled_labels((n_members + np.arange(count)) // count, n_samples, rng)
    X = rng.random((n_samples, n_features))
    flats: list[tuple[Floats, Floats]] = []
    for number, (k, parent) in enumerate(zip(dimensions, parents or [None] * count, strict=True)):
        if parent is not None and not 0 <= parent < number:
            raise ValueError(f"The parent of flat {number} must be an earlier one, not {parent}.")
        centre, space = (
            (np.full(n_features, 0.5), np.eye(n_features)) if parent is None else flats[parent]
        )
        if not 0 < k < len(space):
            raise ValueError(
                f"Flat {number} must have a dimension from 1 to {len(space) - 1}, not {k}."
            )
        basis = np.linalg.qr(rng.normal(size=(len(space), k)))[0].T @ space
        flats.append((centre + rng.uniform(-0.2, 0.2, len(space)) @ space, basis))
        rows = np.flatnonzero(labels == number)
        X[rows] = flats[-1][0] + rng.uniform(-0.5, 0.5, (len(rows), k)) @ basis
        X[rows] += rng.normal(0, jitter, (len(rows), n_features))
    every_column = np.arange(n_features)
    return X, labels, [_truth(np.flatnonzero(labels == i), every_column) for i in range(count)]


def make_statpc(
    n_samples: int = 300,
    n_features: int = 50,
    *,
    n_dims: int = 4,
    vary_dims: bool = False,
    gaussian: bool = False,
    random_state: Any = None,
) -> tuple[Floats, Ints, list[Cluster]]:
    """Generate five boxes and 20% noise on [0, 1] (Moise and Sander 2008, section 5).

    The clusters hold 60, 50, 40, 40 and 50 of every 300 rows, and are 10% to 30% wide. They do not
    overlap in a column that they share, as far as it has room.

    Parameters
    ----------
    n_samples, n_features : int
        The table's shape.
    n_dims : int
        The number of columns in a cluster.
    vary_dims : bool
        Let that number differ among the clusters, by up to 2 each way.
    gaussian : bool
        Normal rather than uniform clusters. The width is then four standard deviations.
    random_state : int, optional

    Returns
    -------
    X, labels, clusters
        As from ``make_sepc``.

    Examples
    --------
    >>> [cluster.size for cluster in make_statpc(random_state=0)[2]]
    [60, 50, 40, 40, 50]
    """
    check_count("n_samples", n_samples, 10)
    check_count("n_dims", n_dims)
    check_count("n_features", n_features, n_dims)
    rng = make_rng(random_state)
    labels = _shuffled_labels(np.array([6, 5, 4, 4, 5]) * n_samples // 30, n_samples, rng)
    counts = np.clip(n_dims + vary_dims * rng.permutation(np.arange(-2, 3)), 1, n_features)
    uses = np.array([rng.permutation(n_features) < count for count in counts])
    X = rng.random((n_samples, n_features))
    for j in range(n_features):
        users = rng.permutation(np.flatnonzero(uses[:, j]))
        widths = rng.uniform(0.1, 0.3, len(users))
        widths /= max(1, widths.sum())
        starts = np.sort(rng.random(len(users))) * (1 - widths.sum()) + widths.cumsum() - widths
        for number, start, width in zip(users, starts, widths, strict=True):
            rows = labels == number
            draws = rng.normal(0.5, 0.25, rows.sum()) if gaussian else rng.random(rows.sum())
            X[rows, j] = (start + width * draws).clip(0, 1)
    clusters = [_truth(np.flatnonzero(labels == i), np.flatnonzero(uses[i])) for i in range(5)]
    return X, labels, clusters


def make_subclu(
    n_samples: int = 1500, n_features: int = 8, *, noise: float = 0.2, random_state: Any = None
) -> tuple[Floats, Ints, list[Cluster]]:
    """Generate a ring and an arc in two columns each, and a ball in three, in uniform noise.

    Parameters
    ----------
    n_samples, n_features : int
        The table's shape; at least 7 columns, as the clusters share none.
    noise : float
        The share of rows that are uniform outliers.
    random_state : int, optional

    Returns
    -------
    X, labels, clusters
        As from ``make_sepc``.

    Examples
    --------
    >>> [(c.size, len(c.dims)) for c in make_subclu(random_state=0)[2]]
    [(400, 2), (400, 2), (400, 3)]
    """
    check_count("n_features", n_features, 7)
    rng = make_rng(random_state)
    labels = _shuffled_labels(
        (_member_count(n_samples, 3, noise) + np.arange(3)) // 3, n_samples, rng
    )
    X, clusters = rng.random((n_samples, n_features)), []
    subspaces = np.split(rng.permutation(n_features)[:7], [2, 4])
    for number, (radius, turn) in enumerate([(0.08, 2 * np.pi), (0.16, np.pi), (0, 0)]):
        rows, dims = np.flatnonzero(labels == number), np.sort(subspaces[number])
        angles = rng.uniform(0, turn, len(rows))
        shape = rng.normal(
            rng.uniform(0.25, 0.75, len(dims)), 0.005 if radius else 0.015, (len(rows), len(dims))
        )
        shape[:, :2] += radius * np.c_[np.cos(angles), np.sin(angles)]
        X[np.ix_(rows, dims)] = shape
        clusters.append(_truth(rows, dims))
    return X, labels, clusters


# Each cluster's rows and columns, as ranges of twelfths and thirteenths of the table.
_SCENARIOS = {
    "columns": [(0, 3, 0, 4), (3, 6, 3, 7), (6, 9, 6, 10), (9, 12, 9, 13)],
    "rows": [(0, 4, 0, 3), (3, 7, 3, 6), (6, 10, 6, 9), (9, 12, 9, 13)],
    "both": [(0, 4, 0, 4), (3, 7, 5, 9), (7, 10, 3, 7), (9, 12, 9, 13)],
    "heavy": [(0, 5, 0, 5), (4, 9, 4, 9), (2, 7, 9, 13), (8, 12, 0, 4)],
}


def make_rocat(
    n_samples: int = 960,
    n_features: int = 52,
    *,
    overlap: str = "both",
    redrawn: float = 0.1,
    outliers: float = 0.0,
    random_state: Any = None,
) -> tuple[Ints, Ints, list[Cluster]]:
    """Generate four blocks in columns of 2 to 6 categories (after He et al. 2014, section 4.1).

    Parameters
    ----------
    n_samples, n_features : int
        The table's shape, before the outliers.
    overlap : {"columns", "rows", "both", "heavy"}
        What the blocks share. With "heavy" they share cells too.
    redrawn : float
        The share of a block's cells that are drawn again at random.
    outliers : float
        Random rows to add, as a share of ``n_samples``.
    random_state : int, optional

    Returns
    -------
    X, labels, clusters
        As from ``make_sepc``. A row in two clusters has the first as its label.

    Examples
    --------
    >>> make_rocat(outliers=0.4, random_state=0)[0].shape
    (1344, 52)
    """
    check_count("n_samples", n_samples, 12)
    check_count("n_features", n_features, 13)
    if overlap not in _SCENARIOS or not 0 <= redrawn <= 1 or not outliers >= 0:
        raise ValueError(
            f"overlap must be one of {', '.join(_SCENARIOS)}, redrawn from 0 to 1, and outliers "
            f"at least 0; not {overlap!r}, {redrawn!r} and {outliers!r}."
        )
    rng = make_rng(random_state)
    sizes, n_rows = rng.integers(2, 7, n_features), n_samples + round(outliers * n_samples)
    X = rng.integers(sizes, size=(n_rows, n_features), dtype=np.int8)
    order = rng.permutation(n_rows)
    labels = np.full(n_rows, -1)
    clusters: list[Cluster] = []
    usual = rng.integers(sizes, size=(4, n_features))
    for number, (top, bottom, left, right) in enumerate(_SCENARIOS[overlap]):
        rows = np.sort(order[top * n_samples // 12 : bottom * n_samples // 12])
        dims = np.arange(left * n_features // 13, right * n_features // 13)
        for earlier, other in enumerate(clusters):  # Blocks that share cells agree in them.
            if np.isin(rows, other.rows).any():
                usual[number, other.dims] = usual[earlier, other.dims]
        again = rng.integers(sizes[dims], size=(len(rows), len(dims)), dtype=np.int8)
        X[np.ix_(rows, dims)] = np.where(
            rng.random(again.shape) < redrawn, again, usual[number, dims]
        )
        labels[rows[labels[rows] < 0]] = number
        clusters.append(_truth(rows, dims))
    return X, labels, clusters


def _truth(rows: Ints, dims: Ints) -> Cluster:
    return Cluster(rows=rows, dims=dims, columns=tuple(f"x{j}" for j in dims))


def _member_count(n_samples: int, n_clusters: int, noise: float) -> int:
    check_count("n_samples", n_samples)
    check_count("n_clusters", n_clusters)
    if not 0 <= noise < 1:
        raise ValueError(f"noise must be a share of the rows from 0 to below 1, not {noise!r}.")
    n_members = n_samples - round(noise * n_samples)
    if n_members < n_clusters:
        raise ValueError(f"{n_members} rows cannot fill {n_clusters} clusters. Raise n_samples.")
    return n_members


def _uneven_sizes(n_members: int, n_clusters: int, rng: np.random.Generator) -> Ints:
    shares = np.sort(rng.exponential(size=n_clusters))
    for small in range(n_clusters // 2):
        moved = rng.uniform(0, 0.5) * shares[small]
        shares[small] -= moved
        shares[-1 - small] += moved
    # The paper's smallest cluster had 747 of 95,000 rows: 4% of an even share.
    least = max(1, round(0.04 * n_members / n_clusters))
    spare = n_members - least * n_clusters
    return least + rng.multinomial(spare, rng.permutation(shares) / shares.sum())


def _shuffled_labels(sizes: Ints, n_samples: int, rng: np.random.Generator) -> Ints:
    labels = np.full(n_samples, -1, dtype=np.int64)
    labels[: sizes.sum()] = np.repeat(np.arange(len(sizes)), sizes)
    return rng.permutation(labels)
