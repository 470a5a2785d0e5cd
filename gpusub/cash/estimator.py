"""The scikit-learn front of CASH."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from gpusub._checks import check_count, check_distance, check_flag, make_rng
from gpusub._estimator import SubspaceClusterer
from gpusub._progress import progress_bar
from gpusub._sampling import draw_ranks, even_ranks
from gpusub._types import Array, Flat, Floats
from gpusub.blocks import Blocks, Rows, rules
from gpusub.blocks.memory import Allowance
from gpusub.cash.budget import Budget
from gpusub.cash.confirm import confirmed, parents_of, polished, some_members
from gpusub.cash.equations import FlatCluster, equations_of
from gpusub.cash.literal import literal_flats
from gpusub.cash.search import search_sample
from gpusub.cash.settings import Settings, rounding_of
from gpusub.cash.table_space import PROBE_ROWS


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
    memory_limit : str or int, optional
        The memory that a fit may add to the process, as in ``"1GB"``. A larger table is read in
        blocks of rows, with the same result.
    backend : {"auto", "cuda", "cpu", "portable"}
    n_jobs : int, optional
        CPU threads; all cores by default.
    random_state : int, Generator or RandomState, optional
        A seed gives the same clusters on every back end, thread count and block size.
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
    _takes_blocks = True
    _estimates = ("min_size", "max_cells", "tolerance")

    def __init__(
        self,
        *,
        min_size: int | None = None,
        tolerance: float | None = None,
        max_splits: int | None = None,
        refine: bool = True,
        max_cells: int | None = None,
        memory_limit: str | int | None = None,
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
        self.memory_limit = memory_limit
        self.backend = backend
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the clusters of ``X``. ``y`` is ignored.

        ``X`` is an array or DataFrame of numbers, Dask's included, or the path of an ``.npy`` or
        Parquet file.
        """
        self._check_arguments()
        rng = make_rng(self.random_state)
        with self._open(X, fitting=True) as table:
            # A constant column is no evidence, so the flats lie in the others.
            self._dims = np.flatnonzero(table.extent.upper > table.extent.lower)
            found = self._search(table, self._usable_rows(table), rng)
            found.sort(key=lambda each: (each[0].dimension, -len(each[1]), each[1].first()))
            self._flats = [flat for flat, _ in found]
            samples = [some_members(rows, self._dims, rng) for _, rows in found]
            members, parents = [rows for _, rows in found], parents_of(self._flats, samples)
            each = zip(self._flats, table.gather(members), samples, parents, strict=True)
            clusters = [self._cluster(table, *parts) for parts in each]
            labels = table.labels(rules.first_of([rows.rule for rows in members]))
            self.tolerance_ = self.tolerance or max((f.radius for f in self._flats), default=0.0)
            self._publish(X, clusters, labels, table.name)
        return self

    def predict(self, X: Any) -> Array:
        """For each row, the lowest flat that holds it, and the nearest among equals; or -1."""
        with self._open(X, fitting=False) as table:
            return self._labels(table, rules.lowest_flat(self._dims, self._flats), X)

    def _usable_rows(self, table: Blocks) -> Rows:
        rows = table.rows.within(rules.complete(self._dims))
        if len(rows) < table.n_rows:
            warnings.warn(
                f"{table.n_rows - len(rows)} of {table.n_rows} rows have a missing value, and are "
                "in no cluster. To use them, fill the gaps or leave those columns out.",
                stacklevel=3,
            )
        return rows

    def _search(
        self, table: Blocks, rows: Rows, rng: np.random.Generator
    ) -> list[tuple[Flat, Rows]]:
        self.min_size_ = self._min_size(len(rows))
        self.max_cells_ = self._max_cells(len(rows), len(self._dims))
        if len(self._dims) < 2 or len(rows) < max(self.min_size_, 3):
            return []
        with progress_bar(self.verbose, "CASH", "cells") as bar:
            search = self._refined if self.refine else self._literal
            found, ran_out = search(rows, bar.update, rng)
        if ran_out:
            warnings.warn(
                f"The search reached max_cells={self.max_cells_} and is incomplete: it found "
                f"{len(found)} cluster(s), and may have missed others, above all small ones of "
                f"high dimension. Raise min_size (now {self.min_size_}), use fewer columns, or "
                "raise max_cells.",
                ConvergenceWarning,
                stacklevel=3,
            )
        return found

    def _refined(
        self, rows: Rows, on_cells: Callable[[int], object], rng: np.random.Generator
    ) -> tuple[list[tuple[Flat, Rows]], bool]:
        table, dims = rows.table, self._dims
        seen = draw_ranks(len(rows), self._n_seen(len(rows)), rng)
        table.allowance.check_sample(len(seen), table.n_columns, "raise min_size")
        least = self.min_size_ * len(seen) / len(rows)
        least -= 3 * math.sqrt(least * (1 - len(seen) / len(rows)))  # sampling error
        settings = Settings(math.ceil(least), self.tolerance, self.max_splits, rounding=0.0)
        # The sample grows as min_size falls, so it is searched where the blocks are.
        budget = Budget(self.max_cells_, on_cells if table.is_local else int)
        search = partial(search_sample, dims, settings, budget, rng)
        flats, ran_out, state = table.get(table.call_with_kernels(search, rows.fetch_later(seen)))
        rng.bit_generator.state = state
        if len(seen) < len(rows):
            first = confirmed(table, dims, flats, self.min_size_ // 2 + 1)
            flats = [polished(flat, some_members(own, dims, rng)) for flat, own in first]
        return confirmed(table, dims, flats, self.min_size_), ran_out

    def _literal(
        self, rows: Rows, on_cells: Callable[[int], object], rng: np.random.Generator
    ) -> tuple[list[tuple[Flat, Rows]], bool]:
        rounding = rounding_of(rows.fetch(even_ranks(len(rows), PROBE_ROWS))[:, self._dims])
        settings = Settings(self.min_size_, self.tolerance, self.max_splits, rounding)
        budget = Budget(self.max_cells_, on_cells)
        return literal_flats(rows, self._dims, settings, budget), budget.ran_out

    def _cluster(
        self, table: Blocks, flat: Flat, rows: Any, sample: Floats, parents: tuple[int, ...]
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
        Allowance(self.memory_limit)
