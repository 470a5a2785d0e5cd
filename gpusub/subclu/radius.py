"""SUBCLU's default ``eps``."""

import math

import numpy as np
from scipy.spatial import KDTree
from sklearn.cluster import DBSCAN

from gpusub.backends.types import Floats
from gpusub.base.statistics import without_wild

_ROWS = 2000
_NEARLY_ALL = 0.99
_SUBSTANTIAL = 0.05  # of the rows. Noise that is nearly all connected leaves only smaller islands.


def default_eps(sample: Floats, share: float) -> float:
    """Return the radius at which uniform rows in two columns have ``share / 10`` as neighbours.

    Thin shapes such as rings are hardly denser than that. So in two or three columns the radius is
    raised until nearly all rows are core rows, if those are several clusters and not one.
    """
    known = (np.sort(column[column == column]) for column in sample.T.astype(np.float64))
    spreads = [without_wild(column).std() for column in known if len(column)]
    side = math.sqrt(12) * float(np.median(spreads)) if spreads else 0.0  # of a uniform column
    eps = (side or 1.0) * math.sqrt(share / (10 * math.pi))
    rows = sample[~np.isnan(sample).any(axis=1)][:: 1 + len(sample) // _ROWS]
    if rows.shape[1] not in (2, 3) or not 1 < (count := round(share * len(rows))) < len(rows):
        return eps
    wider = max(float(np.quantile(KDTree(rows).query(rows, [count])[0], _NEARLY_ALL)), eps)
    sizes = np.bincount(DBSCAN(wider, min_samples=count).fit(rows).labels_ + 1)[1:]
    return wider if np.sum(sizes > _SUBSTANTIAL * len(rows)) > 1 else eps
