"""Clusters that compete for rows, and their tables from the rows that they win."""

import numpy as np
from scipy.special import xlogy

from gpusub.backends.types import Ints
from gpusub.mixture.bins import N_BINS, Bins
from gpusub.mixture.components import Component, column_price
from gpusub.mixture.growth import components_of
from gpusub.mixture.narrow import narrow_columns
from gpusub.mixture.sample import Sample
from gpusub.mixture.settings import Settings

_STEPS = 8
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


def merged(
    sample: Sample, clusters: list[Component], labels: Ints, settings: Settings
) -> list[Component]:
    """The clusters, each joined to the one that suits its rows next best if that is shorter."""
    if (k := len(clusters)) < 2:
        return clusters
    counts = sample.histograms_by(labels, k)[:-1]
    sizes = counts[:, 0].sum(axis=1)
    suits = np.array(
        [np.einsum("kjb,jb->k", counts[:, c.dims, :N_BINS], c.tables) for c in clusters]
    )
    np.fill_diagonal(suits, -np.inf)
    pairs = np.unique(np.sort([np.arange(k), suits.argmax(axis=0)], axis=0).T, axis=0)
    savings, joined = [], []
    for first, second in pairs:
        if suits[first, second] > 0 or suits[second, first] > 0:
            own = np.array([counts[first], counts[second], counts[first] + counts[second]])
            columns = narrow_columns(
                own,
                sample.marginal - own[2],
                sample.bins,
                settings,
                weights=np.zeros(own.shape[:2]),
            )
            size = np.array([sizes[first], sizes[second], sizes[first] + sizes[second]])
            gains = (
                size[columns.owners] * columns.gains
                - column_price(size, sample.n_columns)[columns.owners]
            )
            lengths = (
                np.bincount(columns.owners, gains, 3) + xlogy(size, size) - np.log(sample.n_rows)
            )
            union = components_of(
                columns, np.log(size.clip(1) / (np.count_nonzero(labels < 0) + 1))
            ).get(2)
            if union is not None and lengths[2] > lengths[:2].sum():
                savings.append(lengths[2] - lengths[:2].sum())
                joined.append((first, second, union))
    result = dict(enumerate(clusters))
    for i in np.argsort(savings, kind="stable")[::-1]:
        first, second, union = joined[i]
        if first in result and second in result:
            del result[first], result[second]
            result[k + i] = union
    return list(result.values())


def refit(
    counts: Ints, clusters: list[Component], bins: Bins, settings: Settings
) -> list[Component]:
    """New tables from each cluster's histograms, and last the other rows'; strongest first.

    A column's plain histogram would not do as its background: a large cluster leaves a spike there,
    which all others would seem to avoid.
    """
    own, sizes = counts[:-1], counts.sum(axis=2).max(axis=1)
    unused = np.ones(own.shape[:2], dtype=bool)
    for k, cluster in enumerate(clusters):
        unused[k, cluster.dims] = False
    weights = unused * np.minimum(_NON_USERS / (sizes[:-1] @ unused).clip(min=1), 1)
    weights += _EVERYONE / max(sizes[:-1].sum(), 20 * _EVERYONE)
    everyone = counts[-1] + np.einsum("kj,kjb->jb", weights, own)
    columns = narrow_columns(own, everyone, bins, settings, weights=weights)
    fitted = components_of(columns, np.log(sizes[:-1].clip(1) / (sizes[-1] + 1)))
    strength = np.bincount(columns.owners, columns.gains, len(clusters)) * sizes[:-1]
    order = sorted(fitted, key=lambda k: -strength[k])
    return [fitted[k] for k in order if len(fitted[k].dims) >= settings.min_dims]
