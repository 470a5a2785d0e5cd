"""Which columns of a file a method gets, and in what units."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import get_tags

from gpusub._types import Floats
from gpusub.cli.messages import warn
from gpusub.io import read_table

_IDENTIFIER = re.compile(r"(.*[ _.])?(id|index)|id[ _.].*|row|no\.?|#", re.IGNORECASE)
_UNLIKE_UNITS = 100


def usable_numbers(frame: pd.DataFrame, file: str, *, chosen: bool) -> pd.DataFrame:
    """The columns of numbers. Others are left out and named, or an error if they were chosen."""
    left_out = {}
    for name, column in frame.items():
        if column.dtype.kind not in "biuf":
            left_out[name] = "dates" if column.dtype.kind in "mM" else "text"
        elif not chosen and _is_identifier(str(name), column):
            left_out[name] = "an identifier"
    listed = ", ".join(f'"{name}" ({kind})' for name, kind in left_out.items())
    if len(left_out) == frame.shape[1]:
        raise ValueError(
            f"{file} has no column of numbers to cluster. Left out: {listed or 'all'}."
        )
    if left_out and chosen:
        raise ValueError(f"{file}: this method needs numbers. Take {listed} out of --columns.")
    if left_out:
        warn(f"Left out: {listed}.")
    return frame.drop(columns=list(left_out)) if left_out else frame


def for_model(model: Any, file: str, dialect: dict[str, Any]) -> Any:
    """The columns of a file that a model was fitted on: by name, if it has names."""
    categorical, names = (
        get_tags(model).input_tags.categorical,
        getattr(model, "feature_names_in_", None),
    )
    frame = read_table(
        file, columns=None if names is None else list(names), text=categorical, **dialect
    )
    if names is not None:
        return frame
    return (frame if categorical else usable_numbers(frame, file, chosen=False)).to_numpy()


def _is_identifier(name: str, column: pd.Series) -> bool:
    if not _IDENTIFIER.fullmatch(name):
        return False
    return bool(column.is_unique and (column % 1 == 0).all())


def scaling(frame: pd.DataFrame, kind: str) -> tuple[Floats, Floats]:
    """Each column's origin and unit under ``--scale``."""
    finite = frame.astype(float).replace([np.inf, -np.inf], np.nan)
    if kind == "minmax":
        origin, unit = finite.min(), finite.max() - finite.min()
    else:
        origin, unit = finite.mean(), finite.std(ddof=0)
    return origin.fillna(0).to_numpy(), unit.where(unit > 0, 1).to_numpy()


def warn_of_unlike_units(frame: pd.DataFrame) -> None:
    """One distance for all columns means little if their spreads differ greatly."""
    spread = (
        frame.iloc[:: 1 + len(frame) // 10_000]
        .astype(float)
        .replace([np.inf, -np.inf], np.nan)
        .std()
    )
    spread = spread[spread > 0]
    if spread.max() > _UNLIKE_UNITS * spread.min():
        warnings.warn(
            f'"{spread.idxmax()}" spreads {spread.max() / spread.min():,.0f} times as far as '
            f'"{spread.idxmin()}". If their units differ, use --scale minmax.',
            stacklevel=2,
        )
