"""A whole fit: search a sample, refit on all rows, and explain."""

import math
import warnings
from collections.abc import Callable
from copy import deepcopy
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from gpusub.backends import Matrix
from gpusub.backends.portable.codes import N_CODES, Bytes, Lookups
from gpusub.backends.types import Array, Bools, Box, Ints
from gpusub.base.statistics import log_tail
from gpusub.mixture.bins import Bins
from gpusub.mixture.components import Component, lookups
from gpusub.mixture.explain import Reading, readings
from gpusub.mixture.groups import GROUP_COLUMNS, GROUP_ROWS, as_components
from gpusub.mixture.overlap import are_intersections, sharing
from gpusub.mixture.peaks import peak_components
from gpusub.mixture.placing import Placed, Placing, coding, histograms
from gpusub.mixture.pooled import Pooled
from gpusub.mixture.refit import refit
from gpusub.mixture.sample import Sample, draw_sample
from gpusub.mixture.search import search
from gpusub.mixture.settings import ROWS_NEEDED, Settings
from gpusub.tables import Expression, Rows, Table, expressions
from gpusub.tables.positions import gather, gather_by_label
from gpusub.tables.rows import hulls, hulls_by_label, sizes
from gpusub.tables.sampling import even_ranks

_DEFAULT_SHARE = 1e-3
_AMPLE_ROWS = 600  # give a spread to 3%
_LEAST_SAMPLE = 8192
_LARGEST_SAMPLE = 250_000  # The search for rare clusters costs its square.


class Found(NamedTuple):
    """A cluster, as the box around its members."""

    box: Box
    size: int
    is_box: bool  # else a group, whose columns were not chosen among all subsets
    distinct: bool
    order: Ints  # of the box's columns, the one that fewest rows meet first
    log_p: float  # of as many rows in the box, were they all the background's


class Fitted(NamedTuple):
    """A mixture, and the table that it was fitted on."""

    placing: Placing
    found: list[Found]  # the least likely by chance first
    rows: list[Any]  # each cluster's positions
    labels: Array
    min_size: int


def fit_mixture(
    table: Table,
    settings: Settings,
    rng: np.random.Generator,
    accepts: Callable[[list[Found]], Bools] | None = None,
) -> Fitted:
    """The clusters of a table, but for any that a method does not accept."""
    sample, min_size, settings = _planned(table, settings, rng)
    job = partial(
        _searched, sample.codes, sample.positions, sample.bins, sample.room, settings, rng
    )
    components, rng = table.run(job)
    if settings.min_dims == 1 and all(each.is_box for each in components):
        components += peak_components(table, sample, components, settings, rng)
    used = np.unique(np.concatenate([np.empty(0, np.int64), *(each.dims for each in components)]))
    coded = coding(used, sample.bins.edges[used])
    if table.n_rows > sample_size(table.n_rows, min_size):
        components = _refitted(table, coded, used, components, sample, settings)
    read = readings(sample, components, settings, rng)
    numbers, gates = np.arange(len(read)), [each.gate for each in read]
    shared = lookups(sharing(sample, components, settings), used) if settings.overlapping else None
    placing = Placing(
        used, sample.bins.edges[used], lookups(components, used), numbers, gates, shared, None
    )
    placed = Placed(placing, coded)
    found = _measured(table, placed, read, sample)
    if settings.exactly and len(found) != settings.n_clusters:
        raise ValueError(
            f"n_clusters is {settings.n_clusters}, but X has too few different rows for that many "
            "clusters. Lower it, or leave out assign_outliers."
        )
    # Unless asked, a smaller cluster than was looked for is not held back.
    least = settings.min_size or _fewest(table.n_rows, table.n_columns)
    kept = [k for k in found if settings.exactly or found[k].size >= least]
    if accepts is not None:
        kept = list(compress(kept, accepts([found[k] for k in kept])))
    if settings.overlapping and not settings.exactly:
        members, dims = [placed.members(k) for k in kept], [found[k].box.dims for k in kept]
        kept = np.compress(~are_intersections(table, members, dims), kept).tolist()
    kept.sort(key=lambda k: found[k].log_p)
    numbers = np.full(len(read), -1)
    numbers[kept] = np.arange(len(kept))
    nearest = (
        _nearest(sample, components, kept, used, settings)
        if settings.assign_outliers and kept
        else None
    )
    placed = placed.renumbered(numbers, nearest)
    labels = placed.labels()
    if settings.overlapping:
        each = (
            expressions.any_of(placed.members(k), expressions.labelled(labels, i))
            for i, k in enumerate(kept)
        )
        rows = gather([Rows(table).within(mask) for mask in each])
    else:
        rows = gather_by_label(table, labels, len(kept))
    return Fitted(placed.placing, [found[k] for k in kept], rows, table.labels(labels), min_size)


def _searched(
    codes: Bytes,
    positions: Ints,
    bins: Bins,
    room: int,
    settings: Settings,
    rng: np.random.Generator,
    kernels: Matrix,
) -> tuple[list[Component], np.random.Generator]:
    """The search, as a job for ``Table.run``."""
    rng = deepcopy(rng)
    return search(Sample(codes, positions, bins, kernels, room), settings, rng), rng


