"""Filtering of the near duplicates that a dense group leaves in subsets of its columns."""

from collections.abc import Sequence

import numpy as np

from gpusub.base.records import Cluster

_NEARLY = 0.5  # of its rows: a cluster with so many in stronger ones nearly repeats them


def unrepeated(clusters: Sequence[Cluster], n_rows: int) -> list[int]:
    """Return the clusters that have under half of their rows in the earlier ones that are kept."""
    leading, is_shown = [], np.zeros(n_rows, dtype=bool)
    for number, cluster in enumerate(clusters):
        if is_shown[cluster.rows].mean() < _NEARLY:
            leading.append(number)
            is_shown[cluster.rows] = True
    return leading
