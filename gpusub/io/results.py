"""A fitted model's result as JSON and CSV."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusub._clusters import Cluster
from gpusub._types import Ints


def as_record(clusters: Sequence[Cluster], labels: Ints) -> dict[str, Any]:
    """What ``--json`` prints."""
    return {
        "n_rows": len(labels),
        "n_outliers": int(np.count_nonzero(labels < 0)),
        "clusters": [
            {"size": c.size, "columns": list(c.columns), **c._details(), "rule": c._rule()}
            for c in clusters
        ],
    }


def labels_csv(labels: Ints) -> str:
    """One column of numbers. It holds none of the user's text, so no spreadsheet can run any."""
    return "\n".join(["cluster", *map(str, labels.tolist()), ""])
