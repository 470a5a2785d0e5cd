"""The scikit-learn estimator for ROCAT."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from gpusub.backends import Matrix, device_of, falling_back, on_other_library, open_matrix
from gpusub.backends.foreign import is_cudf, where_it_is_read
from gpusub.backends.types import Array
from gpusub.base.checks import check_flag, make_rng
from gpusub.base.estimator import SubspaceClusterer, first_holder
from gpusub.base.frames import plain_table
from gpusub.base.intake import in_this_process, like_input
from gpusub.base.progress import Progress
from gpusub.base.records import RuledCluster
from gpusub.base.rules import Condition
from gpusub.rocat.categories import Categories, Column, factorized
from gpusub.rocat.dummies import dummy_sets, merged, unmerged
from gpusub.rocat.paper.model import Block
from gpusub.rocat.paper.phases import published_model
from gpusub.rocat.placing import Profile, as_placed, place, profile_of
from gpusub.rocat.refined import refined_model
from gpusub.rocat.rules import picking_out
from gpusub.tables.levels import json_value, needs_spelling


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CategoryCluster(RuledCluster):
    """A cluster of rows that mostly agree in some columns of categories.

    Attributes
    ----------
    values : tuple
        The commonest category in each of ``dims``; None for missing.
    shares : tuple of float
        The share of the rows that have it. ``describe`` gives those below 90%.
    """

    values: tuple[Any, ...]
    shares: tuple[float, ...]

    def _definition(self) -> list[Condition]:
        conditions = []
        for j, name, given in zip(self.dims.tolist(), self.columns, self.values, strict=True):
            value = json_value(given)
            relation = "is missing" if value is None else "="
            conditions.append(Condition(j, name, relation, value, None, needs_spelling(given)))
        return conditions

    def _rule(self) -> str:
        parts = [
            (f"{name} is missing" if value is None else f"{name} = {value}")
            + f" ({share:.0%})" * (share < 0.9)
            for name, value, share in zip(self.columns, self.values, self.shares, strict=True)
        ]
        return self._short_rule("mostly also", parts) if self._short else ", ".join(parts)

    def _details(self) -> dict[str, Any]:
        return self._usual() | self._rule_details()

    def _usual(self) -> dict[str, Any]:
        return {"values": list(map(json_value, self.values)), "shares": list(self.shares)}

    def _saved(self) -> dict[str, Any]:
        return vars(self) | self._usual()


class ROCAT(SubspaceClusterer):
    """Find overlapping subspace clusters in categorical data, by minimum description length.

    A cluster is a block of rows that mostly agree in some columns. A greedy search keeps each
    change that shortens the table's description, so it needs no number of clusters, and it may end
    in a local minimum. Clusters may overlap in rows and in columns; see ``membership_``.

    The default is not the paper's algorithm alone. It runs the paper's searching and combining
    phases on at most 20,000 rows, and then a reassigning phase of its own, which ranks columns by
    the bits that they save. It also merges, splits and seeds clusters to repair what noise breaks
    up, and then assigns all rows as ``predict`` does. One-hot columns count as one column, and
    duplicate rows count once in the search if they are many and chance cannot explain them.

    Cells may be text, pandas categoricals, booleans or whole numbers, and missing is a category.
    Columns that look like measurements or identifiers are left out, with a warning.

    Parameters
    ----------
    refine : bool
        True is the default described above. False runs the paper's three phases alone, on all
        rows. ``predict`` may then differ from ``labels_`` in some of the fitted rows.
    backend : {"auto", "cuda", "cpu", "portable"}
        Where the kernels run.
    n_jobs : int, optional
        CPU threads; all cores by default.
    random_state : int, Generator or RandomState, optional
        Draws the sample that is searched, if there are more than 20,000 rows.
    verbose : bool
        Show a progress bar.

    Attributes
    ----------
    labels_ : array of shape (n_samples,)
        Each row's first cluster in ``clusters_``, or -1; in the input's library and on its device.
    clusters_ : list
        Those with the most cells first. Each has ``rows``, ``dims``, ``values``, ``size`` and
        ``describe()``.
    membership_ : sparse array of shape (n_samples, n_clusters)
        Whether each row is in each cluster.
    description_length_ : float
        The table's description length under these clusters, in bits.
    description_lengths_ : ndarray
        The length with no cluster, and after each step.
    backend_ : str
        The back end that ran.

    References
    ----------
    He, Feng, Konte, Mai and Plant, "Relevant Overlapping Subspace Clusters on
    Categorical Data", 2014.

    Examples
    --------
    >>> import gpusub
    >>> X, _, truth = gpusub.datasets.make_rocat(overlap="both", random_state=0)
    >>> gpusub.metrics.e4sc(truth, gpusub.ROCAT().fit(X).clusters_) > 0.98
    True
    """

    _record = CategoryCluster
    _dummies: Sequence[list[int]] = ()  # sets of columns, each of which is one category
    _estimates = ("description_length", "description_lengths")

    def __init__(
        self,
        *,
        refine: bool = True,
        backend: str = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.refine = refine
        self.backend = backend
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.string = True
        return tags

    @falling_back
    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the clusters of ``X``, an array or DataFrame of categories. ``y`` is ignored."""
        self._check_arguments()
        rng, cells = make_rng(self.random_state), self._cells(plain_table(X), fitting=True)
        self._dummies = dummy_sets(cells) if self.refine else []
        given, cells = cells, merged(cells, self._dummies)
        self._categories = Categories.of(cells, self._names(range(len(cells))))
        table = self._encoded(cells)
        with table.in_use():
            blocks: list[Block] = []
            self._profiles: list[Profile] = []
            lengths = [0.0]
            if table.n_columns:
                with Progress(self.verbose, "ROCAT", "steps") as bar:
                    self._profiles, blocks, lengths = self._search(table, rng, bar.update)
            self.description_length_, self.description_lengths_ = lengths[-1], np.array(lengths)
            clusters = self._records(table, blocks, given) if blocks else []
            self._publish(
                X, clusters, first_holder([b.rows for b in blocks], table.n_rows), table.name
            )
        return self

    @falling_back
    def predict(self, X: Any) -> Array:
        """Return each row's largest cluster among those that shorten its code, or -1.

        An unseen category counts neither for a cluster nor against it.
        """
        check_is_fitted(self, "clusters_")
        table = self._encoded(
            merged(self._cells(self._own_columns(X), fitting=False), self._dummies)
        )
        with table.in_use():
            return like_input(first_holder(place(table, self._profiles), table.n_rows), X)

    def _search(
        self, table: Matrix, rng: np.random.Generator, on_step: Callable[[int], object]
    ) -> tuple[list[Profile], list[Block], list[float]]:
        if self.refine:
            is_known = np.concatenate([each.notna() for each in self._categories.known.values()])
            model = refined_model(table, self._categories.sizes, is_known, rng, on_step)
            return as_placed(model, table)
        model = published_model(table, self._categories.sizes, on_step)
        blocks = model.largest_first()
        return [profile_of(block, model) for block in blocks], blocks, model.lengths

    def _records(
        self, table: Matrix, blocks: list[Block], given: list[Column]
    ) -> list[CategoryCluster]:
        categories, records = self._categories, []
        tallies = table.tallies(len(categories.by_number) + 1)
        everyone = tallies.count(np.arange(table.n_rows))[0] if self.refine else None
        for block in blocks:
            usual = categories.commonest(block.counts, block.dims)
            # In the given table: each column, its value and share, and its place in the block.
            cells = sorted(
                (*cell, int(block.counts[usual[place]]) / len(block.rows), place)
                for place, j in enumerate(categories.dims[block.dims].tolist())
                for cell in unmerged(j, categories.by_number[usual[place]], self._dummies, given)
            )
            dims, values, shares, places = zip(*cells, strict=True)
            record = CategoryCluster(
                rows=block.rows,
                dims=np.array(dims),
                columns=self._names(dims),
                values=values,
                shares=shares,
            )
            chosen, precision, recall = picking_out(
                tallies, block.rows, block.dims, usual, everyone
            )
            pairs = zip(record._definition(), places, strict=True)
            short = tuple(tuple(each) for each, place in pairs if self.refine and place in chosen)
            records.append(replace(record, precision=precision, recall=recall, _short=short))
        return records

    def _check_arguments(self) -> None:
        check_flag("refine", self.refine)

    def _left_out(self) -> tuple[str, ...]:
        return self._names(self._categories.left_out)

    def _predictor(self) -> dict[str, Any]:
        known = [[j, list(map(json_value, each))] for j, each in self._categories.known.items()]
        return {
            "categories": known,
            "left_out": self._categories.left_out,
            "profiles": self._profiles,
            "dummies": self._dummies,
        }

    def _set_predictor(self, saved: dict[str, Any]) -> None:
        self._categories = Categories(
            {j: pd.Index(each, dtype=object) for j, each in saved["categories"]},
            saved.get("left_out", ()),
        )
        self._dummies = [list(map(int, each)) for each in saved.get("dummies", ())]
        self._profiles = [Profile(*profile) for profile in saved["profiles"]]

    def _encoded(self, cells: list[Column]) -> Matrix:
        with device_of(cells[0].places):
            return open_matrix(self._categories.encode(cells), self.backend, self.n_jobs)

    def _cells(self, X: Any, *, fitting: bool) -> list[Column]:
        """Validate ``X``, and factorize each of its columns."""
        cells = X = where_it_is_read(in_this_process(self, X), self.backend)
        if is_cudf(X):  # cuDF's frame may hold text, which CuPy cannot.
            cells = X.to_pandas()
        elif isinstance(X, np.ma.MaskedArray) and X.ndim == 2:
            cells = pd.DataFrame(X.data.astype(object)).mask(np.ma.getmaskarray(X))
        elif not (on_other_library(X) or isinstance(X, pd.DataFrame)):
            # NumPy would turn the numbers in a list with text into text.
            given = np.array(X, dtype=object) if isinstance(X, list) else X
            if isinstance(given, np.ndarray) and not given.dtype.isnative:
                given = given.astype(given.dtype.newbyteorder("="))
            if isinstance(given, np.ndarray) and given.dtype == object:
                given = np.where(pd.isna(given), np.array(None), given)
            cells = pd.DataFrame(
                check_array(given, dtype=None, ensure_all_finite=False), copy=False
            )
        if cells.ndim != 2 or 0 in cells.shape:
            raise ValueError(f"X must have rows and columns, but its shape is {cells.shape}.")
        validate_data(self, cells, reset=fitting, skip_check_array=True)
        return factorized(cells, self.backend)
