"""The estimators' base class: validating input, setting results, and saving."""

import html
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, ClusterMixin, clone
from sklearn.utils.validation import check_is_fitted

from gpusub.backends import Cost, one_blas_thread
from gpusub.backends.choice import check_backend, for_workers
from gpusub.backends.foreign import where_it_is_read
from gpusub.backends.portable.transfer import on_other_library, to_host
from gpusub.backends.types import Array, Ints
from gpusub.base import intake
from gpusub.base.categories import with_numbered
from gpusub.base.frames import is_dask, is_frame, plain_table, renamed
from gpusub.base.keys import without_keys
from gpusub.base.records import Cluster
from gpusub.tables import Expression, Table
from gpusub.tables.levels import Levels
from gpusub.tables.memory import MemoryBudget
from gpusub.tables.opening import open_local
from gpusub.tables.packed import PackedRows, in_parts
from gpusub.tables.positions import find_infinity
from gpusub.tables.reader import RowReader
from gpusub.tables.units import Units, in_units

FORMAT = 4  # of saved models and pickles


class SubspaceClusterer(ClusterMixin, BaseEstimator):
    """Base class of the five subspace-clustering estimators."""

    backend: str
    n_jobs: int | None
    random_state: Any
    verbose: bool
    clusters_: list[Any]
    memory_limit: Any = None
    _takes_blocks: ClassVar[bool] = False  # else the method needs its table in one piece
    _record: ClassVar[Callable[..., Cluster]] = Cluster
    _estimates: ClassVar[tuple[str, ...]] = ()  # public attributes that a saved model keeps
    # Set if the model was fitted on a scaled table, and is to speak in the units of the file.
    _units: Units | None = None
    _coming_units: Units | None = None  # the same, known before the fit
    _levels: Mapping[int, Levels] = MappingProxyType({})  # of the categories among numbers

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        """Return the state to pickle, in the saved format, so that it names no private class."""
        own = {k: to_host(v) if on_other_library(v) else v for k, v in vars(self).items()}
        state = {"$format": FORMAT, "fitted": None, "attributes": own}
        if hasattr(self, "clusters_"):
            state["fitted"] = fitted = _plain(self._saved())
            bare = object.__new__(type(self))
            bare.__dict__.update(arguments := self.get_params(deep=False))
            bare._restore(fitted)
            ours = {*vars(bare), "membership_"} - set(arguments)
            state["attributes"] = {k: v for k, v in own.items() if k not in ours}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        parameters = inspect.signature(type(self).__init__).parameters.values()
        self.__dict__.update({p.name: p.default for p in parameters if p.default is not p.empty})
        if "$format" not in state:  # Format 1 pickled the attributes as they were.
            super().__setstate__(state)
            for name in self._estimates if "clusters_" in state else ():
                self.__dict__.setdefault(f"{name}_", None)
            return
        if state["$format"] > FORMAT:
            raise ValueError(
                f"This pickle has format {state['$format']}. Upgrade gpusub to open it."
            )
        self.__dict__.update(state["attributes"])
        if state["fitted"] is not None:
            self._restore(state["fitted"])

    @cached_property
    def membership_(self) -> sparse.csc_array:
        """The sparse boolean matrix of rows by clusters."""
        return membership([cluster._rows for cluster in self.clusters_], self._n_rows)

    @property
    def _n_rows(self) -> int:
        return int(self.labels_.shape[0])

    def summary(self) -> pd.DataFrame:
        """Return a DataFrame with each cluster's size, share of the rows, columns and rule."""
        check_is_fitted(self, "clusters_")
        n_rows = self._n_rows
        frame = pd.DataFrame(
            [(c.size, c.size / n_rows, len(c.dims), c.columns, c._rule()) for c in self.clusters_],
            columns=["size", "share", "n_columns", "columns", "rule"],
        ).rename_axis("cluster")
        if any(names := [getattr(c, "name", None) for c in self.clusters_]):
            frame.insert(0, "name", pd.Series(names, dtype=object))
        if hasattr(self._record, "distinct"):
            frame["distinct"] = np.array([c.distinct for c in self.clusters_], dtype=bool)
        for name in ("query", "sql", "precision", "recall") * hasattr(self._record, "sql"):
            frame[name] = [getattr(c, name) for c in self.clusters_]
        return frame

    def _with_clusters(self, clusters: list[Any]) -> Self:
        """Return a shallow copy of the model with other cluster records."""
        model = object.__new__(type(self))
        model.__dict__.update(vars(self), clusters_=clusters)
        model.__dict__.pop("membership_", None)
        return model

    def _leading(self) -> list[int]:
        """Return the indices of the clusters that the command and the report show, in order."""
        return list(range(len(self.clusters_)))

    def _repr_html_(self) -> str:
        """Return the HTML that a notebook shows: the arguments and the summary."""
        title = f"<p><code>{html.escape(repr(self))}</code></p>"
        if not hasattr(self, "clusters_"):
            return title
        with pd.option_context("display.max_colwidth", 400):
            table = (
                self.summary()
                .drop(columns=["columns", "query", "sql", "precision", "recall"], errors="ignore")
                .to_html(max_rows=40, float_format="{:.3f}".format)
            )
        limit = "".join(f"<p>{line}</p>" for line in self._looked_for())
        return f'<div class="tex2jax_ignore mathjax_ignore">{title}{table}{limit}</div>'

    def _looked_for(self) -> list[str]:
        """Return a sentence on the smallest cluster that was sought, if that needs saying."""
        least = getattr(self, "min_size_", None)
        if not least or least < 2 or (self.clusters_ and least == getattr(self, "min_size", 0)):
            return []
        if self.clusters_:
            return [f"The search looked for clusters of {least} rows or more."]
        return [f"No cluster of {least} rows or more."]

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return {"text/plain": repr(self), "text/html": self._repr_html_()}

    def _saved(self) -> dict[str, Any]:
        """Return the model as JSON values and arrays, with the keys of docs/format.md."""
        check_is_fitted(self, "clusters_")
        arguments = {
            k: (to_host(v) if on_other_library(v) else np.asarray(v)).tolist()
            for k, v in self.get_params().items()
            if k != "backend"
        }
        if not isinstance(arguments["random_state"], int):
            arguments["random_state"] = None
        names = getattr(self, "feature_names_in_", None)
        return {
            "arguments": arguments,
            "backend": self.backend_,
            "n_columns": self.n_features_in_,
            "column_names": None if names is None else names.tolist(),
            "units": self._units and [each for each in self._units if each is not None],
            "labels": self._host_labels(),
            "clusters": [cluster._saved() for cluster in self.clusters_],
            "estimates": {name: getattr(self, f"{name}_") for name in self._estimates},
            "predictor": self._predictor(),
        }

    def _host_labels(self) -> Ints:
        """Return ``labels_`` as a NumPy array. Dask's are rebuilt from the clusters, locally."""
        if not is_dask(self.labels_):
            return to_host(self.labels_)
        members = [cluster._rows for cluster in self.clusters_]
        return first_holder(members, self._n_rows, MemoryBudget(self.memory_limit))

    def _restore(self, saved: dict[str, Any]) -> None:
        self.n_features_in_ = saved["n_columns"]
        if saved["column_names"] is not None:
            self.feature_names_in_ = np.array(saved["column_names"], dtype=object)
        clusters = [
            type(self)._record(
                **{k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()}
            )
            for fields in saved["clusters"]
        ]
        self._publish(None, clusters, saved["labels"], saved["backend"])
        self._units = saved["units"] and Units(*saved["units"])
        for name in self._estimates:
            setattr(self, f"{name}_", saved["estimates"].get(name))
        self._set_predictor(saved["predictor"])

    def _predictor(self) -> dict[str, Any]:
        """Return the state that ``predict`` needs, for ``_saved``."""
        raise NotImplementedError

    def _set_predictor(self, saved: dict[str, Any]) -> None:
        raise NotImplementedError

    def _set_units(self, units: Units) -> None:
        self._units = units
        self.__dict__.pop("_coming_units", None)
        self.clusters_ = [cluster._in_units(units) for cluster in self.clusters_]

    def _own_columns(self, X: Any) -> Any:
        """Return ``X`` as a plain table, and of a frame just the fitted columns, in order."""
        names = list(getattr(self, "feature_names_in_", ()))
        if not is_frame(X := plain_table(X)):
            return X
        given, places = list(map(str, X.columns)), range(self.n_features_in_)
        if names:
            return renamed(X, given)[names] if set(names) <= set(given) else X
        if set(X.columns) == set(numerals := list(map(str, places))):
            return renamed(X[numerals], places)  # unnamed columns, in another order
        return X

    def _left_out(self) -> Sequence[str]:
        """Return the names of the columns that the fit left out as identifiers."""
        return self._names([j for j, each in self._levels.items() if not each.named])

    def _learn_levels(self, X: Any) -> None:
        """Find the categorical columns of ``X`` and their levels, if the method takes any."""

    def _takes_levels(self) -> bool:
        """Return whether the method takes categorical columns beside numeric ones."""
        return False

    def _check_arguments(self) -> None:
        """Refuse wrong arguments, before any data is touched."""

    def _needs_like_units(self) -> bool:
        """Return whether one distance applies to all columns, so that their units must agree."""
        return False

    def _cost(self, n_rows: int, n_columns: int) -> Cost:
        """Estimate the cost of a fit, for ``backend="auto"``."""
        return Cost()

    def _predict_cost(self, n_rows: int) -> Cost:
        """Estimate the cost of ``predict``, for ``backend="auto"``."""
        return Cost()

    @contextmanager
    def _open(self, X: Any, *, fitting: bool) -> Iterator[Table]:
        """Validate ``X``, and yield it as a ``Table`` on the chosen back end."""
        if not fitting:
            check_is_fitted(self, "clusters_")
        X = without_keys(plain_table(X), self) if fitting else self._own_columns(X)
        check_backend(self.backend)
        X = where_it_is_read(X, self.backend)
        if fitting:
            self._learn_levels(X)
        X = with_numbered(X, dict(self._levels))
        with self._blocks(X, fitting) as table, one_blas_thread():
            if (place := find_infinity(table)) is not None:
                raise ValueError(
                    f"X holds infinity (inf) in row {place[0]}, column "
                    f'"{self._names([place[1]])[0]}". '
                    "Replace it with a finite number, or with NaN if it is missing."
                )
            yield table

    def _blocks(self, X: Any, fitting: bool) -> AbstractContextManager[Table]:
        memory, units = MemoryBudget(self.memory_limit), None if fitting else self._units

        if not self._takes_blocks:
            source = intake.numbers(self, intake.in_this_process(self, X), fitting)
        elif is_dask(X):
            from gpusub.tables.dask.executor import BlockOptions, dask_table

            dtype = intake.dask_dtype(self, X, fitting)
            costs = partial(clone(self)._cost, n_columns=self.n_features_in_)
            options = BlockOptions(
                dtype, units, for_workers(self.backend), self.n_jobs, costs if fitting else None
            )
            return nullcontext(dask_table(X, options, memory))
        else:
            source = intake.stored(self, X, fitting, memory)
        if units is not None:
            is_stored = isinstance(source, RowReader)
            source = replace(source, units=units) if is_stored else in_units(source, units)
        cost = self._cost(*source.shape) if fitting else self._predict_cost(source.shape[0])
        return open_local(source, self.backend, self.n_jobs, cost, memory)

    def _labels(self, table: Table, labels: Expression, X: Any) -> Array:
        """Evaluate an expression for the labels, and return them in the array library of ``X``."""
        return intake.like_input(table.labels(labels), X)

    def _names(self, dims: Sequence[int] | Ints) -> tuple[str, ...]:
        names = getattr(self, "feature_names_in_", None)
        return tuple(f"x{j}" if names is None else str(names[j]) for j in dims)

    def _publish(self, X: Any, clusters: Sequence[Cluster], labels: Array, backend: str) -> None:
        self.clusters_ = list(clusters)
        self.labels_ = intake.like_input(labels, X)
        self.backend_, self._units = backend, None
        for name in "membership_", "_converted":  # The records hold both.
            self.__dict__.pop(name, None)


def _plain(value: Any) -> Any:
    """Return a saved model with the package's containers as lists, dicts and NumPy arrays."""
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return np.asarray(value) if isinstance(value, PackedRows) else value


def first_holder(
    members: Sequence[Ints | PackedRows], n_rows: int, memory: MemoryBudget | None = None
) -> Ints:
    """Return for each row the index of the first cluster that contains it, or -1."""
    labels = (memory or MemoryBudget()).empty((n_rows,), np.int64)
    labels[:] = -1
    for number in reversed(range(len(members))):
        for rows in in_parts(members[number]):
            labels[rows] = number
    return labels


def membership(members: Sequence[Ints | PackedRows], n_rows: int) -> sparse.csc_array:
    """Build the sparse boolean matrix of rows by clusters from each cluster's rows."""
    starts = np.cumsum([0, *map(len, members)])
    starts = starts.astype(np.int32 if max(starts[-1], n_rows) < 2**31 else np.int64)
    rows = np.concatenate(
        [starts[:0], *(p for m in members for p in in_parts(m))], dtype=starts.dtype
    )
    by_cluster = (np.ones(len(rows), dtype=bool), rows, starts)
    return sparse.csc_array(by_cluster, shape=(n_rows, len(members)))
