"""Estimation of each column's origin and unit for ``--scale``."""

from typing import Any

import numpy as np
import pandas as pd

from gpusub.backends.portable.transfer import blocks
from gpusub.backends.types import Floats
from gpusub.tables.memory import MemoryBudget
from gpusub.tables.reader import RowReader, host_floats
from gpusub.tables.units import Units

_BITS = 30


def scaling(X: Any, kind: str, cofactor: float, memory: MemoryBudget) -> Units:
    """Return the units that scale each numeric column. Categories are left as they are.

    ``X`` is a DataFrame, Dask's included, or a stored table.
    """
    if isinstance(X, RowReader):
        is_number = ~np.isin(np.arange(X.shape[1]), list(X.levels or ()))
    else:
        is_number = np.array([each != "category" for each in X.dtypes])
    origin, unit = np.zeros(len(is_number)), np.ones(len(is_number))
    if kind == "arcsinh":
        return Units(origin, np.where(is_number, cofactor, 1.0), is_number)
    if isinstance(X, RowReader):
        found = np.array(_measured(X, kind, memory))[:, is_number]
    elif is_number.any():
        found = np.array(_measured(X[list(X.columns[is_number])], kind, memory))
    if is_number.any():
        origin[is_number], unit[is_number] = found
    return Units(origin, unit)


def _measured(X: Any, kind: str, memory: MemoryBudget) -> tuple[Floats, Floats]:
    """Return each column's origin and unit for min-max or standard scaling.

    Infinite values are ignored here, since the fit refuses them with their place.
    """
    count, least, greatest, mean, squares = np.stack(_of_parts(X, memory), axis=1)
    low = np.nan_to_num(np.fmin.reduce(least))
    if kind == "minmax":
        origin, unit = low, np.fmax.reduce(greatest) - low
    else:
        total, mean = count.sum(axis=0).clip(min=1), np.nan_to_num(least - low + mean)
        middle = (count * mean).sum(axis=0) / total
        unit = np.sqrt((squares + count * (mean - middle) ** 2).sum(axis=0) / total)
        # The last bits of a sum depend on where the blocks end, and the clusters must not.
        step = 2.0 ** (np.frexp(unit)[1] - _BITS)
        origin, unit = low + np.rint(middle / step) * step, np.rint(unit / step) * step
    return origin, np.where(unit > 0, unit, 1)


def _of_parts(X: Any, memory: MemoryBudget) -> list[Floats]:
    if not isinstance(X, RowReader | pd.DataFrame):
        from gpusub.tables.dask.gathering import of_each_partition

        return of_each_partition(_moments, X)
    stored = X if isinstance(X, RowReader) else RowReader(X, np.float64)
    n, d = stored.shape
    return [_moments(stored.read(at)) for at in blocks(n, 8 * d, min(memory.block, 1 << 24))]


def _moments(part: Any) -> Floats:
    """Return each column's count, minimum, maximum, mean less the minimum, and sum of squares.

    The squares are those of the deviations from the mean.
    """
    values = host_floats(part, np.float64)
    known = np.isfinite(values)
    least, greatest = (f.reduce(values, where=known, initial=np.nan) for f in (np.fmin, np.fmax))
    count = known.sum(axis=0)
    mean = (values - least).sum(axis=0, where=known) / count.clip(min=1)
    squares = ((values - least - mean) ** 2).sum(axis=0, where=known)
    return np.stack([count, least, greatest, mean, squares])
