"""The SEPC estimator."""

from typing import Any

import numpy as np

from gpusub.backends import Cost
from gpusub.backends.portable.centres import Centres
from gpusub.backends.types import Array, Floats
from gpusub.base.checks import check_count, check_flag, check_share, on_host
from gpusub.base.progress import Progress
from gpusub.base.records import BoxCluster
from gpusub.mixture.estimator import BoxClusterer, box_rules, members_of
from gpusub.mixture.explain.found import Found
from gpusub.mixture.fit import Fitted
from gpusub.mixture.planning import default_cost
from gpusub.sepc.paper.outliers import centres_of
from gpusub.sepc.paper.plan import (
    USUAL_ROUNDS,
    TrialPlan,
    plan_for_pool,
    plan_trials,
    pool_size,
    round_seconds,
)
from gpusub.sepc.paper.rounds import TrialSettings
from gpusub.sepc.paper.search import find_boxes, least_size
from gpusub.sepc.width import column_ranges, fitted_to_width, usual_width, warn_of_low_beta
from gpusub.tables import Expression, Rows, Table, expressions
from gpusub.tables.positions import gather


class SEPC(BoxClusterer):
    """Find projected clusters: groups of rows that are narrow in some columns and free in the rest.

    The default fit is a mixture model, and not the paper's search. It bins a sample of the rows.
    Sets of similar rows and spikes in histograms propose boxes, which are refitted by
    hard-assignment EM and kept if they shorten the table's description length. If the other rows
    have dependent, multimodal or narrow columns, many Gaussian components are fitted to them and
    joined into clusters by average linkage. Every row then gets the cluster of its best component,
    or -1 if the background suits it best, and each cluster gets a short rule.

    ``refine=False`` runs the paper's trials. Each draws a few rows, keeps the columns in which
    they lie within ``width`` of each other, and counts the rows in the box around them. The best
    box of a round of trials is a cluster, and the next round runs on the remaining rows. Without
    a ``width``, the default fit runs first to estimate one. ``alpha``, ``beta``, ``sample_size``,
    ``n_trials`` and ``k_sets`` govern only these trials, and change no cluster of a default fit.

    Parameters
    ----------
    width : float or array of shape (n_features,), optional
        How wide a cluster is in its own columns, in the data's units. With ``refine``, the middle
        two thirds of a box's rows span at most this, a cluster takes no row more than two widths
        from its median, and all columns must be numeric. Without a ``width``, the columns' units do
        not matter.
    alpha : float
        The share of the remaining rows in the smallest cluster that a round is planned to find.
        A box also has to score as well as this share of all rows would in ``min_dims`` columns.
    beta : float
        A box's score is ``rows * (1 / beta) ** columns``, so one more column is worth keeping only
        this share of the rows. Keep it above ``2 * width`` as a share of a column's range.
    epsilon : float
        The accepted chance that a round of trials misses a cluster. With ``refine`` it is the
        significance level of the tests for boxes and columns, and a lower one tries more anchors.
    min_dims : int
        The least number of columns in a cluster. With ``refine``, a box has at least two anyway.
    min_size : int, optional
        The least number of rows in a cluster. With ``refine``, a smaller one takes a larger sample
        and more time. If it is not set, the search aims at a thousandth of the rows, or more in a
        small table, and a default fit may still report a smaller cluster that it comes across.
    n_clusters : int, optional
        At most this many clusters. With ``refine`` and ``assign_outliers``, exactly this many.
    overlapping : bool
        Let a row belong to several clusters; see ``membership_``.
    assign_outliers : bool
        Give each row that is in no cluster to the nearest one, by the Mahalanobis distance of the
        clusters' pooled covariance.
    refine : bool
        True fits the mixture model, and False runs the paper's trials.
    sample_size, n_trials : int, optional
        The rows in a trial and the trials in a round. By default, the plan with the fewest trials
        that meets ``alpha``, ``beta`` and ``epsilon``.
    k_sets : int, optional
        Of every so many trials, count only the one whose rows lie close in most columns (section
        4.5 of the paper). That gives up the guarantee of ``epsilon``.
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
        Each row's cluster, or -1; in the input's array library and on its device. A row in several
        clusters gets the first.
    clusters_ : list
        The distinct ones first, and then by significance; without ``refine``, in the order found.
        Each has ``rows``, ``dims``, ``lower``, ``upper``, ``size``, ``distinct`` and
        ``describe()``; and its rule's ``query``, ``sql``, ``precision`` and ``recall``.
    membership_ : sparse array of shape (n_samples, n_clusters)
        Whether each row is in each cluster.
    tree_ : DataFrame
        The clusters, with finer nodes below and coarser ones above; see ``cut``. Only with
        ``refine``.
    min_size_ : int
        The size of the smallest cluster that the search looked for.
    width_ : float or ndarray of shape (n_features,)
        The width that was given, or else one estimated from the default fit's clusters. An
        estimate is 0 for a constant column.
    beta_ : float
        ``beta``, except that with ``refine=False`` and no ``width`` it is raised as far as the
        estimated width needs, up to 0.35.
    sample_size_, n_trials_ : int
        The rows in a trial, and the trials in a round. A default fit runs no such trials, and its
        ``n_trials_`` is 0 unless ``n_trials`` was given.
    backend_ : str
        The back end that ran.

    References
    ----------
    Olson and Lyons, "Simple and Efficient Projective Clustering", 2010.

    Examples
    --------
    >>> import gpusub
    >>> X, labels, _ = gpusub.datasets.make_sepc(2000, 60, n_clusters=3, random_state=0)
    >>> model = gpusub.SEPC(random_state=0).fit(X)
    >>> len(model.clusters_), gpusub.metrics.matched_accuracy(labels, model.labels_) > 0.99
    (3, True)
    """

    _record = BoxCluster
    _work_unit = "trials"
    _centres: Centres | None
    _estimates = ("width", "beta", "sample_size", "n_trials", "min_size")

    def __init__(
        self,
        *,
        width: Any = None,
        alpha: float = 0.1,
        beta: float = 0.25,
        epsilon: float = 0.01,
        min_dims: int = 1,
        min_size: int | None = None,
        n_clusters: int | None = None,
        overlapping: bool = False,
        assign_outliers: bool = False,
        refine: bool = True,
        sample_size: int | None = None,
        n_trials: int | None = None,
        k_sets: int | None = None,
        memory_limit: str | int | None = None,
        backend: str = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.width = width
        self.alpha = alpha
        self.beta = beta
        self.epsilon = epsilon
        self.min_dims = min_dims
        self.min_size = min_size
        self.n_clusters = n_clusters
        self.overlapping = overlapping
        self.assign_outliers = assign_outliers
        self.refine = refine
        self.sample_size = sample_size
        self.n_trials = n_trials
        self.k_sets = k_sets
        self.memory_limit = memory_limit
        self.backend = backend
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _refined(
        self, table: Table, rng: np.random.Generator, progress: Progress
    ) -> tuple[list[BoxCluster], Array]:
        settings, self._centres = self._settings(table, progress), None
        fitted = self._mixture_for(table, settings, rng, self.assign_outliers)
        if self.width is None:
            width = usual_width(column_ranges(table), fitted.found)
            settings = settings._replace(width=width)
        self._set_estimates(settings)
        return self._records(fitted.found, fitted.rows, fitted.rules), fitted.labels

    def _mixture_for(
        self, table: Table, settings: TrialSettings, rng: np.random.Generator, assign_outliers: bool
    ) -> Fitted:
        return self._fit_mixture(
            table,
            rng,
            settings.progress,
            significance=self.epsilon,
            min_dims=self.min_dims,
            n_clusters=self.n_clusters,
            overlapping=self.overlapping,
            assign_outliers=assign_outliers,
            width=None if self.width is None else settings.width,
        )

    def _as_published(
        self, table: Table, rng: np.random.Generator, progress: Progress
    ) -> tuple[list[BoxCluster], Array]:
        settings = self._settings(table, progress)
        if self.width is None:
            found = self._mixture_for(table, settings, rng, assign_outliers=False).found
            ranges = column_ranges(table)
            settings = fitted_to_width(settings, ranges, usual_width(ranges, found))
        else:
            names = self._names(table.extent.dims)
            warn_of_low_beta(table.extent, settings.width, self.beta, names)
        plan = self._plan(table.n_rows, int(sum(settings.width >= 0)), settings.beta)
        settings = settings._replace(plan=plan)
        self.min_size_ = least_size(table.n_rows, settings)
        boxes = find_boxes(table, settings, rng)
        held = members_of(table, boxes, overlapping=self.overlapping, min_size=self.min_size_)
        self._keep(None, [box for box, _ in held])
        self._centres = (
            centres_of(held, settings.width, rng) if self.assign_outliers and held else None
        )
        members, labels = [rows for _, rows in held], self._placing()
        if self._centres is not None:
            members = [
                Rows(table).within(
                    expressions.any_of(rows.mask, expressions.labelled(labels, number))
                )
                for number, rows in enumerate(members)
            ]
        self._set_estimates(settings)
        found = [Found(box, 0, True, True, np.arange(len(box.dims)), 0) for box in self._boxes]
        rules = box_rules(self._boxes, members)
        return self._records(found, gather(members), rules), table.labels(labels)

    def _set_estimates(self, settings: TrialSettings) -> None:
        given = on_host(self.width)
        self.width_ = given if np.isscalar(given) else settings.width.clip(min=0)
        self.beta_, (self.sample_size_, self.n_trials_) = settings.beta, settings.plan

    def _plan(self, n_rows: int, n_columns: int, beta: float) -> TrialPlan:
        given = self.sample_size, self.n_trials
        plan = plan_trials(n_columns, self.alpha, beta, self.epsilon, *given)
        if self.n_trials or (n_pool := pool_size(n_rows, self.alpha)) == n_rows:
            return plan
        return plan_for_pool(plan, n_pool, self.alpha, self.epsilon)

    def _placing(self) -> Expression:
        first = super()._placing()
        return first if self._centres is None else expressions.or_nearest(first, self._centres)

    def _predictor(self) -> dict[str, Any]:
        return super()._predictor() | {"centres": self._centres}

    def _set_predictor(self, saved: dict[str, Any]) -> None:
        super()._set_predictor(saved)
        self.beta_ = self.beta_ or self.beta  # Older models used the argument as it was.
        self._centres = saved["centres"] and Centres(*saved["centres"])

    def _cost(self, n_rows: int, n_columns: int) -> Cost:
        if self.refine:
            return default_cost(n_rows, n_columns, self.min_size)
        try:
            plan = self._plan(n_rows, n_columns, self.beta)
        except ValueError:  # It is raised again, unless constant columns were the cause.
            return Cost()
        rounds = 1 if self.overlapping else self.n_clusters or USUAL_ROUNDS
        seconds = round_seconds(plan, n_rows, n_columns, self.alpha, self.beta, self.min_dims)
        return Cost(rounds * seconds, 4 * rounds)

    def _takes_levels(self) -> bool:
        return self.refine and self.width is None

    def _needs_like_units(self) -> bool:
        return np.isscalar(on_host(self.width))

    def _check_arguments(self) -> None:
        super()._check_arguments()
        check_share("alpha", self.alpha, up_to_one=True)
        check_share("beta", self.beta)
        check_share("epsilon", self.epsilon)
        check_count("min_dims", self.min_dims)
        check_count("sample_size", self.sample_size, 2, optional=True)
        for name in ("n_clusters", "n_trials", "k_sets"):
            check_count(name, getattr(self, name), optional=True)
        for name in ("overlapping", "assign_outliers"):
            check_flag(name, getattr(self, name))

    def _settings(self, table: Table, progress: Progress) -> TrialSettings:
        d = table.n_columns
        if self.min_dims > d:
            raise ValueError(f"min_dims is {self.min_dims}, but X has {d} feature(s). Lower it.")
        if (self.sample_size or 0) > table.n_rows:
            raise ValueError(
                f"sample_size is {self.sample_size}, but X has {table.n_rows} row(s). Lower it."
            )
        varies = table.extent.upper > table.extent.lower
        given = self.sample_size, self.n_trials or (0 if self.refine else None)
        plan = plan_trials(int(varies.sum()), self.alpha, self.beta, self.epsilon, *given)
        return TrialSettings(
            width=np.where(varies, self._given_width(varies), -1.0),
            plan=plan,
            alpha=float(self.alpha),
            beta=float(self.beta),
            epsilon=float(self.epsilon),
            progress=progress,
            min_dims=self.min_dims,
            min_size=self.min_size,
            n_clusters=self.n_clusters,
            overlapping=self.overlapping,
            # Section 5.4 takes out a fixed number of boxes, and gives them all other rows.
            merging=not (self.n_clusters and self.assign_outliers),
            k_sets=self.k_sets,
        )

    def _given_width(self, varies: np.ndarray) -> Floats:
        width = np.asarray(1.0 if self.width is None else on_host(self.width))
        if width.dtype.kind not in "iuf" or width.shape not in ((), varies.shape):
            raise ValueError(
                f"width must be a number, or {len(varies)} numbers, one for each column; "
                f"not {self.width!r}."
            )
        # An estimated width_ is 0 for a constant column, and can be passed back.
        if not (np.isfinite(width) & ((width > 0) | ((width == 0) & ~varies))).all():
            raise ValueError(f"width must be finite and above 0, not {self.width!r}.")
        return width.astype(np.float64)
