"""From ranges of bins to rules with round numbers, whose rows are counted in the whole table."""

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, Context
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpusub.backends.portable.codes import MISSING, N_CODES, Lookups
from gpusub.backends.portable.transfer import blocks
from gpusub.backends.types import Ints
from gpusub.base.rules import Condition
from gpusub.mixture.columns.bins import N_BINS, Bins
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.explain.gates import Gate, find_gates
from gpusub.mixture.placing import coding
from gpusub.tables import Block, Expression, Rows, Table
from gpusub.tables.packed import are_among
from gpusub.tables.sampling import even_ranks
from gpusub.tables.units import Units, from_units, in_units

Spans = list[tuple[float, float]]  # each with the least value in it, and the next that is not
_PROBE_ROWS = 256
_MEMBERSHIPS = 1 << 20  # clusters times rows in one search, which takes some 6 bytes for each
_REVERSED = np.packbits(np.unpackbits(np.arange(256, dtype=np.uint8)), bitorder="little")  # bits


class Rule(NamedTuple):
    """Its conditions have no names yet, and have levels by their numbers."""

    conditions: list[Condition]
    precision: float
    recall: float


def short_rules(
    table: Table,
    sample: Sample,
    rows: Sequence[Any],
    masks: Sequence[Expression],
    units: Units | None,
) -> list[Rule]:
    """For clusters with these ``rows``, and the same as ``masks``. The numbers are in ``units``."""
    if not rows:
        return []
    gates = []
    for part in blocks(len(rows), sample.n_rows, _MEMBERSHIPS):
        gates += find_gates(
            sample, np.array([are_among(sample.positions, each) for each in rows[part]])
        )
    probe = Rows(table).fetch(even_ranks(table.n_rows, _PROBE_ROWS))
    with np.errstate(over="ignore"):
        is_single = ~np.any(np.abs(probe.astype(np.float32) - probe) > 0, axis=0) & (units is None)
    rules, ranges = [], []
    for each in gates:
        shown = [_conditions(g, sample.bins, units, is_single[g.dim]) for g in each]
        rules.append([condition for both in shown for condition in both])
        ranges.append({both[0].dim: _spans(both, units) for both in shown})
    counts = table.reduce(partial(_counts, ranges, list(masks)), sum)
    return [
        Rule(rule, hits / max(meeting, 1), hits / max(len(members), 1))
        for rule, members, (meeting, hits) in zip(rules, rows, counts.tolist(), strict=True)
    ]


def _conditions(gate: Gate, bins: Bins, units: Units | None, is_single: bool) -> list[Condition]:
    if gate.levels is not None:
        levels = np.flatnonzero(np.isin(bins.of_levels(gate.dim), gate.levels))
        return [Condition(gate.dim, "", "in", levels.tolist())]
    conditions, edges, values = [], bins.edges[gate.dim], bins.values[gate.dim]
    margin = np.ptp(values) / 100
    least, most = values[1] - margin, values[-2] + margin
    for relation, ends in zip(">≤", (gate.lower, gate.upper), strict=True):
        if ends is not None:
            # An edge may move half way to the values beside it, and stays near the column's own.
            low, high = (
                (edges[ends[0] - 1] + values[ends[0] - 1]) / 2,
                (edges[ends[1] - 1] + values[ends[1]]) / 2,
            )
            low, high = (min(max(each, least), most) for each in sorted([low, high]))
            shown = roundest(*from_units(np.array([low, high]), units, gate.dim))
            conditions.append(
                Condition(
                    gate.dim, "", relation, _unambiguous(shown) if is_single else shown, shown
                )
            )
    return conditions or [Condition(gate.dim, "", "is known")]


def roundest(low: float, high: float) -> float:
    """The number with the fewest digits between two, and of those the nearest to the middle."""
    middle = float(low / 2 + high / 2)
    if low < 0 < high or middle == 0:
        return 0.0
    first = -math.floor(math.log10(abs(middle))) - 1
    near = (round(middle, decimals) for decimals in range(first, first + 17))
    return next((each for each in near if low < each < high), middle)


def _unambiguous(bound: float) -> float:
    """Some engines compare a float32 column in float32 and some in float64. Both agree on this."""
    with np.errstate(over="ignore"):
        single = np.float32(bound)
    if float(single) <= bound or np.isinf(single):
        return bound
    above = (float(Context(n, ROUND_CEILING).create_decimal(float(single))) for n in range(6, 18))
    return next(each for each in above if np.float32(each) == single)


def _spans(conditions: list[Condition], units: Units | None) -> Spans:
    """The values that meet one column's conditions, in the table's own units."""
    ends = {">": -np.inf, "≤": np.inf}
    for each in conditions:
        if each.relation == "in":
            return [(level - 0.5, level + 0.5) for level in each.value]
        if each.relation in ends:
            own = in_units(np.array([each.value]), units and units.only([each.dim]))
            ends[each.relation] = np.nextafter(own[0], np.inf)
    return [(ends[">"], ends["≤"])]


def _counts(ranges: list[dict[int, Spans]], masks: list[Expression], block: Block) -> Ints:
    """For each rule, the rows that meet it and the members that do. Its bounds are bins' edges."""
    counts = []
    for part in _batches(ranges):
        dims = np.array(sorted({j for rule in ranges[part] for j in rule}))
        edges = np.full((len(dims), N_CODES), np.inf)
        for i, j in enumerate(dims):
            ends = np.unique([span for rule in ranges[part] for span in rule.get(j, [])])
            edges[i, : len(ends)] = ends
        slots = [
            (dims.searchsorted(j), spans) for rule in ranges[part] for j, spans in rule.items()
        ]
        least = np.c_[np.full(len(dims), -np.inf), edges[:, :MISSING]]  # in each bin
        columns = [i for i, _ in slots]
        fails = ~np.array(
            [
                np.any([(a <= least[i]) & (least[i] < b) for a, b in spans], axis=0)
                for i, spans in slots
            ]
        )
        starts = np.cumsum([0, *map(len, ranges[part])])
        fields = starts, columns, -1 * fails, np.ones(len(starts) - 1), np.zeros(len(starts) - 1)
        lookups = Lookups(*(np.asarray(each, np.int32) for each in fields))
        claimed = block.index(coding(dims, edges)).claims(lookups)[0]
        for words, mask in zip(claimed, masks[part], strict=True):
            members = block.value(mask)
            meeting = _REVERSED[words.view(np.uint8)[: len(members)]]
            counts.append([np.bitwise_count(each).sum() for each in (meeting, meeting & members)])
    return np.array(counts, np.int64)


def _batches(ranges: list[dict[int, Spans]]) -> list[slice]:
    """So that no column has more bounds than a byte has bins."""
    uses = np.bincount([j for rule in ranges for j in rule]).max()
    return [slice(None)] if 2 * uses < N_BINS else list(blocks(len(ranges), 2, N_BINS - 2))
