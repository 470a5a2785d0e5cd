"""The scikit-learn estimator for SUBCLU."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from gpusub.backends import Cost, falling_back
from gpusub.backends.portable.transfer import to_host
from gpusub.backends.types import Array, Ints
from gpusub.base.checks import check_count, check_distance, check_flag, make_rng, on_host
from gpusub.base.estimator import SubspaceClusterer
from gpusub.base.intake import like_input
from gpusub.base.progress import Progress
from gpusub.base.records import Cluster
from gpusub.subclu.paper.lattice import Dense, Limits, as_masks, core_rows, dense_clusters
from gpusub.subclu.radius import default_eps
from gpusub.subclu.repeats import unrepeated

_TREE_SECONDS = 1e-6  # of one core, for a row in a subspace; 0.3e-6 to 4e-6 were measured
_PAIR_OPERATIONS = 40  # of the GPU, for two rows in a subspace: two passes of about 20 instructions


class SUBCLU(SubspaceClusterer):
    """Find DBSCAN's clusters, of any shape, in every subset of the columns.

    The search is the paper's, on all rows: it starts from single columns, and tries a subspace only
    if all its subsets have clusters. The defaults of ``eps`` and ``min_samples`` are ours. One
    ``eps`` serves all columns, which are not rescaled, and no cluster is tested against chance.

    By default every cluster of every subspace is reported, single columns included, so a row is in
    many; see ``membership_``. The model keeps a copy of the table for ``predict``.

    Parameters
    ----------
    eps : float, optional
        The distance within which rows are neighbours, in the data's units. By default, the one at
        which evenly spread rows have a tenth of ``min_samples`` neighbours in two columns. In two
        or three columns it is raised if nearly all rows then form several clusters.
    min_samples : int, optional
        The neighbours of a core row, itself included. By default 2% of the rows, and at least 5.
    min_dims, max_dims : int
        The least and the most columns in a cluster. By default any number is allowed.
    maximal : bool
        Leave out each cluster that has a cluster of a larger subspace inside it.
    max_subspaces : int
        Stop with an error rather than search more subspaces than this.
    backend : {"auto", "cuda", "cpu", "portable"}
        Where the kernels run. ``"auto"`` chooses by estimated time, so a long table goes to the CPU
        even if it is on a GPU.
    n_jobs : int, optional
        CPU threads; all cores by default.
    random_state : optional
        Unused: nothing is drawn at random.
    verbose : bool
        Show a progress bar.

    Attributes
    ----------
    labels_ : array of shape (n_samples,)
        Each row's first cluster in ``clusters_``, or -1; in the input's library and on its device.
    clusters_ : list
        Those with the most columns first, and then the largest. Those that label no row come last.
        Each has ``rows``, ``dims``, ``size`` and ``describe()``.
    membership_ : sparse array of shape (n_samples, n_clusters)
        Whether each row is in each cluster.
    eps_, min_samples_
        The radius and the count that were used, as given or estimated.
    backend_ : str
        The back end that ran.

    References
    ----------
    Kailing, Kriegel and Kröger, "Density-Connected Subspace Clustering for
    High-Dimensional Data", 2004.

    Examples
    --------
    >>> import gpusub
    >>> X, _, truth = gpusub.datasets.make_subclu(random_state=0)
    >>> model = gpusub.SUBCLU(eps=0.02, min_samples=25, min_dims=3).fit(X)
    >>> model.clusters_[0].columns == truth[2].columns
    True
    """

    _estimates = ("eps", "min_samples")

    def __init__(
        self,
        *,
        eps: float | None = None,
        min_samples: int | None = None,
        min_dims: int = 1,
        max_dims: int | None = None,
        maximal: bool = False,
        max_subspaces: int = 20_000,
        backend: str = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.eps = eps
        self.min_samples = min_samples
        self.min_dims = min_dims
        self.max_dims = max_dims
        self.maximal = maximal
        self.max_subspaces = max_subspaces
        self.backend = backend
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @falling_back
    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the clusters of ``X``, an array or DataFrame of numbers. ``y`` is ignored."""
        self._check_arguments()
        with (
            self._open(X, fitting=True) as table,
            Progress(self.verbose, "SUBCLU", "subspaces") as bar,
        ):
            n, d = table.n_rows, table.n_columns
            if self.min_dims > d:
                raise ValueError(
                    f"min_dims is {self.min_dims}, but X has {d} feature(s). Lower it."
                )
            columns = np.flatnonzero(table.extent.upper > table.extent.lower)
            self._points = table.kernels.take(np.arange(n))  # It stays on its device.
            self.min_samples_ = int(self.min_samples or max(5, n // 50))
            self.eps_ = on_host(self.eps) or default_eps(
                table.kernels.fetch(np.arange(0, n, 1 + n // 10_000))[:, columns],
                self.min_samples_ / n,
            )
            limits = Limits(
                self.min_dims, min(self.max_dims or d, d), self.maximal, self.max_subspaces
            )
            found = dense_clusters(
                table.kernels.density(self.eps_), columns, self.min_samples_, limits, bar.update
            )
            order, labels = _strongest_first(found, n)
            self._cores = [found[i].core for i in order]
            names = self._names(range(d))
            clusters = [
                Cluster(rows=c.rows, dims=np.array(c.dims), columns=tuple(names[j] for j in c.dims))
                for c in (found[i] for i in order)
            ]
            self._publish(X, clusters, labels, table.name)
        return self

    @falling_back
    def predict(self, X: Any) -> Array:
        """Return each row's first cluster with a core row within ``eps_`` of it, or -1."""
        with self._open(X, fitting=False) as table:
            density, labels = (
                table.kernels.density(self.eps_),
                np.full(table.n_rows, -1, dtype=np.int64),
            )
            points, by_subspace = to_host(self._points), defaultdict(list)
            cores = list(map(core_rows, (c.rows for c in self.clusters_), self._cores))
            for cluster, own in zip(self.clusters_, cores, strict=True):
                by_subspace[cluster.dims.tobytes()].append(own)

            def near(rows: Ints, dims: Ints, core: Ints) -> np.ndarray:
                return density.near(rows, dims, points[np.ix_(core, dims)].astype(np.float64))

            for number, (cluster, own) in enumerate(zip(self.clusters_, cores, strict=True)):
                if len(rows := np.flatnonzero(labels < 0)) == 0:
                    break
                rows = rows[near(rows, cluster.dims, own)]
                # As in DBSCAN, a cluster with an earlier core row has first claim on a border.
                rivals = [each for each in by_subspace[cluster.dims.tobytes()] if each[0] < own[0]]
                if rivals and len(rows):
                    rows = rows[~near(rows, cluster.dims, np.concatenate(rivals))]
                labels[rows] = number
            return like_input(labels, X)

    def _cost(self, n_rows: int, n_columns: int) -> Cost:
        """Estimate the cost of the subspaces of one and two columns, which every search visits.

        The CPU searches a k-d tree. The GPU compares all pairs of rows, so it loses on long tables.
        """
        points = n_rows * n_columns * (1 if self.max_dims == 1 else (n_columns + 1) / 2)
        return Cost(_TREE_SECONDS * points, singles=_PAIR_OPERATIONS * points * n_rows)

    def _predict_cost(self, n_rows: int) -> Cost:
        """Estimate the cost of ``predict`` in one subspace, in which any fitted row may be core."""
        n_fitted = self._n_rows
        return Cost(
            _TREE_SECONDS * (n_rows + n_fitted), singles=_PAIR_OPERATIONS * n_rows * n_fitted
        )

    def _leading(self) -> list[int]:
        return unrepeated(self.clusters_, self._n_rows)

    def _predictor(self) -> dict[str, Any]:
        bits = np.concatenate([np.empty(0, np.uint8), *self._cores])
        return {"points": to_host(self._points), "core_bits": bits}

    def _set_predictor(self, saved: dict[str, Any]) -> None:
        self._points = saved["points"]
        if "cores" in saved:  # format 1
            self._set_cores(int(core, 16) for core, _ in saved["cores"])
        else:
            ends = np.cumsum([-(-cluster.size // 8) for cluster in self.clusters_], dtype=int)
            self._cores = np.split(saved["core_bits"], ends)[:-1]

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "$format" not in state and "_cores" in state:
            self._set_cores(core for core, _ in state["_cores"])

    def _set_cores(self, sets: Iterable[int]) -> None:
        """Set the clusters' core rows from format 1's bitsets, which have a bit for every row."""
        masks = (as_masks([core], len(self._points))[0] for core in sets)
        self._cores = [
            np.packbits(own[c.rows]) for own, c in zip(masks, self.clusters_, strict=True)
        ]

    def _needs_like_units(self) -> bool:
        return True

    def _check_arguments(self) -> None:
        check_distance("eps", self.eps)
        check_count("min_samples", self.min_samples, optional=True)
        check_count("min_dims", self.min_dims)
        check_count("max_dims", self.max_dims, self.min_dims, optional=True)
        check_flag("maximal", self.maximal)
        check_count("max_subspaces", self.max_subspaces)
        make_rng(self.random_state)


def _strongest_first(found: list[Dense], n_rows: int) -> tuple[list[int], Ints]:
    """Return the clusters' order, by number of columns and then by size, and the rows' labels.

    A row's label is its first cluster. Clusters that label no row come last.
    """
    labels, owners, others = np.full(n_rows, -1, dtype=np.int64), [], []  # type: ignore[var-annotated]
    for i in sorted(range(len(found)), key=lambda i: (-len(found[i].dims), -len(found[i].rows))):
        new = found[i].rows[labels[found[i].rows] < 0]
        labels[new] = len(owners)
        (owners if len(new) else others).append(i)
    return owners + others, labels
