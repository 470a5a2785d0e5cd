"""The CASH estimator."""

import warnings
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.linalg import null_space
from sklearn.exceptions import ConvergenceWarning

from gpusub.backends import Cost, falling_back
from gpusub.backends.types import Array, Flat
from gpusub.base.checks import check_count, check_distance, check_flag, make_rng, on_host
from gpusub.base.estimator import SubspaceClusterer
from gpusub.base.progress import Progress
from gpusub.base.restoring import restored
from gpusub.cash.arguments import FEWEST_ROWS, Arguments, sample_size
from gpusub.cash.default import fit_default
from gpusub.cash.equations import FlatCluster, flat_fields
from gpusub.cash.flats.proposers import CELL_COLUMNS
from gpusub.cash.paper.budget import Budget
from gpusub.cash.paper.descent import parents_of
from gpusub.cash.paper.fit import default_max_cells, expected_seconds, place_rows, search_table
from gpusub.cash.paper.settings import HoughSettings
from gpusub.cash.placing import Placing
from gpusub.cash.scans.terrain import plane_measures
from gpusub.tables import Expression, Rows, Table, expressions
from gpusub.tables.memory import MemoryBudget
from gpusub.tables.positions import gather_by_label

_FIT_ROWS = 4096
_REFINED_CELLS = 10**9


