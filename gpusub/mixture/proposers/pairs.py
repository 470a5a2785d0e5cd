"""Proposals for rare boxes, from the histograms of all pairs of columns in the whole table.

A box with a thousandth of the rows is a faint bump in such a histogram, and a sample would lose it.
"""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

from gpusub.backends.portable.codes import PAIR_BINS
from gpusub.backends.portable.transfer import blocks
from gpusub.backends.types import Floats, Ints
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.placing import coding
from gpusub.mixture.proposers.spikes import narrow_by_spikes
from gpusub.tables import Block, Expression, Table

_SIDE = 3  # of a window, in bins: a twentieth of a column
_MOST_WINDOWS = 96
_MOST_WORK = 1e11  # pairs times rows: about a minute of one core


def fullest_windows(table: Table, sample: Sample) -> Ints:
    """Find the small squares, in the 2D histograms of all pairs of columns, that are fullest.

    A square is judged against the squares around it. Each row of the result has its two columns,
    and the bin at which it starts in each.
    """
    dims = np.flatnonzero(sample.bins.varies & ~sample.bins.is_category & ~sample.kinds.is_dummy)
    pairs = np.array(np.triu_indices(len(dims), 1), np.int32).T
    if len(pairs) * (table.n_rows + _SIDE**2 * PAIR_BINS**2) > _MOST_WORK:
        warnings.warn(
            f"{len(dims)} columns have too many pairs to count, so a rare cluster in only a few of "
            "them may be missed. Use fewer columns.",
            stacklevel=2,
        )
        pairs = pairs[:0]
    coded, found = coding(dims, sample.bins.edges[dims]), list[Floats]([np.empty((0, 3))])
    for part in blocks(len(pairs), 4 * PAIR_BINS**2, table.memory.trials // 2):
        counts = table.reduce(partial(_histograms, coded, pairs[part]), sum)
        found += [_best_window(counts[few]) for few in blocks(len(counts), PAIR_BINS**2, 1 << 16)]
    scores = np.vstack(found)
    best = np.argsort(-scores[:, 0], kind="stable")[:_MOST_WINDOWS]
    return np.c_[dims[pairs[best]], scores[best, 1:].astype(np.int64)]


def window_sets(part: Sample, windows: Ints) -> Iterator[Ints]:
    """Yield the rows in each window, narrowed by spikes in further columns."""
    columns = {j: part.codes[:, j] // 2 for j in np.unique(windows[:, :2])}
    for i, j, a, b in windows:
        whole = np.flatnonzero(
            (columns[i] - np.uint8(a) < _SIDE) & (columns[j] - np.uint8(b) < _SIDE)
        )
        if len(rows := narrow_by_spikes(part, whole, np.r_[i, j])) < len(whole):
            yield rows


def _histograms(coded: Expression, pairs: Ints, block: Block) -> Ints:
    return block.index(coded).pair_histograms(pairs)


def _best_window(counts: Ints) -> Floats:
    """Return each histogram's highest z-score of a window against the eight around it, and where.

    The contrast is a second difference of the log counts along both axes. It is 0 for independent
    columns and for any Gaussian, so neither a column's shape nor a correlation scores.
    """
    sums = _filtered(counts[:, 1:-2, 1:-2].astype(np.float32), 1, 1) + 2  # without extreme values
    scores = _filtered(np.log(sums), _SIDE, -2) / np.sqrt(_filtered(1 / sums, _SIDE, 4))
    flat = scores.reshape(len(scores), -1)
    first, second = np.divmod(flat.argmax(axis=1), scores.shape[2])
    return np.c_[flat.max(axis=1), first + _SIDE + 1, second + _SIDE + 1]


def _filtered(values: Floats, step: int, middle: int) -> Floats:
    """Apply the weights 1, ``middle`` and 1, ``step`` bins apart, along the last two axes."""
    values = values[:, : -2 * step] + middle * values[:, step:-step] + values[:, 2 * step :]
    return values[..., : -2 * step] + middle * values[..., step:-step] + values[..., 2 * step :]
