"""Selection of the columns of a file that a method clusters."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gpusub.base.keys import kind_of
from gpusub.cli.messages import warn
from gpusub.io.reading import chosen_columns

JUDGED_ROWS = 4096  # the same first rows, whether a file is read whole or in blocks
_UNLIKE_UNITS = 100


def kinds_of(frame: pd.DataFrame) -> dict[str, str]:
    """Return the columns that are not measurements, each with its kind, such as "dates"."""
    head = frame.iloc[:JUDGED_ROWS]
    return {name: kind for name, own in head.items() if (kind := kind_of(str(name), own))}


def listed_kinds(kinds: dict[str, str]) -> str:
    """Format columns and their kinds as a list for a message."""
    return ", ".join(f'"{name}" ({kind})' for name, kind in kinds.items())


def category_names(frame: pd.DataFrame, file: str, given: Sequence[str]) -> list[str]:
    """Return the columns of ``--categories``, where ``all`` means text and booleans."""
    if list(given) == ["all"] and "all" not in frame:
        kinds = kinds_of(frame)
        return [j for j in frame if kinds.get(j) == "text" or frame[j].dtype.kind == "b"]
    return chosen_columns(file, frame, given, (), ())


def usable_numbers(
    frame: pd.DataFrame, file: str, *, chosen: bool, categories: Sequence[str] | None = None
) -> pd.DataFrame:
    """Return the numeric columns. Warn of the others, or raise if the user chose them.

    ``categories`` are kept too; it is None if the method takes none.
    """
    kinds = kinds_of(frame)
    left_out = {
        name: kind
        for name, kind in kinds.items()
        if not (chosen and frame[name].dtype.kind in "biuf") and name not in (categories or ())
    }
    has_text = categories is not None and "text" in left_out.values()
    advice = (
        " To use text as categories, list it in --categories, or say --categories all." * has_text
    )
    listed = listed_kinds(left_out)
    if len(left_out) == frame.shape[1]:
        raise ValueError(
            f"{file} has no column of numbers to cluster. Left out: {listed or 'all'}.{advice}"
        )
    if left_out and chosen:
        raise ValueError(
            f"{file}: this method needs numbers. Take {listed} out of --columns.{advice}"
        )
    if left_out:
        is_guess = any(frame[name].dtype.kind in "iuf" for name in left_out)
        warn(
            f"Left out: {listed}."
            + " To use such numbers, list them in --columns." * is_guess
            + advice
        )
    # As whole numbers, the keys that were asked for would be left out by the estimator.
    asked = [
        j for j in kinds if chosen and frame[j].dtype.kind in "iu" and j not in (categories or ())
    ]
    frame = frame.astype(dict.fromkeys(asked, float)) if asked else frame
    return frame.drop(columns=list(left_out)) if left_out else frame


def warn_of_unlike_units(frame: pd.DataFrame) -> None:
    """Warn if the columns' standard deviations differ too much for one distance to suit all."""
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
