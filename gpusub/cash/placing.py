"""From the flats of a sample to the clusters of the whole table."""

from typing import Any

import numpy as np

from gpusub.backends.portable.likeliest import Quadrics
from gpusub.backends.types import Ints
from gpusub.cash.refined import Flats
from gpusub.tables import Expression, Rows, Table, expressions
from gpusub.tables.positions import gather, gather_by_label
from gpusub.tables.rows import label_counts


def placed(
    table: Table, flats: Flats, min_size: int
) -> tuple[list[dict[str, Any]], Expression, tuple[Quadrics, Ints]]:
    """Each cluster's fields, the labels, and what ``predict`` needs."""
    quadrics, count = flats.quadrics, len(flats.geometry)
    while True:
        owners = expressions.likeliest_flat(quadrics)
        sizes = label_counts(table, owners, count)
        is_open = quadrics.scalars[:, 1] >= 0
        if not (small := is_open & (sizes < min_size) & ~np.array(flats.is_law, bool)).any():
            break
        # Its rows may save a flat around it. No miss is below a negative limit.
        scalars = quadrics.scalars.copy()
        scalars[small & (scalars[:, 4] == scalars[small, 4].min()), 1] = -np.inf
        quadrics = quadrics._replace(scalars=scalars)
    order = sorted(
        np.flatnonzero(is_open),
        key=lambda k: (flats.geometry[k]["dimension"], -sizes[k], flats.first_rows[k]),
    )
    numbers = np.full(count, -1)
    numbers[order] = np.arange(len(order))
    labels, around = expressions.renumbered(owners, numbers), flats.around[np.ix_(order, order)]
    rows, records = gather_by_label(table, labels, len(order)), []
    for number, k in enumerate(order):
        if flats.is_law[k] and around[:, number].any():
            inner = (
                expressions.labelled(labels, int(i))
                for i in [number, *np.flatnonzero(around[:, number])]
            )
            (rows[number],) = gather([Rows(table).within(expressions.any_of(*inner))])
        lowest = around[number] & ~around[around[number]].any(axis=0)
        own = {
            "rows": rows[number],
            "parents": tuple(np.flatnonzero(lowest).tolist()),
            "distinct": flats.distinct[k],
        }
        records.append(flats.geometry[k] | own)
    return records, labels, (quadrics, numbers)
