"""The paper's method on a table of any size: search a sample, then count and test on all rows."""

import math
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from gpusub.backends import Matrix
from gpusub.backends.types import Box, Floats, Ints
from gpusub.base.progress import Progress
from gpusub.statpc.paper.choice import chosen_candidates
from gpusub.statpc.paper.domain import Domain
from gpusub.statpc.paper.explain import Candidate
from gpusub.statpc.paper.search import reduced_candidates
from gpusub.statpc.paper.significance import Levels, log_p_of, significant
from gpusub.tables import Rows, Table
from gpusub.tables.expressions import in_box
from gpusub.tables.rows import hulls, sizes
from gpusub.tables.sampling import draw_ranks

_DEFAULT_SHARE = 0.05  # The paper's smallest cluster has 13% of the rows.
_ANCHORS = 50  # in the smallest cluster sought, as many as the paper's own clusters have rows
# A cluster with a share s of m rows has to stand out among the pairs of columns, whose counts vary
# by sqrt(m) / 5. It does so by five times that if m is this many over s squared, and half of it is
# in the window.
_CONTRAST = 4
_LEAST_ROWS = 1024  # Fewer would save little time, and would blur the boxes' bounds.
_GAPS = 2  # between a cluster's sampled rows: how far its other rows reach beyond them


class Region(NamedTuple):
    """A cluster's bounding box in the table's units, with its rows and log p-value."""

    box: Box
    rows: Rows
    order: Ints  # of the box's columns, the narrowest first
    log_p: float


class Plan(NamedTuple):
    """The sizes of a search: its sample, its anchors, and the smallest cluster sought."""

    n_rows: int
    n_anchors: int
    min_size: int


def plan_search(n_rows: int, min_size: int | None) -> Plan:
    """Choose the numbers of sampled rows and anchors. A small table is searched whole."""
    share = min_size / n_rows if min_size else _DEFAULT_SHARE
    n_anchors = min(math.ceil(_ANCHORS / share), n_rows)
    size = min(max(math.ceil(_CONTRAST / share**2), n_anchors, _LEAST_ROWS), n_rows)
    return Plan(
        size, n_anchors, min_size or (math.ceil(share * n_rows) if n_anchors < n_rows else 1)
    )


def find_regions(
    table: Table, plan: Plan, levels: Levels, progress: Progress, rng: np.random.Generator
) -> list[Region]:
    """Return the paper's clusters, the most significant first."""
    table.memory.check_sample(plan.n_rows, table.n_columns, "raise min_size", 48)
    sample = Rows(table).fetch_later(draw_ranks(table.n_rows, plan.n_rows, rng))
    job = partial(_search_sample, table.extent, plan, levels, progress, int(rng.integers(2**63)))
    domain, chosen = table.run(job, sample)
    is_sample, regions = plan.n_rows < table.n_rows, []
    boxes = [domain.in_table(_widened(each) if is_sample else each.box) for each in chosen]
    members = [Rows(table).within(in_box(box)) for box in boxes]
    for rows, size, box in zip(
        members, sizes(members), hulls(members, [b.dims for b in boxes]), strict=True
    ):
        scaled = domain.scaled(box)
        order = np.argsort(domain.shares(scaled), kind="stable")
        regions.append(Region(box, rows, order, log_p_of(scaled, int(size), table.n_rows, domain)))
    if is_sample:
        tested = [r.log_p for r in regions], [r.box.dims for r in regions]
        regions = list(compress(regions, significant(*tested, len(domain.dims), levels)))
    return sorted(regions, key=lambda region: region.log_p)


def _search_sample(
    extent: Box,
    plan: Plan,
    levels: Levels,
    progress: Progress,
    seed: int,
    kernels: Matrix,
    sample: Floats,
) -> tuple[Domain, list[Candidate]]:
    domain, rng = Domain(extent, sample), np.random.default_rng(seed)
    anchors = rng.permutation(len(sample))[: plan.n_anchors * bool(len(domain.dims))]
    found = reduced_candidates(kernels, domain.points(sample), anchors, domain, levels, progress)
    return domain, chosen_candidates(found, len(sample), domain, levels)


def _widened(candidate: Candidate) -> Box:
    dims, lower, upper = candidate.box
    margin = _GAPS * (upper - lower) / candidate.support
    return Box(dims, lower - margin, upper + margin)
