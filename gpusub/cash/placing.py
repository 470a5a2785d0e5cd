"""From the flats of a sample to the clusters of the whole table."""

from typing import Any

import numpy as np

from gpusub._types import Ints
from gpusub.backends.portable.likeliest import Quadrics
from gpusub.blocks import Blocks, Rule, rules
from gpusub.blocks.rows import label_counts
from gpusub.cash.refined import Flats


def placed(
    table: Blocks, flats: Flats, min_size: int
) -> tuple[list[dict[str, Any]], Rule, tuple[Quadrics, Ints]]:
    """Each cluster's fields, the labels, and what ``predict`` needs."""
    quadrics, count = flats.quadrics, len(flats.geometry)
    while True:
        owners = rules.likeliest_flat(quadrics)
        sizes = label_counts(table, owners, count)
        is_open = quadrics.terms[:, 1] >= 0
        if not (small := is_open & (sizes < min_size) & ~np.array(flats.is_law, bool)).any():
            break
        # Its rows may save a flat around it. No miss is below a negative limit.
        terms = quadrics.terms.copy()
        terms[small & (terms[:, 4] == terms[small, 4].min()), 1] = -np.inf
        quadrics = quadrics._replace(terms=terms)
    order = sorted(
        np.flatnonzero(is_open),
        key=lambda k: (flats.geometry[k]["dimension"], -sizes[k], flats.first_rows[k]),
    )
    numbers = np.full(count, -1)
    numbers[order] = np.arange(len(order))
    labels, around = rules.renumbered(owners, numbers), flats.around[np.ix_(order, order)]
    rows, records = table.gather_by_label(labels, len(order)), []
    for number, k in enumerate(order):
        if flats.is_law[k] and around[:, number].any():
            inner = (
                rules.labelled(labels, int(i)) for i in [number, *np.flatnonzero(around[:, number])]
            )
            (rows[number],) = table.gather([table.rows.within(rules.any_of(*inner))])
        lowest = around[number] & ~around[around[number]].any(axis=0)
        own = {
            "rows": rows[number],
            "parents": tuple(np.flatnonzero(lowest).tolist()),
            "distinct": flats.distinct[k],
        }
        records.append(flats.geometry[k] | own)
    return records, labels, (quadrics, numbers)
