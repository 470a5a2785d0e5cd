"""Clusters that share rows: each also takes the rows that fit it in all its columns."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from gpusub.backends.types import Bools, Floats, Ints
from gpusub.mixture.boxes.narrow import narrow_columns
from gpusub.mixture.columns.components import BARRED, Component
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.settings import Settings
from gpusub.tables import Expression, Table
from gpusub.tables.rows import shared

_STEPS = 5


def sharing(sample: Sample, boxes: list[Component], settings: Settings) -> list[Component]:
    """Refit each box to its own rows and to those that it shares with other boxes."""
    labels, result = sample.assign(boxes), list(boxes)
    sets = [np.flatnonzero(labels == k) for k in range(len(boxes))]
    for _ in range(_STEPS * bool(boxes)):
        columns = narrow_columns(sample.histograms(sets), sample.marginal, sample.bins, settings)
        for k, (box, rows) in enumerate(zip(boxes, sets, strict=True)):
            refitted, tables = columns.only(columns.owners == k), box.tables.copy()
            tables[np.isin(box.dims, refitted.dims)] = refitted.tables[
                np.isin(refitted.dims, box.dims)
            ]
            offset = np.log((len(rows) + 1) / (sample.n_rows - len(rows) + 1))
            # A box in one column would take that interval of every other cluster.
            result[k] = Component(
                box.dims, _without_outliers(tables), offset if len(box.dims) > 1 else BARRED
            )
        sets = [
            np.flatnonzero((scores > 0) | (labels == k))
            for k, scores in enumerate(sample.scores(result))
        ]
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