def default_min_size(n_rows: int, n_columns: int) -> int:
    """A thousandth of the rows, or the fewest that can be told from chance."""
    return max(math.ceil(_DEFAULT_SHARE * n_rows), _fewest(n_rows, n_columns))


def _fewest(n_rows: int, n_columns: int) -> int:
    """The rows that, at a nat each, outweigh a choice among all cells by a hundred to one."""
    return math.ceil(math.log(100 * n_rows * n_columns))


def sample_size(n_rows: int, min_size: int) -> int:
    """The rows that the search works on."""
    return min(n_rows, max(_LEAST_SAMPLE, ROWS_NEEDED * n_rows // min_size))


def _planned(
    table: Table, settings: Settings, rng: np.random.Generator
) -> tuple[Sample, int, Settings]:
    """The sample, the smallest cluster that it can show, and the settings that say so."""
    n, d = table.n_rows, table.n_columns
    min_size = settings.min_size or default_min_size(n, d)
    if sample_size(n, min_size) > _LARGEST_SAMPLE:
        min_size = math.ceil(ROWS_NEEDED * n / _LARGEST_SAMPLE)
        warnings.warn(
            f"In {n:,} rows the search looks for clusters of {min_size:,} rows or more, not of "
            f"min_size={settings.min_size}. To find smaller ones, fit parts of the table.",
            stacklevel=5,
        )
    size = sample_size(n, min_size)
    table.memory.check_sample(size, d, "raise min_size", bytes_a_cell=4, bytes_a_row=160)
    sample = draw_sample(table, size, rng)
    least = (
        max(min_size * sample.n_rows // n, 3)
        if settings.min_size
        else default_min_size(sample.n_rows, d)
    )
    return sample, min_size, settings._replace(least_rows=least)


def _refitted(
    table: Table,
    coded: Expression,
    used: Ints,
    components: list[Component],
    sample: Sample,
    settings: Settings,
) -> list[Component]:
    """With tables from all their rows, for the boxes of which the sample has few."""
    boxes = [each for each in components if each.is_box and each.gate is None]
    sizes = np.bincount(sample.assign(boxes) + 1, minlength=len(boxes) + 1)[1:]
    if len(scarce := np.flatnonzero(sizes < _AMPLE_ROWS)) == 0:
        return components
    counts = np.zeros((len(scarce) + 1, table.n_columns, N_CODES), np.int64)
    counts[:, used] = histograms(table, coded, lookups(boxes, used), scarce)
    better = refit(counts, [boxes[k] for k in scarce], sample.bins, settings)
    if len(better) < len(scarce):
        return components
    return (
        [each for k, each in enumerate(boxes) if k not in scarce]
        + better
        + components[len(boxes) :]
    )


def _measured(
    table: Table, placed: Placed, read: list[Reading], sample: Sample
) -> dict[int, Found]:
    """By component, from one pass over all rows; the background's are left out."""
    dims = [each.dims for each in read]
    if placed.placing.sharing is not None:
        members = [Rows(table).within(placed.members(k)) for k in range(len(read))]
        counts, boxes = sizes(members), hulls(members, dims)
    else:
        counts, boxes = hulls_by_label(table, placed.owners, dims)
    found = {}
    for k, (each, size, box) in enumerate(zip(read, counts.tolist(), boxes, strict=True)):
        if size == 0 and each.gate is not None:
            box = each.gate
        # A column in which every member is missing bounds nothing.
        if (known := box.lower <= box.upper).any():
            box = box.only(known)
            order = np.argsort(sample.bins.shares(sample.marginal[box.dims], box), kind="stable")
            log_volume = np.log(sample.bins.shares(each.background[known], box)).sum()
            found[k] = Found(
                box,
                size,
                bool(placed.placing.lookups.tiers[k] == 0),
                each.distinct,
                order,
                min(log_tail(size, table.n_rows, log_volume), each.log_p),
            )
    return found


def _nearest(
    sample: Sample, components: list[Component], kept: list[int], used: Ints, settings: Settings
) -> Lookups:
    """Takes any row to the nearest cluster, by a spread that counts copies of a column once."""
    owners = sample.assign(components)
    rows = [np.flatnonzero(owners == k) for k in kept]
    rows = [own[even_ranks(len(own), max(GROUP_ROWS // len(kept), 8))] for own in rows]
    labels = np.repeat(np.arange(len(kept)), [len(own) for own in rows])
    uses = np.bincount(np.concatenate([components[k].dims for k in kept]))
    dims = np.sort(np.argsort(-uses, kind="stable")[: min(GROUP_COLUMNS, np.count_nonzero(uses))])
    pooled = Pooled(sample.part(np.concatenate(rows)), dims)
    nearest = lookups(as_components(pooled, labels, len(kept), barring=False), used)
    # With exactly so many clusters, even a row without any value joins one.
    return nearest._replace(offsets=nearest.offsets + np.int32(settings.exactly))
