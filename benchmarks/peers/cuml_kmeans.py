"""cuML's KMeans on the GPU."""

from functools import partial
from typing import Any

from benchmarks.harness.timing import Timing, once


def k_means(there: Any, k: int) -> Timing:
    """One start, on a table that is on the device. Raises ``ModuleNotFoundError`` without cuML."""
    from cuml.cluster import KMeans

    timing = once(partial(KMeans(n_clusters=k, n_init=1, random_state=0).fit, there), "cuda")
    return timing._replace(result=timing.result.labels_)
