"""Clusters that share rows: each also takes the rows that fit it in all its columns."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from gpusub.backends.portable.transfer import blocks
from gpusub.backends.types import Bools, Floats, Ints
from gpusub.mixture.boxes.narrow import narrow_columns
from gpusub.mixture.columns.components import BARRED, Component
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.settings import Settings
from gpusub.tables import Expression, Table
from gpusub.tables.rows import shared

_STEPS = 5


def sharing(sample: Sample, components: list[Component], settings: Settings) -> list[Component]:
    """Each component, refitted to its own rows and those that it shares."""
    labels = sample.assign(components)
    result = [
        each._replace(dims=each.dims[:0], tables=each.tables[:0], offset=-1.0)
        for each in components
    ]
    moving = [k for k, each in enumerate(components) if len(each.dims) > 1]
    sets = {k: np.flatnonzero(labels == k) for k in moving}
    for _ in range(_STEPS):
        grown = []
        for part in (moving[at] for at in blocks(len(moving), 64 * sample.n_columns)):
            counts = sample.histograms([sets[k] for k in part])
            columns = narrow_columns(counts, sample.marginal, sample.bins, settings)
            for i, k in enumerate(part):
                refitted, tables = columns.only(columns.owners == i), components[k].tables.copy()
                _, old, new = np.intersect1d(components[k].dims, refitted.dims, return_indices=True)
                tables[old] = refitted.tables[new]
                offset = np.log((len(sets[k]) + 1) / (sample.n_rows - len(sets[k]) + 1))
                result[k] = Component(components[k].dims, _without_outliers(tables), float(offset))
            for k, scores in zip(part, sample.scores([result[k] for k in part]), strict=True):
                before, sets[k] = len(sets[k]), np.flatnonzero((scores > 0) | (labels == k))
                grown += [k] * (len(sets[k]) > 1.02 * before)
        moving = grown
    return result


def are_intersections(table: Table, members: Sequence[Expression], dims: Sequence[Ints]) -> Bools:
    """Whether each cluster's rows and columns are only where larger clusters overlap."""
    common = shared(table, members, members)
    sizes, verdicts = common.diagonal(), []
    for box_dims, size, counts in zip(dims, sizes, common, strict=True):
        around = list(compress(dims, (sizes > size) & (counts >= 0.9 * size)))
        verdicts.append(bool(around) and np.isin(box_dims, np.concatenate(around)).all())
    return np.array(verdicts, dtype=bool)


def _without_outliers(tables: Floats) -> Floats:
    """Else many columns that two clusters share would outweigh the few in which they differ."""
    floor = tables[:, 1:-1].min(axis=1, keepdims=True)
    return np.where(tables < np.minimum(floor + 0.1, 0), BARRED, tables)
