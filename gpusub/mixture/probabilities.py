"""Soft assignment of rows to clusters, for ``predict_proba``."""

from functools import partial

import numpy as np
from scipy.special import softmax

from gpusub.backends import Matrix
from gpusub.backends.portable.points import PIECE_NAT
from gpusub.backends.portable.transfer import blocks
from gpusub.backends.types import Floats, Ints
from gpusub.mixture.columns.bins import in_precision
from gpusub.mixture.columns.components import NAT
from gpusub.mixture.placing import Placing
from gpusub.tables import Block, Expression, Table

# Hard-assignment EM makes the Gaussians overconfident at their borders. With scores divided by
# this, probabilities are calibrated on overlapping normal groups.
_TEMPERATURE = 1.8


def probabilities(
    table: Table,
    placing: Placing | None,
    owners: Ints,
    labels: Expression,
    count: int,
    *,
    of_label: bool,
) -> Floats:
    """Return each row's probability of each cluster, or with ``of_label`` of its own label.

    That label may be -1. ``owners`` has the cluster of each box and Gaussian. Without a
    ``placing``, every probability is 0 or 1.
    """
    task = partial(_of_block, placing, owners, labels, count, of_label)
    return table.reduce(task, np.concatenate)


def _of_block(
    placing: Placing | None,
    owners: Ints,
    labels: Expression,
    count: int,
    of_label: bool,
    block: Block,
) -> Floats:
    results, pieces = [], placing and placing.pieces
    for part in blocks(block.n_rows, count + (len(pieces.owners) if pieces else 0) + 16):
        given, rows = block.value(labels)[part], np.arange(part.start, part.stop)
        shares = np.zeros((len(rows), count + 1))  # The last is for no cluster.
        if placing is not None and count:
            by_leaf = _of_leaves(placing, block.subset(rows))
            shares[:, :-1] = by_leaf @ (owners[: by_leaf.shape[1], None] == np.arange(count))
        shares[:, -1] = (1 - shares.sum(axis=1)).clip(min=0)
        at = np.arange(len(rows)), given
        if placing is None or (placing.nearest_pieces or placing.nearest) is not None:
            left, shares[:, -1] = shares[:, -1].copy(), 0
            shares[at] += left
        results.append(shares[at].astype(np.float32) if of_label else shares[:, :-1])
    return np.concatenate(results)


def _of_leaves(placing: Placing, rows: Matrix) -> Floats:
    """Return each row's probability of each box and Gaussian.

    The boxes take their shares first, and the Gaussians divide what is left.
    """
    codes = rows.encode(placing.dims, in_precision(placing.edges, rows.dtype))
    pieces = placing.pieces
    shares, left = np.zeros((rows.n_rows, len(placing.leaf_components))), np.ones((rows.n_rows, 1))
    if n_boxes := len(placing.lookups.offsets):
        odds = softmax(np.c_[codes.scores(placing.lookups).T / NAT, 0 * left], axis=1)
        shares[:, :n_boxes], left = odds[:, :-1], odds[:, -1:]
    if pieces is not None:
        scores = codes.points(pieces.coordinates).scores(pieces.normals)
        scores = np.c_[scores, np.full(rows.n_rows, pieces.normals.floor)].astype(np.float64, "C")
        each = softmax(scores / (_TEMPERATURE * PIECE_NAT), axis=1)[:, :-1]
        kinds = codes.assign(pieces.kinds)
        each[kinds != 0] *= (kinds[kinds != 0, None] > 0) & pieces.takes_wild
        shares[:, n_boxes:] = left * each
    for k, gate in enumerate(placing.gates):
        if gate is not None:
            shares[:, placing.leaf_components == k] *= rows.holds(gate)[:, None]
    return shares / shares.sum(axis=1, keepdims=True).clip(min=1)
