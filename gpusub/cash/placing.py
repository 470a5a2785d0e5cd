"""Labelling of a whole table by the flats that were found in a sample."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpusub.backends.portable.clouds import Anchors
from gpusub.backends.portable.likeliest import Quadrics
from gpusub.backends.types import Bools, Ints
from gpusub.cash.patches import Patches, in_patches
from gpusub.tables import Expression, Rows, Table, expressions
from gpusub.tables.positions import gather, gather_by_label
from gpusub.tables.rows import label_counts


class Placing(NamedTuple):
    """The fitted flats, ready to label rows. The fields are saved: see docs/format.md."""

    quadrics: Quadrics | None  # the flats of a table
    numbers: Ints  # each flat's or patch's cluster, or -1
    patches: list[Patches] | None = None  # for each of quadrics
    anchors: Anchors | None = None  # the planes of a scan

    def owners(self) -> Expression:
        """Return an expression for each row's flat or patch."""
        if self.anchors is not None:
            return expressions.nearest_plane(self.anchors)
        assert self.quadrics is not None
        flats = expressions.likeliest_flat(self.quadrics)
        return in_patches(flats, self.patches) if self.patches else flats


def join_quadrics(parts: Sequence[tuple[Any, ...]]) -> Quadrics:
    """Pack flats into one ``Quadrics``, each given as its dims, frames, weights, axes, scalars."""
    none = np.empty(0), *np.empty((2, 0, 2)), np.empty(0), np.empty((0, 5))
    sizes = [(len(each[0]), len(each[2]), len(each[3])) for each in (none, *parts)]
    dims, *arrays = (np.concatenate(each) for each in zip(none, *parts, strict=True))
    contiguous = map(np.ascontiguousarray, arrays)
    return Quadrics(np.cumsum(sizes, 0, np.int32), dims.astype(np.int32), *contiguous)


class Found(NamedTuple):
    """A flat of the sample, or a patch of one."""

    fields: dict[str, Any]  # of its record
    flat: int  # among the quadrics
    is_law: bool = False  # of nearly all rows
    shares_rows: bool = False  # with the flats inside it, and with other laws


class Flats(NamedTuple):
    """The flats that a search found in a sample, and how they nest."""

    placing: Placing
    found: list[Found]
    around: Bools | None = None  # [i, j]: whether flat i lies in flat j
    ran_out: bool = False


def placed(
    table: Table, flats: Flats, min_size: int, most: int | None
) -> tuple[list[dict[str, Any]], Expression, Placing]:
    """Label all rows, and return the clusters' fields, the labels and the final ``Placing``."""
    placing, found, *_ = flats
    sizes = label_counts(table, owners := placing.owners(), len(found))
    is_kept = (sizes >= min_size) | np.array([each.shares_rows for each in found], dtype=bool)
    if placing.quadrics and not (placing.patches or is_kept.all()):  # Other flats take their rows.
        placing = placing._replace(quadrics=_closed(placing.quadrics, ~is_kept))
        owners = placing.owners()
    kept = sorted(np.flatnonzero(is_kept), key=lambda k: -sizes[k])[:most]
    # Laws that share rows stay in the order in which they take them.
    ranks = [each.flat if each.shares_rows else -sizes[k] for k, each in enumerate(found)]
    order = sorted(kept, key=lambda k: (found[k].fields["dimension"], ranks[k]))
    numbers = np.full(len(found), -1)
    numbers[order] = np.arange(len(order))
    labels = expressions.renumbered(owners, numbers)
    rows = gather_by_label(table, labels, len(order))
    records = [found[k].fields | {"rows": each} for k, each in zip(order, rows, strict=True)]
    around = None if flats.around is None else flats.around[np.ix_(order, order)]
    for number, (k, record) in enumerate(zip(order, records, strict=True)):
        inner = [number]
        if around is not None:
            lowest = around[number] & ~around[around[number]].any(axis=0)
            record["parents"] = tuple(np.flatnonzero(lowest).tolist())
            inner += np.flatnonzero(around[:, number]).tolist()
        if found[k].is_law:
            obey = [expressions.labelled(labels, i) for i in inner]
            if found[k].shares_rows and placing.quadrics is not None:
                alone = _closed(
                    placing.quadrics, np.arange(len(placing.quadrics.scalars)) != found[k].flat
                )
                obey.append(expressions.labelled(expressions.likeliest_flat(alone), found[k].flat))
                (record["rows"],) = gather([Rows(table).within(expressions.any_of(*obey))])
            breaking = Rows(table).within(expressions.complete(record["dims"])).without(*obey)
            record["_breaking"] = np.asarray(gather([breaking])[0])
    return records, labels, placing._replace(numbers=numbers)


def _closed(quadrics: Quadrics, which: Bools) -> Quadrics:
    """Return the quadrics with the flats in the mask ``which`` set to hold no row."""
    scalars = quadrics.scalars.copy()
    scalars[which, 1] = -np.inf
    return quadrics._replace(scalars=scalars)
