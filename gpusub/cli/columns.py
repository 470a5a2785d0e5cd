"""Which columns of a file a method gets."""

import re
import warnings

import numpy as np
import pandas as pd

from gpusub.cli.messages import warn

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


def _is_identifier(name: str, column: pd.Series) -> bool:
    if not _IDENTIFIER.fullmatch(name):
        return False
    return bool(column.is_unique and (column % 1 == 0).all())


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
