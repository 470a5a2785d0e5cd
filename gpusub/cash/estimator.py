"""The scikit-learn front of CASH."""

import math
import warnings
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from gpusub._checks import check_count, check_distance, check_flag, make_rng
from gpusub._estimator import SubspaceClusterer, first_holder, like_input
from gpusub._progress import progress_bar
from gpusub._sampling import at_most
from gpusub._types import Array, Flat, Floats, Ints
from gpusub.backends import Table
from gpusub.cash.budget import Budget
from gpusub.cash.confirm import confirmed, parents_of, polished, some_members
from gpusub.cash.equations import FlatCluster, equations_of
from gpusub.cash.literal import literal_flats
from gpusub.cash.search import Search
from gpusub.cash.settings import Settings


class CASH(SubspaceClusterer):
    """Find groups of rows that obey linear equations: lines, planes and higher flats.

    Each row stands for all the hyperplanes through it. Where many rows agree on a hyperplane, the
    search goes on inside it for lower flats. A row belongs to the lowest flat that holds it.

    Parameters
    ----------
    min_size : int, optional
        The least number of rows that a flat has of its own (the paper's m). By default 4% of the
        rows, and at least 10. The search grows steeply as its share of the rows falls.
    tolerance : float, optional
        How far a row may lie from its flat, in the data's units. By default it is estimated for
        each flat.
    max_splits : int, optional
        The paper's s: the splits along a search path or, with ``tolerance``, of each angle. By
        default enough to resolve ``tolerance``, or to leave evenly spread rows no dense cell.
    refine : bool
        Refit each find to its rows and test it against chance. False is the paper's method.
    max_cells : int, optional
        Stop after counting this many cells, keep what was found, and warn. By default a few
        seconds' work for a CPU.
    backend : {"auto", "cuda", "cpu", "portable"}
    n_jobs : int, optional
        CPU threads; all cores by default.
    random_state : int, Generator or RandomState, optional
        A seed gives the same clusters on every back end and thread count.
    verbose : bool
        Show a progress bar.

    Attributes
    ----------
    labels_ : array of shape (n_samples,)
        Each row's cluster, or -1; in the input's array library and on its device.
    clusters_ : list
        The lowest dimension first, and then the largest. Each has ``rows``, ``dims``, ``size``,
        ``dimension``, ``origin``, ``basis``, ``coefficients``, ``constants``, ``tolerance``,
        ``parents`` and ``describe()``.
    membership_ : sparse array of shape (n_samples, n_clusters)
    min_size_, max_cells_ : int
        As given or estimated.
    tolerance_ : float
        As given, or the largest of the clusters' own; 0 if there is no cluster.
    backend_ : str
        The back end that ran.

    References
    ----------
    E. Achtert, C. Böhm, J. David, P. Kröger and A. Zimek, "Global Correlation Clustering Based on
    the Hough Transform", 2008.

    Examples
    --------
    >>> import gpusub, numpy as np
    >>> X = np.random.default_rng(0).random((400, 3))
    >>> X[:150, 0] = 2 * X[:150, 2] - 0.5
    >>> gpusub.CASH(min_size=60, random_state=0).fit(X).clusters_[0].describe()
    '150 rows: x0 − 2·x2 = −0.5 (a plane)'
    """

    _record = FlatCluster
    _estimates = ("min_size", "max_cells", "tolerance")

    def __init__(
        self,
        *,
        min_size: int | None = None,
        tolerance: float | None = None,
        max_splits: int | None = None,
        refine: bool = True,
        max_cells: int | None = None,
        backend: str = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.min_size = min_size
        self.tolerance = tolerance
        self.max_splits = max_splits
        self.refine = refine
        self.max_cells = max_cells
        self.backend = backend
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the clusters of ``X``, an array or DataFrame of numbers. ``y`` is ignored."""
        self._check_arguments()
        rng = make_rng(self.random_state)
        with self._open(X, fitting=True) as table:
            # A constant column is no evidence, so the flats lie in the others.
            self._dims = np.flatnonzero(table.extent.upper > table.extent.lower)
            found = self._search(table, self._usable_rows(table), rng)
            found.sort(key=lambda each: (each[0].dimension, -len(each[1]), each[1][0]))
            self._flats = [flat for flat, _ in found]
            samples = [some_members(table, self._dims, rows, rng) for _, rows in found]
            clusters = [
                self._cluster(table, *each, sample, parents)
                for each, sample, parents in zip(
                    found, samples, parents_of(self._flats, samples), strict=True
                )
            ]
            labels = first_holder([c.rows for c in clusters], table.n_rows)
            self.tolerance_ = self.tolerance or max((f.radius for f in self._flats), default=0.0)
            self._publish(X, clusters, labels, table.name)
        return self

    def predict(self, X: Any) -> Array:
        """For each row, the lowest flat that holds it, and the nearest among equals; or -1."""
        with self._open(X, fitting=False) as table:
            return like_input(table.lowest_flat(self._dims, self._flats), X)

    def _usable_rows(self, table: Table) -> Ints:
        rows = table.complete_rows(self._dims)
        if len(rows) < table.n_rows:
            warnings.warn(
                f"{table.n_rows - len(rows)} of {table.n_rows} rows have a missing value, and are "
                "in no cluster. To use them, fill the gaps or leave those columns out.",
                stacklevel=3,
            )
        return rows

    def _search(
        self, table: Table, rows: Ints, rng: np.random.Generator
    ) -> list[tuple[Flat, Ints]]:
        dims = self._dims
        self.min_size_ = self._min_size(len(rows))
        self.max_cells_ = self._max_cells(len(rows), len(dims))
        if len(dims) < 2 or len(rows) < max(self.min_size_, 3):
            return []
        seen = at_most(rows, self._n_seen(len(rows)), rng)
        points = table.fetch(seen)[:, dims].astype(np.float64, copy=False)
        least = self.min_size_ * len(seen) / len(rows)
        least -= 3 * math.sqrt(least * (1 - len(seen) / len(rows)))  # sampling error
        magnitude = np.linalg.norm(np.quantile(np.abs(points), 0.99, axis=0, method="higher"))
        rounding = float(magnitude) * max(2 * float(np.finfo(table.dtype).eps), 1e-13)
        settings = Settings(math.ceil(least), self.tolerance, self.max_splits, rounding or 1e-150)

        with progress_bar(self.verbose, "CASH", "cells") as bar:
            budget = Budget(self.max_cells_, bar.update)
            if self.refine:
                flats = Search(table, points, settings, budget, rng).run()
                if len(seen) < len(rows):
                    first = confirmed(table, dims, flats, self.min_size_ // 2 + 1)
                    flats = [polished(f, some_members(table, dims, own, rng)) for f, own in first]
                found = confirmed(table, dims, flats, self.min_size_)
            else:
                found = [
                    (f, seen[own]) for f, own in literal_flats(table, points, settings, budget)
                ]
        if budget.ran_out:
            warnings.warn(
                f"The search reached max_cells={self.max_cells_} and is incomplete: it found "
                f"{len(found)} cluster(s), and may have missed others, above all small ones of "
                f"high dimension. Raise min_size (now {self.min_size_}), use fewer columns, or "
                "raise max_cells.",
                ConvergenceWarning,
                stacklevel=3,
            )
        return found

    def _cluster(
        self, table: Table, flat: Flat, rows: Ints, sample: Floats, parents: tuple[int, ...]
    ) -> FlatCluster:
        def widened(matrix: Floats) -> Floats:
            whole = np.zeros((len(matrix), table.n_columns))
            whole[:, self._dims] = matrix
            return whole

        coefficients, constants, basis = equations_of(flat, sample)
        origin = np.nan_to_num(table.extent.lower, posinf=0.0)
        origin[self._dims] = flat.origin
        dims = self._dims[coefficients.any(axis=0)]
        return FlatCluster(
            rows=rows,
            dims=dims,
            columns=self._names(dims),
            dimension=flat.dimension,
            origin=origin,
            basis=widened(basis),
            coefficients=widened(coefficients),
            constants=constants,
            tolerance=float(flat.radius),
            parents=parents,
        )

    def _predictor(self) -> dict[str, Any]:
        return {"dims": self._dims, "flats": self._flats}

    def _set_predictor(self, saved: dict[str, Any]) -> None:
        self._dims, self._flats = saved["dims"], [Flat(*flat) for flat in saved["flats"]]

    def _min_size(self, n_rows: int) -> int:
        return int(self.min_size or max(10, n_rows // 25))

    def _n_seen(self, n_rows: int) -> int:
        """The rows that the search works on: 100 of the smallest cluster allowed."""
        wanted = max(1024, 100 * n_rows // self._min_size(n_rows))
        return min(n_rows, wanted) if self.refine else n_rows

    def _max_cells(self, n_rows: int, d: int) -> int:
        work = max(self._n_seen(n_rows) * d + d**3 // 2, 1)
        # The paper's method needs a few paths at each level of its descent, however large they are.
        least = 1000 if self.refine else max(20_000, 20 * d * d)
        return int(self.max_cells or min(max(3 * 10**9 // work, least), 10**6))

    def _cpu_seconds(self, n_rows: int, n_columns: int) -> float:
        return 1e-9 * self._max_cells(n_rows, n_columns) * self._n_seen(n_rows) * n_columns

    def _needs_like_units(self) -> bool:
        return True

    def _check_arguments(self) -> None:
        check_count("min_size", self.min_size, 2, optional=True)
        check_distance("tolerance", self.tolerance)
        check_count("max_splits", self.max_splits, optional=True)
        check_count("max_cells", self.max_cells, optional=True)
        check_flag("refine", self.refine)
