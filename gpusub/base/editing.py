"""Renumbering and renaming of clusters after a split, a merge or a rename."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from gpusub.backends.types import Ints
from gpusub.base.checks import check_count


def cluster_numbers(given: Iterable[Any], count: int) -> list[int]:
    """Return the given cluster numbers, sorted and unique, or raise if one does not exist."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise ValueError(f"Give a list of clusters' numbers, such as [0, 1], not {given!r}.")
    for each in (numbers := list(given)):
        if isinstance(each, bool) or not isinstance(each, Integral) or not 0 <= int(each) < count:
            known = f"The clusters are 0 to {count - 1}." if count else "The model has none."
            raise ValueError(f"There is no cluster {each!r}. {known}")
    return sorted(set(map(int, numbers)))


def split_leaves(
    clusters: Ints, sizes: Ints, cut: Callable[[int], Ints], cluster: Any, n_parts: int
) -> Ints:
    """Return each leaf's cluster after one cluster is split along the tree.

    ``cut(k)`` gives each leaf's label when the tree is cut into k nodes. The largest part keeps the
    cluster's number, and the others get new ones at the end.
    """
    count = int(clusters.max()) + 1
    (cluster,) = cluster_numbers([cluster], count)
    check_count("n_parts", n_parts, 2)
    own = (clusters == cluster) & (sizes > 0)
    if own.sum() < n_parts:
        way = f"at most {own.sum()} parts" if own.sum() > 1 else "no parts"
        raise ValueError(
            f"Cluster {cluster} cannot be split in {n_parts}: the tree has {way} below it. "
            f"To look inside it, fit its rows alone, which are clusters_[{cluster}].rows."
        )
    cuts = (np.unique(cut(k)[own], return_inverse=True)[1] for k in range(count, len(sizes) + 1))
    parts = next(each for each in cuts if each.max() + 1 == n_parts)
    ranks = np.argsort(np.argsort(-np.bincount(parts, sizes[own]), kind="stable"))[parts]
    result = clusters.copy()
    result[own] = np.where(ranks, count + ranks - 1, cluster)
    return result


def merge_leaves(clusters: Ints, merged: Iterable[Any]) -> Ints:
    """Return each leaf's cluster after some clusters are merged under their lowest number."""
    numbers = cluster_numbers(merged, int(clusters.max()) + 1)
    if len(numbers) < 2:
        raise ValueError(f"A merge needs two different clusters or more, not {numbers}.")
    joined = np.where(np.isin(clusters, numbers), numbers[0], clusters)
    return np.unique(joined, return_inverse=True)[1]


def inherited_records(records: Sequence[Any], old: Ints, new: Ints) -> tuple[list[Any], Ints]:
    """Return a record for each cluster after an edit, and the clusters whose rows changed.

    A split's largest part keeps the name. A merge keeps it if its clusters had only that one.
    """
    result, changed = [], []
    for number in range(new.max() + 1):
        sources = np.unique(old[new == number])
        record = records[sources[0]]
        if not np.array_equal(new == number, old == sources[0]):
            names = {records[k].name for k in sources if number < len(records)} - {None}
            distinct = len(sources) > 1 and all(records[k].distinct for k in sources)
            name = names.pop() if len(names) == 1 else None
            record = replace(record, rows=record._rows, name=name, distinct=distinct)
            changed.append(number)
        result.append(record)
    return result, np.array(changed)


def renamed_records(records: Sequence[Any], names: Mapping[int, str | None]) -> list[Any]:
    """Return the records with some new names. None or an empty text takes a name away."""
    if not isinstance(names, Mapping):
        raise ValueError(f'names maps numbers to names, as in {{0: "B cells"}}, not {names!r}.')
    result = list(records)
    for number in cluster_numbers(names, len(records)):
        if not isinstance(name := names[number], str | None):
            raise ValueError(f"The name of cluster {number} must be text, not {name!r}.")
        name = " ".join((name or "").split()) or None
        result[number] = replace(records[number], rows=records[number]._rows, name=name)
    return result


def check_fitted_table(predicted: Ints, labels: Ints) -> None:
    """Refuse a table whose rows do not get the labels of the fit."""
    if not np.array_equal(predicted, labels):
        raise ValueError(
            f"X is not the table that was fitted: its {len(predicted)} rows do not get the "
            f"{len(labels)} labels of the fit. Give the same rows, in the same order."
        )
