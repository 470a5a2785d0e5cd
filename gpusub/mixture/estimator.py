"""The base class of SEPC and STATPC."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from gpusub.backends import falling_back
from gpusub.backends.types import Array, Box, Ints
from gpusub.base import editing
from gpusub.base.categories import levels_in, non_numeric_columns
from gpusub.base.checks import check_count, check_flag, make_rng
from gpusub.base.estimator import SubspaceClusterer
from gpusub.base.frames import is_dask
from gpusub.base.intake import like_input
from gpusub.base.progress import Progress
from gpusub.base.restoring import restored
from gpusub.base.rules import Condition, as_text
from gpusub.mixture.columns.sample import draw_sample
from gpusub.mixture.density import Density, log_densities
from gpusub.mixture.editing import describe_clusters, regroup_leaves
from gpusub.mixture.explain.found import Found
from gpusub.mixture.explain.hierarchy import Hierarchy, first_leaves
from gpusub.mixture.explain.nodes import node_table
from gpusub.mixture.explain.rules import Rule, precision_and_recall
from gpusub.mixture.fit import Fitted, fit_mixture
from gpusub.mixture.placing import Placed, Placing
from gpusub.mixture.planning import sample_size
from gpusub.mixture.probabilities import probabilities
from gpusub.mixture.settings import Settings
from gpusub.tables import Expression, Rows, Table
from gpusub.tables.expressions import first_of, in_box, label_type, renumbered
from gpusub.tables.levels import Levels
from gpusub.tables.memory import MemoryBudget

_NOT_KEPT = (
    "This model has no {}: it was fitted with refine=False, or saved before that was kept. "
    "Fit it again with refine=True."
)
_NO_TREE = _NOT_KEPT.format("tree")


class BoxClusterer(SubspaceClusterer):
    """Base class for estimators that label rows by a fitted mixture or by a list of boxes.

    Without a mixture, a row goes to the first box that holds it.
    """

    refine: bool
    min_size: int | None
    _takes_blocks = True
    _work_unit: str  # what the progress bar counts
    _refined: Any  # the default fit, and the paper's; each returns the records and the labels
    _as_published: Any
    min_size_: int
    _boxes: list[Box]
    _mixture: Placing | None = None
    _hierarchy: Hierarchy | None = None
    _density: Density | None = None

    @falling_back
    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the clusters of ``X``. ``y`` is ignored.

        ``X`` is an array or DataFrame, Dask's included, or the path of an ``.npy`` or Parquet file.
        A frame's text, boolean and categorical columns are categories, unless ``width`` is given
        or ``refine`` is off.
        """
        self._check_arguments()
        rng, name = make_rng(self.random_state), type(self).__name__
        with (
            self._open(X, fitting=True) as table,
            Progress(self.verbose, name, self._work_unit) as bar,
        ):
            search = self._refined if self.refine else self._as_published
            clusters, labels = search(table, rng, bar)
            self._publish(X, clusters, labels, table.name)
        return self

    @property
    def tree_(self) -> pd.DataFrame:
        """The cluster tree, as a frame of each node's ``parent``, ``size``, ``cluster``, ``rule``.

        Node 0 is the root, whose parent is -1. ``cluster`` is a node's number in ``labels_``, or -1
        if it is coarser or finer than the clusters. After ``rename`` there is a ``name`` too.
        """
        check_is_fitted(self, "clusters_")
        if not (self._hierarchy and self._density):
            if self.clusters_:
                raise AttributeError(_NO_TREE)
            empty = pd.DataFrame(columns=["parent", "size", "cluster", "rule"], dtype=np.int64)
            return empty.astype({"rule": str}).rename_axis("node")
        tree = node_table(
            self._hierarchy, self._density.edges, self._named, self._units, self._levels
        )
        for node, number in tree["cluster"][tree["cluster"] >= 0].items():
            tree.loc[node, "rule"] = as_text(self.clusters_[number]._conditions())
        if any(names := [each.name for each in self.clusters_]):
            tree["name"] = [[*names, None][number] for number in tree["cluster"]]
        return tree

    @falling_back
    def cut(self, n_clusters: int, X: Any = None) -> Array:
        """Return the labels at another level of ``tree_``: of the fitted rows, or those of ``X``.

        Outliers stay -1, and ``cut(len(clusters_))`` is ``labels_``.
        """
        tree = self._tree()
        check_count("n_clusters", n_clusters)
        if n_clusters > len(tree.sizes):
            raise ValueError(
                f"n_clusters is {n_clusters}, but this tree can be cut into 1 to {len(tree.sizes)} "
                "clusters. For more, fit SEPC with n_clusters and assign_outliers=True."
            )
        nodes = np.append(tree.joins.groups(n_clusters), -1)
        if X is None:
            return nodes[self._host_labels() if tree.leaves is None else tree.leaves]
        if tree.routes is None and n_clusters > len(self.clusters_):
            raise ValueError(_NOT_KEPT.format("way from new rows to its finer nodes"))
        with self._open(X, fitting=False) as table:
            return self._labels(table, self._routed(nodes[self._routes()]), X)

    def split(self, X: Any, cluster: int, n_parts: int = 2) -> Self:
        """Return a model in which a cluster is divided along ``tree_``. ``X`` is the fitted table.

        The largest part keeps the cluster's number, and the others get new ones at the end.
        """
        tree = self._tree()
        parts = editing.split_leaves(tree.clusters, tree.sizes, tree.joins.groups, cluster, n_parts)
        return self._regrouped(X, parts)

    def merge(self, X: Any, clusters: Sequence[int]) -> Self:
        """Return a model in which some clusters are merged. ``X`` is the fitted table.

        The merged cluster takes the lowest of their numbers, and the others keep their order.
        """
        return self._regrouped(X, editing.merge_leaves(self._tree().clusters, clusters))

    def rename(self, names: Mapping[int, str | None]) -> Self:
        """Return a model with names for some clusters, given by number: ``{0: "B cells"}``."""
        check_is_fitted(self, "clusters_")
        return self._with_clusters(editing.renamed_records(self.clusters_, names))

    def _tree(self) -> Hierarchy:
        check_is_fitted(self, "clusters_")
        if self._hierarchy is None:
            raise ValueError(_NO_TREE if self.clusters_ else "The fit found no cluster to cut.")
        return self._hierarchy

    def _routes(self) -> Ints:
        """Return the leaf for each value of ``Placed.sources``.

        Format 3 did not save these, so there it is the first leaf of the right cluster.
        """
        tree = self._tree()
        assert self._mixture
        return first_leaves(tree.clusters, self._mixture) if tree.routes is None else tree.routes

    def _routed(self, labels: Ints) -> Expression:
        assert self._mixture
        return renumbered(Placed(self._mixture).sources(), labels)

    @falling_back
    def _regrouped(self, X: Any, clusters: Ints) -> Self:
        """Return a model in which the tree's leaves are assigned to ``clusters``."""
        tree, routes = self._tree(), self._routes()
        assert self._mixture
        records, changed = editing.inherited_records(self.clusters_, tree.clusters, clusters)
        with self._open(X, fitting=False) as table:
            sources = np.asarray(table.labels((placed := Placed(self._mixture)).sources()))
            editing.check_fitted_table(np.append(self._owners(), -1)[sources], self._host_labels())
            if tree.routes is None and tree.leaves is not None:
                routes[sources[sources >= 0]] = tree.leaves[sources >= 0]
            leaves = np.append(routes, -1).astype(label_type(len(clusters)))[sources]
            size = sample_size(table.n_rows, self.min_size_)
            sample = draw_sample(table, size, np.random.default_rng(0), self._n_levels())
            owners = np.append(clusters, -1)[routes]
            described = describe_clusters(table, sample, placed, owners, changed, self._units)
            for k, each in zip(changed, described, strict=True):
                records[k] = records[k]._edited(self._fields(*each), self._units)
            model = self._with_clusters(records)
            model._hierarchy = regroup_leaves(
                tree._replace(routes=routes), clusters, leaves, sample
            )
            model.labels_ = self._labels(table, self._routed(owners), X)
        return model

    @falling_back
    def predict(self, X: Any) -> Array:
        """Return the cluster of each row of ``X``.

        That is the cluster of its best component. Where clusters may overlap, and with
        ``refine=False``, it is the first cluster that holds the row. Other rows get -1, or the
        nearest cluster if the model was fitted with ``assign_outliers``.
        """
        with self._open(X, fitting=False) as table:
            return self._labels(table, self._placing(), X)

    @falling_back
    def predict_proba(self, X: Any) -> Array:
        """Return each row's probability of belonging to each cluster.

        A row's sum falls short of 1 by its probability of being an outlier. With ``refine=False``
        every probability is 0 or 1.
        """
        if sparse.issparse(X):  # as GaussianMixture does: scikit-learn else expects a classifier
            raise TypeError("predict_proba takes no sparse matrix. Pass X.toarray().")
        return self._probabilities(X, of_label=False)

    @falling_back
    def score_samples(self, X: Any) -> Array:
        """Return each row's log density under the fitted model, which is low for an outlier."""
        return like_input(self._log_densities(X), X)

    @falling_back
    def score(self, X: Any, y: Any = None) -> float:
        """Return the mean of ``score_samples``. ``y`` is ignored."""
        return float(self._log_densities(X).mean())

    def _log_densities(self, X: Any) -> Array:
        with self._open(X, fitting=False) as table:
            if self._density is None:
                raise ValueError(_NOT_KEPT.format("density"))
            return log_densities(table, self._density)

    def _probabilities(self, X: Any, *, of_label: bool) -> Array:
        with self._open(X, fitting=False) as table:
            given = self._mixture, self._owners(), self._placing(), len(self.clusters_)
            shares = probabilities(table, *given, of_label=of_label)
            return shares if is_dask(X) else like_input(shares, X)

    def _fit_mixture(
        self,
        table: Table,
        rng: np.random.Generator,
        progress: Progress,
        accepts: Any = None,
        **own: Any,
    ) -> Fitted:
        """Run the default fit with a method's ``own`` settings, and keep its model."""
        settings = Settings(
            progress.update,
            min_size=self.min_size,
            units=self._coming_units,
            n_levels=self._n_levels(),
            **own,
        )
        self._keep(fitted := fit_mixture(table, settings, rng, accepts))
        self.min_size_ = fitted.min_size
        return fitted

    def _records(self, *described: Any) -> list[Any]:
        """Return the clusters' records, from a list for each argument of ``_fields``."""
        return [
            type(self)._record(**fields, _converted=self._converted)
            for fields in map(self._fields, *described)
        ]

    def _check_arguments(self) -> None:
        check_count("min_size", self.min_size, optional=True)
        check_flag("refine", self.refine)
        MemoryBudget(self.memory_limit)

    def _keep(self, fitted: Fitted | None, boxes: Sequence[Box] = ()) -> None:
        """Store what ``predict`` and ``cut`` need: a default fit, or the paper's boxes."""
        self._mixture, self._boxes = fitted and fitted.placing, list(boxes)
        self._hierarchy, self._density = fitted and fitted.hierarchy, fitted and fitted.density

    def _owners(self) -> Ints:
        """Return the cluster for each value of ``Placed.sources``."""
        if self._hierarchy:
            return np.append(self._hierarchy.clusters, -1)[self._routes()]
        return self._mixture.source_clusters if self._mixture else np.empty(0, np.int64)

    def _placing(self) -> Expression:
        if self._mixture is not None:
            return self._routed(self._owners())
        return first_of([in_box(box) for box in self._boxes])

    def _fields(self, found: Found, rows: Any, rule: Rule) -> dict[str, Any]:
        """Return the fields of a cluster's record."""
        named, (dims, lower, upper) = map(self._named, rule.conditions), found.box
        lower, upper = lower.astype(np.float64), upper.astype(np.float64)
        for i in np.flatnonzero(np.isin(dims, list(self._levels))):
            ends = self._levels[dims[i]].values(np.array([lower[i], upper[i]]))
            lower[i], upper[i] = (np.nan, np.nan) if str in map(type, ends) else ends
        box = Box(dims, lower, upper) if self._levels else found.box
        return box._asdict() | {
            "precision": rule.precision,
            "recall": rule.recall,
            "_short": tuple(map(tuple, named)),
            "_is_box": found.is_box,
            "rows": rows,
            "columns": self._names(found.box.dims),
            "distinct": found.distinct,
            "_order": tuple(found.order.tolist()),
        }

    def _named(self, condition: Condition) -> Condition:
        condition = condition._replace(column=self._names([condition.dim])[0])
        if condition.relation != "in":
            return condition
        levels = self._levels[condition.dim]
        values = sorted(levels.values(np.array(condition.value)), key=lambda v: (str(type(v)), v))
        return condition._replace(value=values, is_spelled=levels.is_spelled)

    def _learn_levels(self, X: Any) -> None:
        self._levels = levels_in(X) if self._takes_levels() else {}
        self._converted = non_numeric_columns(X)

    def _takes_levels(self) -> bool:
        return self.refine

    def _n_levels(self) -> Ints:
        """Return each column's number of levels, counting rare ones as one, or 0 if numeric."""
        counts = np.zeros(self.n_features_in_, np.int64)
        counts[list(self._levels)] = [len(each.named) for each in self._levels.values()]
        return counts + (counts > 0)

    def _predictor(self) -> dict[str, Any]:
        return {
            "boxes": self._boxes,
            "mixture": self._mixture,
            "tree": self._hierarchy,
            "density": self._density,
            "levels": list(self._levels.items()),
        }

    def _set_predictor(self, saved: dict[str, Any]) -> None:
        self._boxes = restored(list[Box], saved["boxes"])
        self._levels = {j: Levels(*each) for j, each in saved.get("levels", ())}
        self._mixture = restored(Placing, saved.get("mixture"))
        self._hierarchy = restored(Hierarchy, saved.get("tree"))
        self._density = restored(Density, saved.get("density"))


def members_of(
    table: Table, boxes: list[Box], *, overlapping: bool, min_size: int
) -> list[tuple[Box, Rows]]:
    """Return the boxes that hold at least ``min_size`` rows, each with its rows.

    A row goes to the first box that holds it, or to every such box if ``overlapping``.
    """
    free, kept = Rows(table), []
    for box in boxes:
        if len(rows := free.within(in_box(box))) >= min_size:
            free = free if overlapping else free.without(in_box(box))
            kept.append((box, rows))
    return kept


def box_rules(boxes: Sequence[Box], members: Sequence[Rows]) -> list[Rule]:
    """Return the precision and recall of the paper's boxes, as rules with no conditions.

    Such a box is its own rule.
    """
    shares = precision_and_recall([in_box(box) for box in boxes], members)
    return [Rule([], *each) for each in shares]
