"""A dense group shows again in most subsets of its columns, with a few rows more or fewer."""

from collections.abc import Sequence

import numpy as np

from gpusub.base.records import Cluster

_NEARLY = 0.5  # of its rows: a cluster with so many in stronger ones nearly repeats them


def unrepeated(clusters: Sequence[Cluster], n_rows: int) -> list[int]:
    """Those that have mostly other rows than the stronger ones which are kept."""
    leading, is_shown = [], np.zeros(n_rows, dtype=bool)
    for number, cluster in enumerate(clusters):
        if is_shown[cluster.rows].mean() < _NEARLY:
            leading.append(number)
            is_shown[cluster.rows] = True
    return leading
