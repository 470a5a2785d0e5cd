"""A short rule for each node of the tree, from the histograms of its rows."""

from typing import NamedTuple

import numpy as np

from gpusub.backends.types import Floats, Ints
from gpusub.mixture.columns.bins import N_BINS, Bins

_CONDITIONS = 3
_TAIL = 0.05  # of a node's rows, at each end of a column
_WORTH = 3 * _TAIL  # of the other rows, which a bound has to shut out


class Ranges(NamedTuple):
    """Nodes by conditions, the most telling first. The fields are part of the saved format."""

    dims: Ints
    lower: Floats  # inclusive, or -inf
    upper: Floats  # inclusive, or inf


def node_ranges(counts: Ints, everyone: Ints, dims: Ints, bins: Bins) -> Ranges:
    """The ranges that hold most of a node's rows and the fewest others.

    ``counts`` is nodes by ``dims`` by codes, and ``everyone`` the same for all rows.
    """
    below = counts[:, :, :N_BINS].cumsum(axis=2, dtype=np.int32)
    n_members, all_below = below[:, :, -1:], everyone[:, :N_BINS].cumsum(axis=1)
    first = (below > (_TAIL * n_members).astype(np.int32)).argmax(axis=2)
    last = (below >= np.ceil((1 - _TAIL) * n_members).astype(np.int32)).argmax(axis=2)
    nodes, columns = np.ogrid[: len(counts), : len(dims)]

    def others_up_to(at: Ints) -> Floats:
        return np.asarray((all_below[columns, at] - below[nodes, columns, at]) * (at >= 0))

    n_others = others_up_to(np.full_like(last, N_BINS - 1))
    shut_out = np.array([others_up_to(first - 1), n_others - others_up_to(last)]) / n_others.clip(
        min=1
    )
    shut_out *= (shut_out >= _WORTH) & (n_members[:, :, 0] > 0)
    # A category has no ranges. Its condition is the one level that holds most of a node's rows.
    at, usual = bins.is_category[dims], counts[:, :, :N_BINS].argmax(axis=2)
    if at.any():
        in_usual = counts[nodes, columns, usual]
        share = 1 - (everyone[columns, usual] - in_usual) / n_others.clip(min=1)
        share *= (in_usual >= (1 - 2 * _TAIL) * n_members[:, :, 0].clip(min=1)) & (share >= _WORTH)
        shut_out[:, :, at], first[:, at], last[:, at] = share[:, at] / 2, usual[:, at], usual[:, at]
    best = np.argsort(-shut_out.sum(axis=0), axis=1, kind="stable")[:, :_CONDITIONS]
    lower, upper = (
        np.where(each > 0, bins.values[dims, at], open_end)[nodes, best]
        for each, at, open_end in zip(shut_out, (first, last), (-np.inf, np.inf), strict=True)
    )
    return Ranges(dims[best], lower, upper)
