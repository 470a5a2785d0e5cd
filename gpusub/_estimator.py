"""What the estimators share: taking a table in, and publishing a result."""

import html
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from array_api_compat import array_namespace, device, is_array_api_obj
from scipy import sparse
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted, validate_data
from threadpoolctl import ThreadpoolController

from gpusub._clusters import Cluster
from gpusub._types import Array, Floats, Ints
from gpusub.backends import Table, device_of, open_table
from gpusub.backends.portable.transfer import beside, to_host


class SubspaceClusterer(ClusterMixin, BaseEstimator):
    """Base of the estimators."""

    backend: str
    n_jobs: int | None
    random_state: Any
    verbose: bool
    clusters_: list[Any]
    _record: ClassVar[Callable[..., Cluster]] = Cluster
    _estimates: ClassVar[tuple[str, ...]] = ()  # public attributes that a saved model keeps
    # Set if the model was fitted on (X - origin) / unit, and is to speak in the units of X.
    _units: tuple[Floats, Floats] | None = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def summary(self) -> pd.DataFrame:
        """One row for each cluster: its size, its share of the rows, its columns and its rule."""
        check_is_fitted(self, "clusters_")
        n_rows = self.membership_.shape[0]
        return pd.DataFrame(
            [(c.size, c.size / n_rows, len(c.dims), c.columns, c._rule()) for c in self.clusters_],
            columns=["size", "share", "n_columns", "columns", "rule"],
        ).rename_axis("cluster")

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        title = f"<p><code>{html.escape(repr(self))}</code></p>"
        if not hasattr(self, "clusters_"):
            return title
        with pd.option_context("display.max_colwidth", 400):
            table = (
                self.summary()
                .drop(columns="columns")
                .to_html(max_rows=40, float_format="{:.3f}".format)
            )
        return f'<div class="tex2jax_ignore mathjax_ignore">{title}{table}</div>'

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return {"text/plain": repr(self), "text/html": self._repr_html_()}

    def _saved(self) -> dict[str, Any]:
        """The model as JSON values and arrays. Keys are part of the format: see docs/format.md."""
        check_is_fitted(self, "clusters_")
        arguments = {
            k: np.asarray(v).tolist() for k, v in self.get_params().items() if k != "backend"
        }
        if not isinstance(arguments["random_state"], int):
            arguments["random_state"] = None
        names = getattr(self, "feature_names_in_", None)
        return {
            "arguments": arguments,
            "backend": self.backend_,
            "n_columns": self.n_features_in_,
            "column_names": None if names is None else names.tolist(),
            "units": self._units,
            "labels": to_host(self.labels_),
            "clusters": [cluster._saved() for cluster in self.clusters_],
            "estimates": {name: getattr(self, f"{name}_") for name in self._estimates},
            "predictor": self._predictor(),
        }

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
        self._units = saved["units"] and tuple(saved["units"])
        for name in self._estimates:
            setattr(self, f"{name}_", saved["estimates"][name])
        self._set_predictor(saved["predictor"])

    def _predictor(self) -> dict[str, Any]:
        """What ``predict`` needs, for ``_saved``."""
        raise NotImplementedError

    def _set_predictor(self, saved: dict[str, Any]) -> None:
        raise NotImplementedError

    def _set_units(self, origin: Floats, unit: Floats) -> None:
        self._units = origin, unit
        self.clusters_ = [cluster._in_units(origin, unit) for cluster in self.clusters_]

    def _own_columns(self, X: Any) -> Any:
        """From a DataFrame that has all the fitted columns, those, in their order."""
        names = list(getattr(self, "feature_names_in_", ()))
        return X[names] if names and isinstance(X, pd.DataFrame) and set(names) <= set(X) else X

    def _check_arguments(self) -> None:
        """Refuse wrong arguments, before any data is touched."""

    def _needs_like_units(self) -> bool:
        """Whether one distance has to suit all columns."""
        return False

    def _cpu_seconds(self, n_rows: int, n_columns: int) -> float:
        """Roughly how long one core would spend in kernels that a GPU can take over."""
        return 0.0

    @contextmanager
    def _open(self, X: Any, *, fitting: bool) -> Iterator[Table]:
        """Check ``X`` and hand it to a back end."""
        if not fitting:
            check_is_fitted(self, "clusters_")
        values = self._numbers(X if fitting else self._own_columns(X), fitting)
        if self._units is not None and not fitting:
            with device_of(values):
                values = (values - beside(self._units[0], values)) / beside(self._units[1], values)
        work = self._cpu_seconds(*values.shape) if fitting else 0.0
        table = open_table(values, self.backend, self.n_jobs, work)
        # The host's matrices are small, and idle BLAS threads spin on the cores that kernels need.
        with table.in_use(), _thread_pools().limit(limits=1, user_api="blas"):
            if (place := table.find_infinity()) is not None:
                raise ValueError(
                    f"X holds infinity (inf) in row {place[0]}, column "
                    f'"{self._names([place[1]])[0]}". '
                    "Replace it with a finite number, or with NaN if it is missing."
                )
            yield table

    def _numbers(self, X: Any, fitting: bool) -> Array:
        """``X`` as a float32 or float64 matrix where it lives, copied only if it is neither."""
        if on_other_library(X):
            xp = array_namespace(X)
            if X.ndim != 2 or 0 in X.shape:
                raise ValueError(f"X must have rows and columns, but its shape is {X.shape}.")
            if xp.isdtype(X.dtype, "complex floating"):
                raise ValueError("X holds complex numbers. Give their parts a column each.")
            validate_data(self, X, reset=fitting, skip_check_array=True)
            with device_of(X):
                return X if X.dtype in (xp.float32, xp.float64) else xp.astype(X, xp.float64)
        if isinstance(X, pd.DataFrame):
            _refuse_text(X)
        elif isinstance(X, np.ma.MaskedArray):
            X = np.ma.filled(X if X.dtype.kind == "f" else X.astype(np.float64), np.nan)
        return validate_data(
            self, X, reset=fitting, dtype=[np.float64, np.float32], ensure_all_finite=False
        )

    def _names(self, dims: Sequence[int] | Ints) -> tuple[str, ...]:
        names = getattr(self, "feature_names_in_", None)
        return tuple(f"x{j}" if names is None else str(names[j]) for j in dims)

    def _publish(self, X: Any, clusters: Sequence[Cluster], labels: Ints, backend: str) -> None:
        self.clusters_ = list(clusters)
        self.labels_ = like_input(labels, X)
        self.membership_ = membership([c.rows for c in clusters], len(labels))
        self.backend_, self._units = backend, None


