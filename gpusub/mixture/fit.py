"""The outline of the default fit: search a sample, label all rows, and describe the clusters."""

from collections.abc import Callable
from copy import deepcopy
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from gpusub.backends import Matrix
from gpusub.backends.types import Array, Bools
from gpusub.mixture.boxes.overlap import sharing
from gpusub.mixture.columns.components import lookups
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.density import Density, density_of
from gpusub.mixture.explain.found import Found, measured
from gpusub.mixture.explain.hierarchy import Hierarchy, hierarchy_of
from gpusub.mixture.explain.readings import describe_components
from gpusub.mixture.explain.rules import Rule, find_rules
from gpusub.mixture.model import Mixture
from gpusub.mixture.nearest import nearest_clusters
from gpusub.mixture.placing import Placed, Placing
from gpusub.mixture.planning import counts_pairs, fewest_rows, planned
from gpusub.mixture.proposers.pairs import fullest_windows
from gpusub.mixture.search import search
from gpusub.mixture.settings import Settings
from gpusub.tables import Expression, Rows, Table, expressions
from gpusub.tables.positions import gather, gather_by_label

Accepts = Callable[[list[Found]], Bools]


class Fitted(NamedTuple):
    """The result of a default fit: the model, its clusters, and the labels of the fitted rows."""

    placing: Placing
    found: list[Found]  # the distinct ones first, and then the least likely by chance
    rows: list[Any]  # each cluster's positions
    labels: Array
    min_size: int
    hierarchy: Hierarchy | None
    rules: list[Rule]
    density: Density


def fit_mixture(
    table: Table, settings: Settings, rng: np.random.Generator, accepts: Accepts | None = None
) -> Fitted:
    """Fit a mixture to a sample, label all rows, and describe the clusters.

    ``accepts`` is a method's own test, which says what clusters to keep.
    """
    sample, min_size, settings = planned(table, settings, rng)
    if counts_pairs(table.n_rows, table.n_columns, settings.min_size):
        settings = settings._replace(windows=fullest_windows(table, sample))
    mixture = table.run(partial(_searched, sample.to_send(), settings, rng))
    boxes, used, bins = mixture.boxes, mixture.dims, sample.bins
    pieces, leaves = mixture.on(sample)
    summaries = describe_components(sample, mixture, leaves, settings)
    shared = sharing(sample, boxes) if settings.overlapping else None
    placing = Placing(
        used,
        bins.edges_near(table.extent)[used],
        bins.for_table(lookups(boxes), used),
        np.arange(len(summaries)),
        [each.gate for each in summaries],
        None if shared is None else bins.for_table(lookups(shared), used),
        pieces=pieces and pieces.among(used),
    )
    placed = Placed(placing)
    found = _kept(table, measured(table, placed, summaries, sample), settings, accepts)
    numbers, nearest = np.full(len(summaries), -1), None
    numbers[list(found)] = np.arange(len(found))
    if settings.assign_outliers and found:
        members = np.append(numbers[mixture.owners], -1)[leaves]
        nearest = nearest_clusters(sample, members, used, always=settings.exactly).among(used)
    placed.placing = placing._replace(numbers=numbers, nearest_pieces=nearest)
    labels, clusters = placed.labels(), list(found.values())
    tree = hierarchy_of(table, placed, mixture, clusters, sample, leaves)
    (rows, masks), by_row = _rows(table, placed, labels), table.labels(labels)
    rules = find_rules(table, sample, clusters, rows, masks, settings.units)
    density = density_of(sample, mixture, pieces, table.extent)
    return Fitted(placed.placing, clusters, rows, by_row, min_size, tree, rules, density)


def _searched(
    sample: Callable[[Matrix], Sample],
    settings: Settings,
    rng: np.random.Generator,
    kernels: Matrix,
) -> Mixture:
    """Run the search on a back end, as a job for ``Table.run``."""
    return search(sample(kernels), settings, deepcopy(rng))


def _kept(
    table: Table, found: dict[int, Found], settings: Settings, accepts: Accepts | None
) -> dict[int, Found]:
    """Return the components to report as clusters: distinct ones first, then by p-value."""
    if settings.exactly and len(found) != settings.n_clusters:
        raise ValueError(
            f"n_clusters is {settings.n_clusters}, but X has too few different rows for that many "
            "clusters. Lower it, or leave out assign_outliers."
        )
    # Without min_size, a cluster that is smaller than those sought is still reported.
    least = settings.min_size or fewest_rows(table.n_rows, table.n_columns)
    kept = [k for k in found if settings.exactly or found[k].size >= least]
    if accepts is not None:
        kept = list(compress(kept, accepts([found[k] for k in kept])))
    return {
        k: found[k] for k in sorted(kept, key=lambda k: (not found[k].distinct, found[k].log_p))
    }


def _rows(table: Table, placed: Placed, labels: Expression) -> tuple[list[Any], list[Expression]]:
    """Return each cluster's row positions, and an expression that selects those rows."""
    components = placed.placing.components
    masks = [expressions.labelled(labels, i) for i in range(len(components))]
    if placed.placing.sharing is None:
        return gather_by_label(table, labels, len(components)), masks
    masks = list(map(expressions.any_of, map(placed.members, components), masks))
    return gather([Rows(table).within(mask) for mask in masks]), masks
