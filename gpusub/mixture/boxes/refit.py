"""Clusters that compete for rows, and their tables from the rows that they win."""

from functools import partial

import numpy as np

from gpusub.backends.types import Floats, Ints
from gpusub.mixture.boxes.growth import components_of
from gpusub.mixture.boxes.narrow import narrow_columns
from gpusub.mixture.columns.bins import Bins
from gpusub.mixture.columns.components import NAT, Component
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.settings import Settings
from gpusub.mixture.shared_rows import shared_rows

_STEPS = 8
# Of the smaller one's rows. The halves of one normal curve share 0.18, and two curves that are four
# standard deviations apart 0.03.
_MOST_SHARED = 0.06
# What the clusters' rows count for in a column's background, beside the rows of no cluster: those
# of clusters that do not use the column, and in case there are none, those of all clusters.
_NON_USERS, _EVERYONE = 200, 10


def settled(
    sample: Sample, clusters: list[Component], settings: Settings
) -> tuple[list[Component], Ints]:
    """The clusters once their sizes have stopped changing, and each row's."""
    labels = sample.assign(clusters)
    for _ in range(_STEPS):
        counts = sample.histograms_by(labels, len(clusters))
        clusters = refit(counts, clusters, sample.bins, settings)
        labels, before = sample.assign(clusters), np.sort(counts[:-1, 0].sum(axis=1))
        sizes = np.sort(np.bincount(labels + 1, minlength=len(clusters) + 1)[1:])
        if len(before) == len(sizes) and np.allclose(before, sizes, 0.005, 1):
            break
    return clusters, labels


def joined(
    sample: Sample, clusters: list[Component], labels: Ints, settings: Settings
) -> tuple[list[Component], Ints]:
    """The settled clusters, once none shares many of its rows with a larger one."""
    for _ in range(_STEPS):
        if (k := len(clusters)) < 2:
            break
        shared = shared_rows(labels, k, partial(_log_odds, sample, clusters))
        order = np.argsort(-np.bincount(labels + 1, minlength=k + 1)[1:], kind="stable")
        shares = np.tril(shared[np.ix_(order, order)], -1) / (
            shared.sum(axis=1)[order, None] + 1e-9
        )
        if not (are_parts := shares.max(axis=1) > _MOST_SHARED).any():
            break
        counts = sample.histograms_by(labels, k)
        for i in np.flatnonzero(are_parts)[::-1]:
            counts[order[shares[i].argmax()]] += counts[order[i]]
        wholes = np.sort(order[~are_parts])
        clusters = refit(
            counts[[*wholes, -1]], [clusters[i] for i in wholes], sample.bins, settings
        )
        clusters, labels = settled(sample, clusters, settings)
    return clusters, labels


def _log_odds(sample: Sample, clusters: list[Component], rows: Ints) -> Floats:
    return np.array(list(sample.part(rows).scores(clusters)), np.float32).T / NAT


def refit(
    counts: Ints, clusters: list[Component], bins: Bins, settings: Settings
) -> list[Component]:
    """New tables from each cluster's histograms, and last the other rows'; strongest first.

    A column's plain histogram would not do as its background: a large cluster leaves a spike there,
    which all others would seem to avoid.
    """
    member_counts, sizes = counts[:-1], counts.sum(axis=2).max(axis=1)
    unused = np.ones(member_counts.shape[:2], dtype=bool)
    for k, cluster in enumerate(clusters):
        unused[k, cluster.dims] = False
    weights = unused * np.minimum(_NON_USERS / (sizes[:-1] @ unused).clip(min=1), 1)
    weights += _EVERYONE / max(sizes[:-1].sum(), 20 * _EVERYONE)
    everyone = counts[-1] + np.einsum("kj,kjb->jb", weights, member_counts)
    columns = narrow_columns(member_counts, everyone, bins, settings, weights=weights)
    fitted = components_of(columns, np.log(sizes[:-1].clip(1) / (sizes[-1] + 1)))
    strength = np.bincount(columns.owners, columns.gains, len(clusters)) * sizes[:-1]
    order = sorted(fitted, key=lambda k: -strength[k])
    return [fitted[k] for k in order if len(fitted[k].dims) >= settings.min_dims]