def like_input(labels: Ints, X: Any) -> Array:
    """Host labels, in the array library of ``X`` and on its device."""
    if on_other_library(X):
        return array_namespace(X).asarray(labels, device=device(X))
    return labels


def first_holder(members: Sequence[Ints], n_rows: int) -> Ints:
    """For each row, the first of the clusters that holds it, or -1."""
    labels = np.full(n_rows, -1, dtype=np.int64)
    for number in reversed(range(len(members))):
        labels[members[number]] = number
    return labels


def membership(members: Sequence[Ints], n_rows: int) -> sparse.csc_array:
    """The boolean matrix of rows by clusters."""
    starts = np.cumsum([0, *map(len, members)])
    starts = starts.astype(np.int32 if max(starts[-1], n_rows) < 2**31 else np.int64)
    rows = np.concatenate([starts[:0], *members], dtype=starts.dtype)
    by_cluster = (np.ones(len(rows), dtype=bool), rows, starts)
    return sparse.csc_array(by_cluster, shape=(n_rows, len(members)))


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def on_other_library(X: Any) -> bool:
    """Whether ``X`` is an array of a library other than NumPy."""
    return hasattr(X, "__dlpack__") and not isinstance(X, np.ndarray) and is_array_api_obj(X)


def _refuse_text(frame: pd.DataFrame) -> None:
    for name, column in frame.items():
        if pd.api.types.is_numeric_dtype(column):
            continue
        try:
            if column.dtype.kind in "mM":
                raise TypeError("times have no one unit")
            column.astype(np.float64)
        except (TypeError, ValueError):
            raise ValueError(
                f'Column "{name}" holds {column.dtype} values, not numbers. '
                f"Convert it, or leave it out with X.drop(columns={name!r})."
            ) from None
