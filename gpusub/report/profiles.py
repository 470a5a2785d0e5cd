"""The report's tables, which compare each cluster with the whole table."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpusub.backends.types import Ints
from gpusub.io.row_file import RowKeys
from gpusub.plot import _parts as parts

MOST_ROWS = 5000  # of a cluster or of the table, which give a share to under 1%
MOST_SAMPLES = 200  # lines of a table that a person would still read
_COLUMNS, _LEVELS, _TEXT_COLUMNS, _BREAKING = 6, 3, 8, 10
_COMMON = 0.05  # of a cluster's rows: a rarer value, such as an identifier, says nothing of it


class Grid(NamedTuple):
    """A small table of text."""

    header: list[str]
    lines: list[list[str]]


def quartiles(model: Any, X: Any, numbers: list[int]) -> list[Grid]:
    """Return a table for each cluster that compares its main columns with those of all rows."""
    telling = [parts.rule_columns(model.clusters_[k])[:_COLUMNS] for k in numbers]
    dims = np.unique(np.concatenate(telling))
    groups = parts.row_groups(model, numbers, MOST_ROWS, MOST_ROWS)
    values = pd.DataFrame(parts.numbers(model, X, np.concatenate(groups), dims), columns=dims)
    whole, *each = _split(values, groups)

    def cells(j: int, *both: pd.Series) -> Iterable[str]:
        if j in model._levels:
            named = (model._levels[j].values(own.to_numpy()) for own in both)
            text = (pd.Series(["" if v is None else str(v) for v in own]) for own in named)
            return _compared(*map(_shares, text))
        if parts.is_flag(values[j].to_numpy()):
            return (f"{own.mean():.0%} are 1" for own in both)
        return map(_spread, both)

    header = ["Median (quartiles), or share", "This cluster", "Whole table"]
    return [
        Grid(header, [[*model._names([j]), *cells(j, part[j], whole[j])] for j in columns])
        for columns, part in zip(telling, each, strict=True)
    ]


def levels(
    model: Any, keys: RowKeys, classes: pd.Series | None, numbers: list[int], skip: Iterable[str]
) -> list[Grid]:
    """Return each cluster's commonest values in the columns outside the fit and ``skip``."""
    groups = parts.row_groups(model, numbers, MOST_ROWS, MOST_ROWS)
    text = _spelled(keys, rows := np.concatenate(groups))
    text = text.drop(columns=list(skip), errors="ignore")
    if classes is not None:
        label = classes.iloc[rows].astype("string").fillna("")
        text = text.drop(columns=classes.name, errors="ignore")
        text.insert(0, str(classes.name), label.to_numpy())
    whole, *each = ([_shares(part[name]) for name in part] for part in _split(text, groups))
    grids = []
    for shares in each:
        lines = [
            [name, *_compared(ours[ours >= _COMMON], theirs)]
            for name, ours, theirs in zip(text, shares, whole, strict=True)
            if ours.max() >= _COMMON and 2 * len(theirs) <= len(groups[0])
        ]
        grids.append(
            Grid(["Not used in the fit", "This cluster", "Whole table"], lines[:_TEXT_COLUMNS])
        )
    return grids


def sample_counts(model: Any, samples: pd.DataFrame, numbers: list[int]) -> Grid:
    """Return each sample's share and count in some clusters and in none, the longer side down."""
    counts = samples.to_numpy()[:MOST_SAMPLES].tolist()
    titles = (f"Cluster {parts.title(model, k, 40)}" for k in numbers)
    table = [[str(samples.index.name), "Rows", *titles, "In none"]]
    for name, own in zip(samples.index, counts, strict=False):
        cells = (f"{parts.percentage(own[k], sum(own))} ({own[k]:,})" for k in (*numbers, -1))
        table.append([str(name), f"{sum(own):,}", *cells])
    header, *lines = table if len(counts) > len(numbers) else map(list, zip(*table, strict=True))
    return Grid(header, lines)


def breaking(model: Any, X: Any, keys: RowKeys, number: int) -> Grid:
    """Return a table of the first rows that violate a flat's equations, in its columns."""
    law = model.clusters_[number]
    rows = law._breaking[:_BREAKING]
    lines = rows + 1 if keys.lines is None else keys.lines[rows]
    values = parts.numbers(model, X, rows, law.dims)
    cells = [
        [str(line), *(f"{x:.10g}" for x in each)] for line, each in zip(lines, values, strict=True)
    ]
    return Grid(["Line", *law.columns], cells)


def _split(frame: pd.DataFrame, groups: list[Ints]) -> list[pd.DataFrame]:
    ends = np.cumsum(list(map(len, groups)))
    return [frame.iloc[end - len(rows) : end] for rows, end in zip(groups, ends, strict=True)]


def _spelled(keys: RowKeys, rows: Ints) -> pd.DataFrame:
    """Return some rows of the key and text columns, as the file spells them."""
    distinct, places = np.unique(rows, return_inverse=True)
    names = list(dict.fromkeys(keys.names))
    frames, start = [], 0
    for part in keys.spelled(names) if names else ():
        inside = distinct[slice(*distinct.searchsorted([start, start + len(part)]))]
        frames.append(part.take(inside - start).to_pandas().set_axis(names, axis=1))
        start += len(part)
    return pd.concat(frames).fillna("").iloc[places] if frames else pd.DataFrame(index=places)


def _shares(column: pd.Series) -> pd.Series:
    return column.value_counts(normalize=True)


def _compared(ours: pd.Series, theirs: pd.Series) -> Iterable[str]:
    """List a cluster's commonest values with their shares, and the table's shares of the same."""
    common = ours.iloc[:_LEVELS]
    return _listed(common), _listed(theirs.reindex(common.index, fill_value=0))


def _listed(shares: pd.Series) -> str:
    return ", ".join(
        f"{parts.short(str(value), 40) or 'missing'} ({share:.0%})"
        for value, share in shares.items()
    )


def _spread(column: pd.Series) -> str:
    """Format a column's median and quartiles, with enough digits to tell them apart."""
    low, middle, high = column.quantile([0.25, 0.5, 0.75])
    if np.isnan(middle):
        return "missing"
    digits = 3 + max(0, int(np.log10(abs(middle) / (high - low) + 1e-9))) if high > low else 6
    return "{} ({} to {})".format(
        *(f"{float(f'{x:.{digits}g}'):.12g}" for x in (middle, low, high))
    )
