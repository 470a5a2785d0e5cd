"""Short rules with round bounds, and their precision and recall in the whole table."""

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, Context
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from gpusub.backends.types import Box
from gpusub.base.rules import WORTH, Condition
from gpusub.mixture.columns.bins import Bins
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.explain.found import Found
from gpusub.mixture.explain.selection import BinRange, select_ranges
from gpusub.tables import Expression, Rows, Table
from gpusub.tables.expressions import all_of, any_of, in_box
from gpusub.tables.packed import are_among
from gpusub.tables.rows import sizes
from gpusub.tables.sampling import even_ranks
from gpusub.tables.units import Units, from_units, in_units

_PROBE_ROWS = 256
_CANDIDATES = 24  # of a cluster's columns, the most telling


class Rule(NamedTuple):
    """A cluster's rule. Its conditions have no names yet, and have levels by their numbers."""

    conditions: list[Condition]
    precision: float
    recall: float


def find_rules(
    table: Table,
    sample: Sample,
    found: Sequence[Found],
    rows: Sequence[Any],
    masks: Sequence[Expression],
    units: Units | None,
) -> list[Rule]:
    """Return a rule in ``units`` for each cluster, given its positions and the same as a mask."""
    probe = Rows(table).fetch(even_ranks(table.n_rows, _PROBE_ROWS))
    with np.errstate(over="ignore"):
        is_single = ~np.any(np.abs(probe.astype(np.float32) - probe) > 0, axis=0) & (units is None)
    rules = []
    for cluster, own in zip(found, rows, strict=True):
        dims = cluster.box.dims[cluster.order[:_CANDIDATES]]
        ranges = select_ranges(sample, are_among(sample.positions, own), dims)
        rules.append([c for r in ranges for c in _conditions(r, sample.bins, units, is_single)])
    members = [Rows(table).within(mask) for mask in masks]
    meeting = [all_of([_rows_meeting(c, units) for c in rule], []) for rule in rules]
    shares = precision_and_recall(meeting, members)
    return [Rule(rule, *each) for rule, each in zip(rules, shares, strict=True)]


def precision_and_recall(
    meeting: Sequence[Expression], members: Sequence[Rows]
) -> list[tuple[float, float]]:
    """Compare the rows that meet each rule with its cluster's members, in one pass."""
    chosen = []
    for mask, rows in zip(meeting, members, strict=True):
        chosen += [rows.within(mask), Rows(rows.table).within(mask), rows]
    counts = sizes(chosen).reshape(-1, 3).tolist()
    return [(hits / max(n_meeting, 1), hits / max(size, 1)) for hits, n_meeting, size in counts]


def roundest(low: float, high: float) -> float:
    """Return the number with the fewest digits between two, and of those the most central."""
    middle = float(low / 2 + high / 2)
    if low < 0 < high or middle == 0:
        return 0.0
    near = (round(middle, decimals) for decimals in count(-math.floor(math.log10(abs(middle))) - 1))
    return next(each for each in near if low < each < high or each == middle)


def _conditions(
    found: BinRange, bins: Bins, units: Units | None, is_single: np.ndarray
) -> list[Condition]:
    """Return a range's levels, or those of its bounds that raise the F1 enough, rounded."""
    j, conditions = found.dim, []
    if bins.is_category[j]:
        levels = np.flatnonzero(np.isin(bins.of_levels(j), found.bins)).tolist()
        conditions += [Condition(j, "", "in", levels)] * bool(levels)
    else:
        edges, values = bins.edges[j], bins.values[j]
        margin = np.ptp(values) / 100
        for relation, scores, open_end in ((">", found.by_lower, 0), ("≤", found.by_upper, -1)):
            if scores.max() > scores[open_end] + WORTH:
                # It may move as far as costs half its worth, and half way to the next value.
                ends = np.flatnonzero(scores[1:-1] >= scores[1:-1].max() - WORTH / 2)[[0, -1]]
                span = np.sort(edges[ends] + values[ends + [0, 1]]) / 2  # noqa: RUF005
                span = span.clip(values[1] - margin, values[-2] + margin)
                shown = roundest(*from_units(span, units, j))
                value = _unambiguous(shown) if is_single[j] else shown
                conditions.append(Condition(j, "", relation, value, shown))
    return conditions or [Condition(j, "", "is known")]


def _unambiguous(bound: float) -> float:
    """Return a bound that parts a float32 column alike, if compared in float32 or in float64."""
    with np.errstate(over="ignore"):
        single = np.float32(bound)
    if float(single) <= bound or np.isinf(single):
        return bound
    above = (float(Context(n, ROUND_CEILING).create_decimal(float(single))) for n in count(1))
    return next(each for each in above if np.float32(each) == single)


def _rows_meeting(condition: Condition, units: Units | None) -> Expression:
    """Return the rows of the fitted table that meet a condition in ``units``."""
    j, _, relation, value, *_ = condition
    dims, ends = np.array([j]), np.array([[-np.inf], [np.inf]])
    if relation == "in":
        return any_of(*(in_box(Box(dims, level, level)) for level in np.c_[value] * 1.0))
    if value is not None:
        bound = in_units(np.array([value]), units and units.only([j]))
        if relation == ">":
            ends[0] = np.nextafter(bound, np.inf)
        else:
            ends[1] = bound
    return in_box(Box(dims, *ends))