class CASH(SubspaceClusterer):
    """Find groups of rows that obey linear equations: lines, planes and higher flats.

    The default fit searches a sample, and then labels all rows. In a table it first finds the
    exact laws, which are equations that at least two thirds of the rows obey. Neighbourhoods,
    robust regressions and a short run of the paper's search then propose flats. These are refitted
    by EM in a mixture with a background, and added, split, merged or dropped to shorten the
    description length. A row gets the likeliest flat that holds it, and a flat inside a law comes
    before that law. If three columns are points on surfaces, as in a 3D scan, planes are found by
    region growing instead. With a ``target``, a mixture of linear regressions is fitted by EM.

    ``refine=False`` runs the paper's method. It searches the Hough space of hyperplanes for one
    that holds many rows, and then searches inside that for a lower flat. A row gets the lowest flat
    that holds it, and rows with a missing value are left out.

    Units can matter. In a table each column is scaled by its own spread, but an axis-parallel flat
    such as ``x = 3`` is also judged in the data's units. A scan needs its three positions in one
    unit. ``refine=False`` needs one unit for all columns, and so does ``tolerance`` unless there is
    a ``target``.

    Parameters
    ----------
    min_size : int, optional
        The least number of rows that a flat has of its own (the paper's m). By default 0.5% of the
        rows, 0.25% of a scan's, or without ``refine`` 4% and two for each column; and at least 10.
        With ``refine``, setting it also lets one repeated value be a flat, and ``n_clusters`` may
        give smaller flats.
    n_clusters : int, optional
        Exactly this many flats, or a ValueError if the search cannot make them. Rows near none of
        them are still -1. Without ``refine``, at most this many.
    tolerance : float, optional
        How far a row may lie from its flat, in the data's units; without ``refine``, from each of
        the flat's hyperplanes. By default it is estimated for each flat.
    target : str or int, optional
        A column's name or position. Each cluster is then a linear regression of that column on
        those of the others that it needs, and ``tolerance`` is the greatest residual of a member.
        It needs ``refine``, and at most 64 columns.
    connected : bool
        Make each connected patch of a flat a cluster of its own. It needs ``refine``, and no
        ``target``.
    max_splits : int, optional
        The paper's s: the splits along a search path or, with ``tolerance``, of each angle. With
        ``refine``, setting it lets the paper's search propose flats in more than six columns too,
        and the table is never taken as a scan.
    refine : bool
        True runs the default fit, and False the paper's method.
    max_cells : int, optional
        The most cells of the Hough space that the paper's search may count. A search that needs
        more keeps what it found, and warns. By default 10⁹, or without ``refine`` about a minute
        of one core.
    memory_limit : str or int, optional
        The memory that a fit may add to the process, as in ``"1GB"``. A larger table is read in
        blocks of rows, with the same result.
    backend : {"auto", "cuda", "cpu", "portable"}
        Where the kernels run: on a GPU, in Numba, or in Array API code. "auto" chooses.
    n_jobs : int, optional
        CPU threads; all cores by default.
    random_state : int, Generator or RandomState, optional
        A seed gives the same clusters on every back end, thread count and block size. Without
        ``refine``, None is the seed 0.
    verbose : bool
        Show a progress bar.

    Attributes
    ----------
    labels_ : array of shape (n_samples,)
        Each row's cluster, or -1; in the input's array library and on its device.
    clusters_ : list
        The lowest dimension first, and then the largest. Each has ``rows``, ``dims``, ``size``,
        ``dimension``, ``origin``, ``basis``, ``coefficients``, ``constants``, ``tolerance``,
        ``parents``, ``distinct`` and ``describe()``.
    membership_ : sparse array of shape (n_samples, n_clusters)
        Whether each row is in each cluster. An exact law has all the rows that obey it.
    min_size_, max_cells_ : int
        As given, or else the defaults for this table.
    tolerance_ : float
        As given, or the largest of the clusters' own; 0 if there is no cluster.
    backend_ : str
        The back end that ran.

    References
    ----------
    Achtert, Böhm, David, Kröger and Zimek, "Global Correlation Clustering Based on
    the Hough Transform", 2008.

    Examples
    --------
    >>> import gpusub, numpy as np
    >>> X = np.random.default_rng(0).random((400, 3))
    >>> X[:150, 0] = 2 * X[:150, 2] - 0.5
    >>> gpusub.CASH(min_size=60, random_state=0).fit(X).clusters_[0].describe()
    '150 rows: x2 = 0.5·x0 + 0.25 (a plane)'
    """

    _record = FlatCluster
    _takes_blocks = True
    _flats: list[Flat]
    _mixture: Placing | None = None
    _estimates = ("min_size", "max_cells", "tolerance")

    def __init__(
        self,
        *,
        min_size: int | None = None,
        n_clusters: int | None = None,
        tolerance: float | None = None,
        target: str | int | None = None,
        connected: bool = False,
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
        self.n_clusters = n_clusters
        self.tolerance = tolerance
        self.target = target
        self.connected = connected
        self.max_splits = max_splits
        self.refine = refine
        self.max_cells = max_cells
        self.memory_limit = memory_limit
        self.backend = backend
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @falling_back
    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the clusters of ``X``. ``y`` is ignored.

        ``X`` is an array or DataFrame of numbers, Dask's included, or the path of an ``.npy`` or
        Parquet file.
        """
        self._check_arguments()
        # The paper's method is deterministic, so without a seed ours also gives one answer.
        rng = make_rng(0 if self.random_state is None and not self.refine else self.random_state)
        with self._open(X, fitting=True) as table:
            # A constant column is no evidence, so the flats lie in the others.
            self._dims = np.flatnonzero(table.extent.upper > table.extent.lower)
            self._flats, self._mixture = [], None
            with Progress(self.verbose, "CASH", "cells") as bar:
                search = self._refined if self.refine else self._as_published
                clusters, labels, unsure_below = search(table, bar, rng)
            self._report(table, labels, len(clusters), unsure_below)
            self.tolerance_ = on_host(self.tolerance) or max(
                (c.tolerance for c in clusters), default=0.0
            )
            self._publish(X, clusters, table.labels(labels), table.name)
        return self

    @falling_back
    def predict(self, X: Any) -> Array:
        """Return the cluster of each row of ``X``, or -1 if no flat holds it."""
        with self._open(X, fitting=False) as table:
            if self._mixture is None:
                return self._labels(table, expressions.lowest_flat(self._dims, self._flats), X)
            labels = expressions.renumbered(self._mixture.owners(), self._mixture.numbers)
            return self._labels(table, labels, X)

    def summary(self) -> pd.DataFrame:
        """Return a frame of each cluster's size, share of the rows, columns and equations.

        Regressions also have ``slopes`` and their ``standard_errors``, by predictor. A scan's
        planes have a ``slope`` and a downhill ``aspect`` in degrees, and an ``area``.
        """
        frame, placing = super().summary(), self._mixture
        if regressions := [c._slopes() for c in self.clusters_ if c._regression]:
            return frame.join(pd.DataFrame(regressions))
        if placing is None or placing.anchors is None:
            return frame
        return frame.join(
            plane_measures(self.clusters_, placing.anchors, placing.numbers, self._units)
        )

    def _target_column(self) -> int | None:
        if self.target is None:
            return None
        names = self._names(range(self.n_features_in_))
        column = names.index(self.target) if self.target in names else self.target
        if isinstance(column, str) and column.isdecimal():  # as from the command line
            column = int(column)
        if not isinstance(column, int | np.integer) or not -len(names) <= column < len(names):
            raise ValueError(
                f"target is {self.target!r}, which is no column of numbers in X. Give a position "
                f"below {len(names)}, or a name such as {names[-1]!r}."
            )
        if column % len(names) not in self._dims:
            raise ValueError(f"The target {names[column]!r} is constant. Choose another column.")
        return int(column) % len(names)

    def _refined(
        self, table: Table, progress: Progress, rng: np.random.Generator
    ) -> tuple[list[FlatCluster], Expression, int]:
        n, dims, target = table.n_rows, self._dims, self._target_column()
        self.min_size_ = self._min_size(n, len(dims))
        self.max_cells_ = self.max_cells or _REFINED_CELLS
        if len(dims) < 2 or n < max(self.min_size_ * (self.n_clusters is None), 4):
            return [], expressions.first_of([]), 0
        arguments = Arguments(
            self.min_size_,
            self.min_size_ / n,
            self.min_size is not None,
            on_host(self.tolerance),
            self.max_splits,
            self.n_clusters,
            self.connected,
            target,
        )
        budget = Budget(self.max_cells_, progress)
        records, labels, self._mixture, self.min_size_, ran_out = fit_default(
            table, dims, arguments, budget, rng
        )
        return [self._record_of(**fields) for fields in records], labels, n * ran_out

    def _as_published(
        self, table: Table, progress: Progress, rng: np.random.Generator
    ) -> tuple[list[FlatCluster], Expression, int]:
        dims, rows = self._dims, Rows(table).within(expressions.complete(self._dims))
        n, found, unsure_below = len(rows), list[Flat](), 0
        self.min_size_ = self._min_size(n, len(dims))
        self.max_cells_ = self.max_cells or default_max_cells(n, len(dims), self.min_size_)
        if len(dims) > 1 and n >= max(self.min_size_, 3):
            settings = HoughSettings(self.min_size_, on_host(self.tolerance), self.max_splits)
            budget = Budget(self.max_cells_, progress)
            found, unsure_below = search_table(rows, dims, settings, budget, rng)
        self._flats, labels = place_rows(table, dims, found, self.min_size_, self.n_clusters)
        members = [
            Rows(table).within(expressions.labelled(labels, k)) for k in range(len(self._flats))
        ]
        samples = [np.asarray(own.sample(_FIT_ROWS, rng), np.float64) for own in members]
        parents = parents_of(self._flats, [each[:, dims] for each in samples])
        clusters = [
            self._record_of(
                rows=own,
                tolerance=float(flat.radius),
                parents=outer,
                **flat_fields(
                    sample, dims, null_space(flat.basis).T, np.ones(len(dims)), dims, table.dtype
                ),
            )
            for flat, own, sample, outer in zip(
                self._flats,
                gather_by_label(table, labels, len(members)),
                samples,
                parents,
                strict=True,
            )
        ]
        return clusters, labels, unsure_below

    def _record_of(self, **fields: Any) -> FlatCluster:
        return FlatCluster(columns=self._names(fields["dims"]), **fields)

    def _report(self, table: Table, labels: Expression, n_found: int, unsure_below: int) -> None:
        """Raise if ``n_clusters`` was not met, and warn of rows and flats that were left out."""
        n_rows, outliers = table.n_rows, Rows(table).within(expressions.labelled(labels, -1))
        if count := len(outliers.without(expressions.complete(self._dims))):
            warnings.warn(
                f"{count} of {n_rows} rows have a missing value, and are in no cluster. To use "
                "them, fill the gaps or leave those columns out.",
                stacklevel=3,
            )
        if self.refine and self.n_clusters not in (None, n_found):
            raise ValueError(
                f"n_clusters is {self.n_clusters}, but the search could make only {n_found} "
                f"flat(s) of X (n_samples={n_rows}, n_features={self.n_features_in_}, "
                f"tolerance={self.tolerance}). Lower it, or leave it unset."
            )
        if unsure_below:
            sizes = f" of fewer than {unsure_below} rows" * (unsure_below < n_rows)
            warnings.warn(
                f"The search needs more than max_cells={self.max_cells_} and is incomplete: it "
                f"found {n_found} cluster(s), and may have missed others{sizes}. Raise min_size "
                f"(now {self.min_size_}), use fewer columns, or raise max_cells.",
                ConvergenceWarning,
                stacklevel=3,
            )

    def _leading(self) -> list[int]:
        return sorted(super()._leading(), key=lambda k: self.clusters_[k]._breaking is None)

    def _looked_for(self) -> list[str]:
        lines = super()._looked_for()
        if self._mixture and self._mixture.anchors:
            names = ", ".join(self._names(self._mixture.anchors.dims))
            lines.append(f"The columns {names} were taken as a 3D scan, and searched for planes.")
        elif self._mixture and self.target is None and len(self._dims) > CELL_COLUMNS:
            lines.append("A single equation in under 30% of the rows may have been missed.")
        for number, cluster in enumerate(self.clusters_):
            if cluster._breaking is not None:
                count = len(cluster._breaking)
                rows = f"{count} rows break" if count > 1 else f"{count or 'No'} row breaks"
                lines.append(f"Cluster {number} is a law of the table. {rows} it.")
        return lines

    def _predictor(self) -> dict[str, Any]:
        return {"dims": self._dims, "flats": self._flats, "mixture": self._mixture}

    def _set_predictor(self, saved: dict[str, Any]) -> None:
        self._dims, self._flats = saved["dims"], restored(list[Flat], saved["flats"])
        self._mixture = restored(Placing, saved.get("mixture"))

    def _min_size(self, n_rows: int, n_columns: int) -> int:
        # Any d rows lie in a hyperplane, and the paper's method has no other test of chance.
        least = n_rows // 200 if self.refine else max(n_rows // 25, 2 * n_columns)
        return int(self.min_size or max(FEWEST_ROWS, least))

    def _cost(self, n_rows: int, n_columns: int) -> Cost:
        if self.refine:
            # Kernels place the rows and search a scan's sample. A table's search is the host's.
            seen = sample_size(n_rows, self.min_size) if self.min_size and n_columns == 3 else 0
            seconds = 7e-8 * n_rows * n_columns + 5e-6 * seen
            return Cost(seconds, 3, 150 * n_rows * n_columns)  # as for 30 flats
        return Cost(
            expected_seconds(n_rows, n_columns, self._min_size(n_rows, n_columns), self.max_cells),
            4,
        )

    def _needs_like_units(self) -> bool:
        return self.tolerance is not None or not self.refine

    def _check_arguments(self) -> None:
        check_count("min_size", self.min_size, 2, optional=True)
        check_count("n_clusters", self.n_clusters, optional=True)
        check_distance("tolerance", self.tolerance)
        check_count("max_splits", self.max_splits, optional=True)
        check_count("max_cells", self.max_cells, optional=True)
        check_flag("refine", self.refine)
        check_flag("connected", self.connected)
        if self.connected and not self.refine:
            raise ValueError(
                "The paper's method knows no patches. Drop connected, or refine=False."
            )
        if self.target is not None and (self.connected or not self.refine):
            raise ValueError("Regressions need refine=True and connected=False. Or drop target.")
        MemoryBudget(self.memory_limit)
