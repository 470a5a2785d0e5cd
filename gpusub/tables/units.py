"""The transform of a table's columns to the scale on which it is fitted."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from array_api_compat import array_namespace

from gpusub.backends import device_of
from gpusub.backends.portable.transfer import asarray_like
from gpusub.backends.types import Array, Bools, Floats


class Units(NamedTuple):
    """The transform ``(x - origin) / unit``, or its arcsinh. The fields are saved in models."""

    origin: Floats
    unit: Floats
    is_arcsinh: Bools | None = None

    def only(self, dims: Any) -> "Units":
        """Return the transform of the columns ``dims``."""
        bent = None if self.is_arcsinh is None else self.is_arcsinh[dims]
        return Units(self.origin[dims], self.unit[dims], bent)


def in_units(values: Array, units: Units | None) -> Array:
    """Transform rows to the fitted scale, in float64, or leave them as is without ``units``."""
    if units is None:
        return values
    with device_of(values):
        values = (values - asarray_like(units.origin, values)) / asarray_like(units.unit, values)
        if units.is_arcsinh is None:
            return values
        xp = array_namespace(values)
        return xp.where(asarray_like(units.is_arcsinh, values), xp.asinh(values), values)


def from_units(values: Floats, units: Units | None, dims: Any) -> Floats:
    """Transform values of the columns ``dims`` back to the table's own scale."""
    if units is None:
        return values
    origin, unit, is_arcsinh = units.only(dims)
    if is_arcsinh is not None:
        values = np.where(is_arcsinh, np.sinh(values), values)
    return np.asarray(origin + unit * values)


def frame_in_units(frame: pd.DataFrame, units: Units) -> pd.DataFrame:
    """Transform a frame's numeric columns to the fitted scale, leaving categories as they are."""
    at = np.flatnonzero([kind.kind != "O" for kind in frame.dtypes])
    numbers = frame.iloc[:, at].astype(float)
    scaled = pd.DataFrame(
        in_units(numbers.to_numpy(), units.only(at)), frame.index, numbers.columns, copy=False
    )
    return (
        scaled
        if len(at) == frame.shape[1]
        else pd.concat([scaled, frame.drop(columns=numbers.columns)], axis=1)[frame.columns]
    )
