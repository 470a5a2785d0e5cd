"""OpenSubspace's ``.true`` files: ``DIM=d;``, then each cluster's d flags, size and rows."""

import os
import re
from collections.abc import Sequence

import numpy as np

from gpusub.base.records import Cluster
from gpusub.io.source import Source


def read_true(path: str | os.PathLike[str]) -> list[Cluster]:
    """Read the clusters of a ``.true`` file, as records with ``rows`` and ``dims``."""
    source = Source(path)
    first, *lines = source.utf8(None).decode().splitlines()
    if not (head := re.match(r"\s*DIM=(\d+)", first)):
        raise ValueError(f'{source.name} is no .true file: it does not start with "DIM=".')
    d, clusters = int(head[1]), []
    for number, line in enumerate(lines, start=2):
        if fields := line.split():
            whole = all(re.fullmatch("[0-9]{1,10}", field) for field in fields)
            values = np.array(fields if whole else [], dtype=np.int64)
            if (
                len(values) <= d
                or values[:d].max(initial=0) > 1
                or values[d] != len(values) - d - 1
            ):
                raise ValueError(
                    f"{source.name}, line {number}: expected {d} flags, a size, and that many "
                    "rows. The file may be cut."
                )
            dims = np.flatnonzero(values[:d])
            clusters.append(
                Cluster(
                    rows=np.unique(values[d + 1 :]), dims=dims, columns=tuple(f"x{j}" for j in dims)
                )
            )
    return clusters


def true_text(clusters: Sequence[Cluster], n_columns: int) -> str:
    """Format clusters as the content of a ``.true`` file."""
    lines = [[*np.isin(range(n_columns), c.dims) * 1, c.size, *c.rows.tolist()] for c in clusters]
    return "".join([f"DIM={n_columns};\n", *(" ".join(map(str, line)) + "\n" for line in lines)])
