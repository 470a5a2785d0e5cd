"""Groups that divide the rows which no distinct cluster takes. Most real classes touch."""

import math
import warnings
from itertools import count

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import KMeans

from gpusub.backends.choice import one_openmp_thread
from gpusub.backends.types import Ints
from gpusub.mixture.bins import WILD
from gpusub.mixture.components import BARRED, Component
from gpusub.mixture.pooled import Partition, Pooled

# With enough rows, ever finer slices of a cloud would pay. These are the groups that so many show.
_PRICED_ROWS = 1000
_PATIENCE = 3  # more groups than the best so far that are tried
_MOST_GROUPS = 40
GROUP_ROWS = 6000  # 150 for each of the most groups that a division has
GROUP_COLUMNS = 200
_SHARPER = 8  # times the precision of fixed point, for scores that are only compared
_STARTS = 3  # of KMeans, and of each kind of move


def best_division(pooled: Pooled, k: int | None = None) -> Ints:
    """The labels with the shortest description: in ``k`` groups, or in any number from 1."""
    n = min(pooled.n_rows, _PRICED_ROWS)
    price = (len(pooled.dims) + 1) * math.log(n) / 2 / n  # of a group, for each row
    best = {1: pooled.undivided()}

    def winner() -> int:
        return k or max(best, key=lambda size: best[size].fit - price * size)

    def improves(size: int, starts: list[Ints]) -> bool:
        old = best.get(size, Partition(-math.inf, starts[0] if starts else best[1].labels))
        best[size] = max([old, *(pooled.settled(s, size) for s in starts)], key=lambda p: p.fit)
        return best[size].fit > old.fit + 1e-9

    most = min(pooled.n_rows // pooled.least_rows, (k or _MOST_GROUPS - _PATIENCE) + _PATIENCE)
    for size in count(max(2, (k or 0) - _PATIENCE)):
        if size > min(most, winner() + _PATIENCE):
            break
        splits = pooled.splits(best[size - 1].labels, size - 1, _STARTS) if size - 1 in best else []
        improves(size, [k_means(pooled, size), *splits])
    # A good division is often one merge or one split away from a good one of the next size.
    stale = {(size, -1) for size in best}
    while moves := [
        m
        for m in sorted(stale, reverse=True)
        if m[0] + m[1] in best and m[0] + m[1] > 1 and abs(m[0] - winner()) <= _PATIENCE
    ]:
        stale.remove(moves[0])
        size, step = moves[0]
        move = pooled.splits if step > 0 else pooled.merges
        if improves(size + step, move(best[size].labels, size, _STARTS)):
            stale |= {(size + step, -1), (size + step, 1)}
    return best[winner() if winner() in best else max(best)].labels


def as_components(
    pooled: Pooled, labels: Ints, k: int, *, pooled_spread: bool = True, barring: bool = True
) -> list[Component]:
    """Components that take every row with a value in one of their columns."""
    tables, offsets = pooled.tables(labels, k, pooled=pooled_spread)
    tables, offsets = _SHARPER * tables, _SHARPER * (offsets - offsets.max())
    # Adding the same to all groups changes no choice. The best offset is 0, and each lookup above.
    tables += 1 - tables.min(axis=(0, 2), keepdims=True)
    if barring:
        tables[:, :, WILD] = BARRED
    return [
        Component(pooled.dims, t, float(o), False) for t, o in zip(tables, offsets, strict=True)
    ]


def most_typical(labellings: list[Ints], k: int) -> Ints:
    """The one that agrees best with the others, under the best match of their groups."""

    def agreement(first: Ints, second: Ints) -> int:
        shared = np.bincount(first * k + second, minlength=k * k).reshape(k, k)
        return int(shared[linear_sum_assignment(shared, maximize=True)].sum())

    return max(labellings, key=lambda own: sum(agreement(own, other) for other in labellings))


def k_means(pooled: Pooled, k: int) -> Ints:
    """KMeans's labels. Its sums depend on the number of threads, so it gets one."""
    model = KMeans(k, n_init=_STARTS, max_iter=30, tol=1e-3, random_state=k)
    with one_openmp_thread(), warnings.catch_warnings(action="ignore"):
        return np.asarray(model.fit(pooled.points).labels_, dtype=np.int64)
