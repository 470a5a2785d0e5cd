"""A fitted model's result as JSON and CSV."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from gpusub.backends.portable.transfer import blocks
from gpusub.backends.types import Ints
from gpusub.base.records import Cluster
from gpusub.io.row_file import as_text


def as_record(clusters: Sequence[Cluster], labels: Ints) -> dict[str, Any]:
    """Return the summary of a result that ``--json`` prints."""
    return {
        "n_rows": len(labels),
        "n_outliers": count_outliers(labels),
        "clusters": [
            {"size": c.size, "columns": list(c.columns), **c._details(), "rule": c._rule()}
            for c in clusters
        ],
    }


def cluster_names(clusters: Sequence[Cluster]) -> list[str | None]:
    """Return each cluster's name, or None. Only some methods' records can have one."""
    return [getattr(cluster, "name", None) for cluster in clusters]


def name_column(names: list[str | None], labels: Ints) -> dict[str, Callable[[slice], Any]]:
    """Return the ``cluster_name`` column of ``rows.csv``, if any cluster has a name."""
    if not any(names):
        return {}
    cells = as_text(pa.array([*names, None]))
    return {"cluster_name": lambda part: cells.take(labels[part] % len(cells))}


def row_notes(model: Any, X: Any) -> dict[str, Callable[[slice], Any]]:
    """Return the extra columns of a fit's ``rows.csv``, each as a function of a slice of rows."""
    each = enumerate(getattr(cluster, "_breaking", None) for cluster in model.clusters_)
    laws = {number: rows for number, rows in each if rows is not None}
    return {"breaks": partial(_broken_laws, laws)} if laws else probability_column(model, X)


def probability_column(model: Any, X: Any) -> dict[str, Callable[[slice], Any]]:
    """Return the ``probability`` column of ``rows.csv``, if the model has a density."""
    if getattr(model, "_density", None) is None:
        return {}
    shares = model._probabilities(X, of_label=True)
    return {"probability": lambda part: shares[part].astype(np.float64).round(3)}


def _broken_laws(laws: dict[int, Ints], part: slice) -> list[str | None]:
    """Return for each row of a slice the numbers of the equations that it violates, as text."""
    cells: list[str | None] = [None] * (part.stop - part.start)
    for number, rows in laws.items():
        for at in rows[slice(*rows.searchsorted([part.start, part.stop]))] - part.start:
            cells[at] = f"{cells[at]} {number}" if cells[at] else str(number)
    return cells


def count_outliers(labels: Ints) -> int:
    """Return the number of rows that are in no cluster."""
    return sum(int(np.count_nonzero(labels[at] < 0)) for at in blocks(len(labels), 1))


def write_labels(labels: Ints, file: BinaryIO) -> None:
    """Write the labels as a CSV file with the one column ``cluster``."""
    lines = np.array([b"%d\n" % label for label in (*range(labels.max() + 1), -1)])
    file.write(b"cluster\n")
    for at in blocks(len(labels), 32):
        file.write(lines[labels[at]].tobytes().replace(b"\0", b""))
