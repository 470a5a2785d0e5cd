"""Which columns of a file a method gets."""

import warnings

import numpy as np
import pandas as pd

from gpusub.cli.messages import warn
from gpusub.io.keys import kind_of

JUDGED_ROWS = 4096  # the same first rows, whether a file is read whole or in blocks
_UNLIKE_UNITS = 100


def kinds_of(frame: pd.DataFrame) -> dict[str, str]:
    """The columns that are no measurements, each with what it is."""
    head = frame.iloc[:JUDGED_ROWS]
    return {name: kind for name, own in head.items() if (kind := kind_of(str(name), own))}


def usable_numbers(frame: pd.DataFrame, file: str, *, chosen: bool) -> pd.DataFrame:
    """The columns of numbers. Others are left out and named, or an error if they were chosen."""
    left_out = {
        name: kind
        for name, kind in kinds_of(frame).items()
        if not (chosen and frame[name].dtype.kind in "biuf")
    }
    listed = ", ".join(f'"{name}" ({kind})' for name, kind in left_out.items())
    if len(left_out) == frame.shape[1]:
        raise ValueError(
            f"{file} has no column of numbers to cluster. Left out: {listed or 'all'}."
        )
    if left_out and chosen:
        raise ValueError(f"{file}: this method needs numbers. Take {listed} out of --columns.")
    if left_out:
        is_guess = any(frame[name].dtype.kind in "iuf" for name in left_out)
        warn(f"Left out: {listed}." + " To use such numbers, list them in --columns." * is_guess)
    return frame.drop(columns=list(left_out)) if left_out else frame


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
