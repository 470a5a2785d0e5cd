"""The STATPC estimator."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusub.backends import Cost
from gpusub.backends.types import Array, Bools
from gpusub.base.checks import check_share
from gpusub.base.progress import Progress
from gpusub.base.records import BoxCluster
from gpusub.mixture.estimator import BoxClusterer, box_rules
from gpusub.mixture.explain.found import Found
from gpusub.mixture.planning import default_cost
from gpusub.statpc.paper.fit import find_regions, plan_search
from gpusub.statpc.paper.significance import CORRECTIONS, Levels, significant
from gpusub.tables import Table
from gpusub.tables.positions import gather

_LONG_SECONDS = 600  # A longer search is announced.
_ANCHOR_SECONDS = 2e-6  # on the host, for each sampled row, where most anchors grow a box


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SignificantBox(BoxCluster):
    """A STATPC cluster: a box with its p-value.

    Attributes
    ----------
    log10_p : float
        The base-10 log of the chance that the box would be this full if the columns were
        independent: each with its own distribution, or without ``refine`` uniform. It is NaN for a
        cluster that is not ``distinct``, since any slice of a correlated unimodal distribution
        would pass that test.
    """

    log10_p: float
    # The null hypothesis. A record of format 1 or 2 has none, and prints as it did.
    _against: str = ""

    def _notes(self) -> list[str]:
        if math.isnan(self.log10_p):
            return super()._notes()
        against = f" against {self._against}" if self._against else ""
        return [f"p < 1e{math.ceil(self.log10_p)}{against}", *super()._notes()]

    def _details(self) -> dict[str, Any]:
        log10_p = None if math.isnan(self.log10_p) else self.log10_p
        against = {"p_against": self._against} if self._against and log10_p is not None else {}
        return {**super()._details(), "log10_p": log10_p, **against}


class STATPC(BoxClusterer):
    """Find statistically significant projected clusters, which may overlap.

    The default fit is the mixture model of SEPC, and not the paper's search. It bins a sample of
    the rows. Sets of similar rows, spikes in histograms and the paper's fullest pairs of columns
    propose boxes, which are kept if they shorten the table's description length. If the other rows
    have dependent, multimodal or narrow columns, many Gaussian components are fitted to them and
    joined into clusters. A box also takes the rows of other clusters that fit it; see
    ``membership_``. Last, a binomial test keeps the clusters that hold more rows than independent
    columns would give, each column with its own distribution.

    ``refine=False`` runs the paper's search, on a sample if the table is large. It grows boxes
    around anchor rows, tests them against uniform columns, and greedily keeps a few that explain
    the others. The bulk of a normal or skewed table is then itself a cluster, and a box stops
    growing at about 30% of the rows, or twice ``min_size`` if that is more.

    Parameters
    ----------
    alpha_0 : float
        The significance level of a cluster, before the correction for the number of subspaces.
    alpha_k : float
        The significance level at which a column is relevant to a cluster. With ``refine``, the
        column's log-likelihood gain has to exceed both ``-log(alpha_k)`` and its parameter cost.
        The paper's search uses a Kolmogorov–Smirnov test.
    alpha_h : float
        The significance level at which a column occurs unusually often among the fullest pairs of
        columns. Only the paper's search uses it.
    correction : {"bonferroni", "fdr"}
        How ``alpha_0`` allows for the many subspaces of a box's size. "bonferroni" divides it by
        their number. "fdr" bounds the false discovery rate, and so accepts weaker boxes when
        several are found. A cluster of Gaussians is tested at ``alpha_0`` itself.
    min_size : int, optional
        The least number of rows in a cluster. A smaller one takes a larger sample and more time.
        If it is not set, the default fit aims at a thousandth of the rows, or more in a small
        table, and the paper's search at 5% of a table of over 1,000 rows. Either may then still
        report a smaller cluster that it comes across.
    refine : bool
        True fits the mixture model, and False runs the paper's search.
    memory_limit : str or int, optional
        The memory that a fit may add to the process, as in ``"1GB"``. A larger table is read in
        blocks of rows, with the same result.
    backend : {"auto", "cuda", "cpu", "portable"}
        Where the kernels run: on a GPU, in Numba, or in Array API code. "auto" chooses.
    n_jobs : int, optional
        CPU threads; all cores by default.
    random_state : int, Generator or RandomState, optional
        A seed gives the same clusters on every back end, thread count and block size.
    verbose : bool
        Show a progress bar.

    Attributes
    ----------
    labels_ : array of shape (n_samples,)
        The first cluster that each row is in, or -1; in the input's array library and on its
        device.
    clusters_ : list
        The distinct ones first, and then by significance. Each has ``rows``, ``dims``, ``lower``,
        ``upper``, ``size``, ``log10_p``, ``distinct`` and ``describe()``; and its rule's ``query``,
        ``sql``, ``precision`` and ``recall``.
    membership_ : sparse array of shape (n_samples, n_clusters)
        Whether each row is in each cluster.
    tree_ : DataFrame
        The clusters, with finer nodes below and coarser ones above; see ``cut``. Only with
        ``refine``.
    min_size_ : int
        The size of the smallest cluster that the search looked for.
    backend_ : str
        The back end that ran.

    References
    ----------
    Moise and Sander, "Finding Non-Redundant, Statistically Significant Regions in High
    Dimensional Data", 2008.

    Examples
    --------
    >>> import gpusub
    >>> X, _, truth = gpusub.datasets.make_statpc(n_dims=8, random_state=0)
    >>> gpusub.metrics.e4sc(truth, gpusub.STATPC(random_state=0).fit(X).clusters_) > 0.95
    True
    """

    _record = SignificantBox
    _work_unit = "anchors"
    _estimates = ("min_size",)

    def __init__(
        self,
        *,
        alpha_0: float = 1e-10,
        alpha_k: float = 1e-3,
        alpha_h: float = 1e-3,
        correction: str = "bonferroni",
        min_size: int | None = None,
        refine: bool = True,
        memory_limit: str | int | None = None,
        backend: str = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.alpha_0 = alpha_0
        self.alpha_k = alpha_k
        self.alpha_h = alpha_h
        self.correction = correction
        self.min_size = min_size
        self.refine = refine
        self.memory_limit = memory_limit
        self.backend = backend
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _refined(
        self, table: Table, rng: np.random.Generator, progress: Progress
    ) -> tuple[list[SignificantBox], Array]:
        def accepts(found: list[Found]) -> Bools:
            # A group's columns were not chosen among all subsets, so it needs no correction.
            subspaces = [each.box.dims if each.is_box else each.box.dims[:0] for each in found]
            log_p = [each.log_p for each in found]
            return significant(log_p, subspaces, table.n_columns, self._significance())

        fitted = self._fit_mixture(
            table,
            rng,
            progress,
            accepts,
            column_significance=self.alpha_k,
            overlapping=True,
            ranks_supports=True,
        )
        return self._records(fitted.found, fitted.rows, fitted.rules), fitted.labels

    def _as_published(
        self, table: Table, rng: np.random.Generator, progress: Progress
    ) -> tuple[list[SignificantBox], Array]:
        plan = plan_search(table.n_rows, self.min_size)
        seconds = (
            plan.n_anchors * plan.n_rows * _ANCHOR_SECONDS
            + self._cost(table.n_rows, table.n_columns).seconds
        )
        if seconds > _LONG_SECONDS:
            warnings.warn(
                f"Seeking clusters of {plan.min_size} rows may take {seconds / 60:,.0f} minutes of "
                "one core. Raise min_size, or use fewer columns.",
                stacklevel=4,
            )
        levels = self._significance()._replace(min_share=(self.min_size or 0) / table.n_rows)
        regions = find_regions(table, plan, levels, progress, rng)
        regions = [region for region in regions if len(region.rows) >= (self.min_size or 1)]
        found = [Found(box, len(rows), True, True, order, p) for box, rows, order, p in regions]
        self._keep(None, [region.box for region in regions])
        members = [region.rows for region in regions]
        self.min_size_ = plan.min_size
        clusters = self._records(found, gather(members), box_rules(self._boxes, members))
        return clusters, table.labels(self._placing())

    def _fields(self, found: Found, *rest: Any) -> dict[str, Any]:
        return super()._fields(found, *rest) | {
            "log10_p": found.log_p / math.log(10) if found.distinct else math.nan,
            "_against": "independent columns" if self.refine else "uniform columns",
        }

    def _significance(self) -> Levels:
        return Levels(self.alpha_0, self.alpha_k, self.alpha_h, self.correction)

    def _cost(self, n_rows: int, n_columns: int) -> Cost:
        if self.refine:
            return default_cost(n_rows, n_columns, self.min_size)
        seen, anchors, _ = plan_search(n_rows, self.min_size)
        return Cost(anchors * seen * n_columns * (2e-10 + 2e-12 * n_columns))

    def _check_arguments(self) -> None:
        for name in ("alpha_0", "alpha_k", "alpha_h"):
            check_share(name, getattr(self, name))
        if not isinstance(self.correction, str) or self.correction not in CORRECTIONS:
            raise ValueError(f'correction must be "bonferroni" or "fdr", not {self.correction!r}.')
        super()._check_arguments()
