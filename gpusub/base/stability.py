"""Bootstrap stability of clusters."""

import os
import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from gpusub.backends import device_of, on_other_library
from gpusub.backends.portable.matrix import Matrix
from gpusub.backends.types import Floats, Ints
from gpusub.base.checks import check_count, make_rng
from gpusub.base.estimator import membership
from gpusub.base.frames import is_dask
from gpusub.tables.reader import RowReader
from gpusub.tables.units import frame_in_units


def stability(model: Any, X: Any, n_resamples: int = 10, random_state: Any = 0) -> Floats:
    """Return each cluster's mean best Jaccard index in fits to resampled rows (Hennig 2007).

    Above about 0.75 a cluster is stable, and below 0.5 it has dissolved. Each resample has the
    distinct rows of a bootstrap draw, which are about 63% of all.

    Parameters
    ----------
    model : a fitted estimator of gpusub
    X : array or DataFrame
        The table that it was fitted on.
    n_resamples : int
        The number of new fits.
    random_state : int, optional

    Examples
    --------
    >>> import gpusub
    >>> X, _, _ = gpusub.datasets.make_statpc(1000, n_dims=8, random_state=0)
    >>> bool(stability(gpusub.SEPC(random_state=0).fit(X), X, 2).min() > 0.9)
    True
    """
    check_is_fitted(model, "clusters_")
    check_count("n_resamples", n_resamples)
    if is_dask(X) or isinstance(X, str | os.PathLike):
        raise ValueError("Stability needs the table as an array or a DataFrame. Read it first.")
    X, n, rng = model._own_columns(X), model._n_rows, make_rng(random_state)
    if (given := np.shape(X)[0]) != n:
        raise ValueError(f"X must be the table that was fitted, of {n} rows, not {given}.")
    ours, scores = model.membership_.tocsr().astype(np.int64), []
    for _ in range(n_resamples if model.clusters_ else 0):
        rows, again = np.unique(rng.integers(n, size=n)), clone(model).set_params(verbose=False)
        for name in {"min_size", "min_samples"} & {k for k, v in model.get_params().items() if v}:
            again.set_params(**{name: max(round(getattr(model, name) * len(rows) / n), 2)})
        with warnings.catch_warnings(action="ignore"):  # The fit itself has given them.
            found = again.fit(_taken(model, X, rows)).clusters_
        theirs = membership([cluster._rows for cluster in found], len(rows)).astype(np.int64)
        both, sizes = (ours[rows].T @ theirs).toarray(), ours[rows].sum(axis=0)
        jaccard = both / (sizes[:, None] + theirs.sum(axis=0) - both).clip(min=1)
        scores.append(np.ma.masked_where(sizes == 0, jaccard.max(axis=1, initial=0)))
    return np.asarray(np.ma.stack(scores).mean(axis=0).filled(0) if scores else np.empty(0))


def _taken(model: Any, X: Any, rows: Ints) -> Any:
    """Return some rows of ``X``, in the units in which the model was fitted."""
    if on_other_library(X):
        with device_of(X):
            return Matrix(X).take(rows)
    if isinstance(X, RowReader):
        part = pd.DataFrame(X.read(rows))
        for j, levels in (X.levels or {}).items():
            part[j] = pd.Categorical(levels.values(part[j].to_numpy()))
    elif hasattr(X, "iloc"):
        part = X.iloc[rows]
    else:
        part = np.asanyarray(X, object if isinstance(X, list) else None)[rows]
    return part if model._units is None else frame_in_units(pd.DataFrame(part), model._units)
