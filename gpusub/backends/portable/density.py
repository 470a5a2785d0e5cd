"""SUBCLU's kernel: DBSCAN in many subspaces. No list of neighbours is ever held."""

import numpy as np
from array_api_compat import array_namespace

from gpusub.backends.portable.transfer import asarray_like, blocks, to_host
from gpusub.backends.types import Array, Bools, Floats, Ints


class Density:
    """SUBCLU's kernel: neighbourhood queries and DBSCAN over a table's rows.

    Two rows are neighbours if their squared differences, added in float64 in the order of the
    columns, come to at most ``eps ** 2``. A row with a missing value is no row's neighbour.
    """

    def __init__(self, values: Array, eps: float) -> None:
        self.values, self.reach = values, float(eps) * float(eps)

    def dbscan(self, subspaces: Ints, allowed: Bools, min_samples: int) -> tuple[Ints, Bools]:
        """Run DBSCAN in each subspace on its ``allowed`` rows, and return labels and core flags.

        Both are subspaces by rows. As in scikit-learn, clusters are numbered by their first core
        row, and a border row goes to the first cluster that reaches it.
        """
        labels, cores = np.full(allowed.shape, -1, dtype=np.int32), np.zeros_like(allowed)
        for dims, mask, label, core in zip(subspaces, allowed, labels, cores, strict=True):
            rows = np.flatnonzero(mask)
            points = self._points(rows, dims)
            core[rows] = self._counts(points, points) >= min_samples
            label[rows] = self._expand(points, core[rows])
        return labels, cores

    def near(self, rows: Ints, dims: Ints, targets: Floats) -> Bools:
        """Return whether each of some rows is a neighbour, in ``dims``, of any of ``targets``."""
        return self._counts(self._points(rows, dims), asarray_like(targets, self.values)) > 0

    def _points(self, rows: Ints, dims: Ints) -> Array:
        xp = array_namespace(self.values)
        own = xp.take(self.values, asarray_like(dims, self.values), axis=1)
        return xp.astype(xp.take(own, asarray_like(rows, self.values), axis=0), xp.float64)

    def _counts(self, queries: Array, points: Array) -> Ints:
        xp = array_namespace(points)
        counts = []
        for part in blocks(queries.shape[0], points.shape[0]):
            squares = sum(
                (queries[part, j, None] - points[:, j]) ** 2 for j in range(points.shape[1])
            )
            counts.append(xp.count_nonzero(squares <= self.reach, axis=1))
        return to_host(xp.concat(counts)) if counts else np.empty(0, dtype=np.int64)

    def _expand(self, points: Array, core: Bools) -> Ints:
        xp = array_namespace(points)
        labels = np.full(len(core), -1)
        while len(frontier := np.flatnonzero(core & (labels < 0))[:1]):
            number = labels.max() + 1
            while len(frontier):
                rest = np.flatnonzero(labels < 0)
                sides = (
                    xp.take(points, asarray_like(each, points), axis=0) for each in (rest, frontier)
                )
                reached = rest[self._counts(*sides) > 0]
                labels[reached] = number
                frontier = reached[core[reached]]
        return labels
