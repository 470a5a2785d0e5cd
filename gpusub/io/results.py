"""A fitted model's result as JSON and CSV."""

from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np

from gpusub.backends.portable.transfer import blocks
from gpusub.backends.types import Ints
from gpusub.base.records import Cluster


def as_record(clusters: Sequence[Cluster], labels: Ints) -> dict[str, Any]:
    """What ``--json`` prints."""
    return {
        "n_rows": len(labels),
        "n_outliers": count_outliers(labels),
        "clusters": [
            {"size": c.size, "columns": list(c.columns), **c._details(), "rule": c._rule()}
            for c in clusters
        ],
    }


def count_outliers(labels: Ints) -> int:
    """The rows in no cluster."""
    return sum(int(np.count_nonzero(labels[at] < 0)) for at in blocks(len(labels), 1))


def write_labels(labels: Ints, file: BinaryIO) -> None:
    """A CSV column of numbers. It holds none of the user's text, so no spreadsheet can run any."""
    lines = np.array([b"%d\n" % label for label in (*range(labels.max() + 1), -1)])
    file.write(b"cluster\n")
    for at in blocks(len(labels), 32):
        file.write(lines[labels[at]].tobytes().replace(b"\0", b""))
