"""From the anchors' boxes to the clusters (Figure 2, step 2)."""

from typing import NamedTuple

import numpy as np

from gpusub.backends.types import Box, Ints
from gpusub.statpc.paper.domain import Domain
from gpusub.statpc.paper.explain import Candidate, greedy_choice
from gpusub.statpc.paper.significance import Levels, log_p_of, significant
from gpusub.tables import Rows
from gpusub.tables.expressions import in_box


class Region(NamedTuple):
    """The bounding box of some rows, in the table's units."""

    box: Box
    rows: Rows
    order: Ints  # of the box's columns, the narrowest first
    log_p: float


def chosen_regions(boxes: list[Box], domain: Domain, levels: Levels) -> list[Region]:
    """Of some scaled boxes, the significant few that explain the rest; most significant first."""
    table, regions = domain.table, []
    for box in map(domain.in_table, boxes):
        if len(rows := Rows(table).within(in_box(box))):
            hull = domain.scaled(tight := rows.hull(box.dims))
            order = np.argsort(domain.shares(hull), kind="stable")
            log_p = log_p_of(hull, len(rows), table.n_rows, domain)
            regions.append(Region(tight, rows, order, log_p))
    regions.sort(key=lambda region: region.log_p)
    passed = significant(
        [r.log_p for r in regions], [r.box.dims for r in regions], len(domain.dims), levels
    )
    regions = [regions[i] for i in np.flatnonzero(passed)]
    candidates = [Candidate(domain.scaled(r.box), len(r.rows)) for r in regions]
    chosen = greedy_choice(candidates, table.n_rows, domain, levels.alpha_0)
    return [regions[i] for i in sorted(chosen)]
