"""The scikit-learn front of STATPC."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gpusub._checks import check_flag, check_share, make_rng
from gpusub._clusters import BoxCluster
from gpusub._estimator import first_holder
from gpusub._progress import progress_bar
from gpusub._types import Array, Box
from gpusub.boxes.estimator import BoxClusterer
from gpusub.boxes.tidy import members_of, with_room, without_intersections
from gpusub.statpc.domain import Domain
from gpusub.statpc.explain import Candidate, greedy_choice
from gpusub.statpc.literal import literal_candidates
from gpusub.statpc.search import SAMPLE_ROWS, Search
from gpusub.statpc.significance import Levels, is_significant, log_tail


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SignificantBox(BoxCluster):
    """A box with its significance.

    Attributes
    ----------
    log10_p : float
        The log of the chance that uniform rows would fill the box this well.
    """

    log10_p: float

    def _rule(self) -> str:
        return f"{super()._rule()} (p < 1e{math.ceil(self.log10_p)})"

    def _details(self) -> dict[str, Any]:
        return {**super()._details(), "log10_p": self.log10_p}


class STATPC(BoxClusterer):
    """Find the few boxes that uniform rows cannot explain, and that do not explain each other.

    Clusters may overlap; see ``membership_``.

    Parameters
    ----------
    alpha_0 : float
        The significance level of a box, before the correction for the number of subspaces.
    alpha_k : float
        The level of the Kolmogorov–Smirnov test that makes a column relevant to a box.
    alpha_h : float
        The level at which a column is signalled among the fullest pairs. Only the paper's search
        uses it.
    refine : bool
        Refit each find to its rows, whatever its size. False is the paper's method, which takes
        time quadratic in the rows and finds no cluster of more than 30% of them.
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
        Each row's most significant cluster, or -1; in the input's array library and on its device.
    clusters_ : list
        The most significant first. Each has ``rows``, ``dims``, ``lower``, ``upper``, ``size``,
        ``log10_p`` and ``describe()``.
    membership_ : sparse array of shape (n_samples, n_clusters)
    backend_ : str
        The back end that ran.

    References
    ----------
    G. Moise and J. Sander, "Finding Non-Redundant, Statistically Significant Regions in High
    Dimensional Data", 2008.

    Examples
    --------
    >>> import gpusub
    >>> X, _, truth = gpusub.datasets.make_statpc(n_dims=8, random_state=0)
    >>> gpusub.metrics.e4sc(truth, gpusub.STATPC(random_state=0).fit(X).clusters_) > 0.95
    True
    """

    _record = SignificantBox

    def __init__(
        self,
        *,
        alpha_0: float = 1e-10,
        alpha_k: float = 1e-3,
        alpha_h: float = 1e-3,
        refine: bool = True,
        backend: str = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.alpha_0 = alpha_0
        self.alpha_k = alpha_k
        self.alpha_h = alpha_h
        self.refine = refine
        self.backend = backend
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the clusters of ``X``, an array or DataFrame of numbers. ``y`` is ignored."""
        self._check_arguments()
        rng = make_rng(self.random_state)
        with self._open(X, fitting=True) as table:
            domain = Domain(table, table.rows.sample(SAMPLE_ROWS, rng))
            clusters = self._cluster(domain, rng) if len(domain.dims) else []
            self._boxes = [Box(c.dims, c.lower, c.upper) for c in clusters]
            labels = first_holder([c.rows for c in clusters], table.n_rows)
            self._publish(X, clusters, labels, table.name)
        return self

    def predict(self, X: Any) -> Array:
        """For each row, the most significant cluster whose box holds it, or -1."""
        with self._open(X, fitting=False) as table:
            return self._labels(table, self._first_box(), X)

    def _cluster(self, domain: Domain, rng: np.random.Generator) -> list[SignificantBox]:
        table, levels = domain.table, Levels(self.alpha_0, self.alpha_k, self.alpha_h)
        with progress_bar(self.verbose, "STATPC", "anchors") as bar:
            if self.refine:
                boxes = Search(domain, levels, rng, bar.update).run()
            else:
                boxes = [
                    domain.in_table(c.box)
                    for c in literal_candidates(domain, levels, rng, bar.update)
                ]
        found = members_of(table, boxes, overlapping=True)
        if self.refine:
            found = without_intersections(found)

        candidates, clusters = [], []
        for box, rows in found:
            hull = domain.scaled(tight := rows.hull(box.dims))
            if is_significant(hull, len(rows), table.n_rows, domain, self.alpha_0):
                log_p = log_tail(len(rows), table.n_rows, float(np.log(domain.shares(hull)).sum()))
                shown = (with_room(box, rows, tight, rng) if self.refine else tight)._asdict()
                names, (own,) = self._names(box.dims), table.gather([rows])
                candidates.append(Candidate(hull, len(rows)))
                clusters.append(
                    SignificantBox(rows=own, columns=names, log10_p=log_p / math.log(10), **shown)
                )
        order = np.argsort([c.log10_p for c in clusters], kind="stable")
        chosen = greedy_choice(
            [candidates[i] for i in order], table.n_rows, domain, self.alpha_0, pooled=self.refine
        )
        return [clusters[i] for i in order[sorted(chosen)]]

    def _cpu_seconds(self, n_rows: int, n_columns: int) -> float:
        seen = min(n_rows, SAMPLE_ROWS) if self.refine else n_rows
        return 3 * (1000 if self.refine else n_rows) * seen * n_columns**2 * 4e-12

    def _check_arguments(self) -> None:
        for name in Levels._fields:
            check_share(name, getattr(self, name))
        check_flag("refine", self.refine)
