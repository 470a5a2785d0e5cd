"""Detection of identifier and date columns, even if they are stored as numbers."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

_KEYS = {"id", "ids", "uid", "uuid", "guid", "zip", "zipcode", "postcode", "plz"}
# These also end the names of measurements, so such a column must have no value twice.
_MAYBE_KEYS = {"index", "idx", "key", "no", "nr", "number", "num", "code", "serial", "sku", "#"}
_NOT_KEYS = ("acid", "lipid", "fluid", "liquid", "solid", "paid", "grid", "humid", "oid", "bid")
_DATES = re.compile(
    r".*(?<!candi)(?<!vali)(?<!man)(?<!^up)dates?|date(time|of\w+)?|.*datum|fecha|dato|dob|birthday"
    r"|timestamp"
)
_ALONE = {"day", "month", "week", "period", "dt", "data", "created", "updated", "jour"}
_SERIAL_DAYS = 1_000, 80_000  # 1902 to 2119, as spreadsheets count
_LIKELY_DAYS = 20_000  # 1954


def kind_of(name: str, column: pd.Series) -> str | None:
    """Return "dates", "text" or "an identifier" for such a column, or None for a measurement.

    A column's first rows are enough to tell.
    """
    if column.dtype.kind not in "biuf":
        return "dates" if column.dtype.kind in "mM" else "text"
    words = re.findall(r"[^\W\d_]+|#", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    if not words or column.dtype.kind == "b":
        return None
    is_dated = any(map(_DATES.fullmatch, words)) or (len(words) == 1 and words[0] in _ALONE)
    is_dated |= words[0] in ("created", "updated") and words[-1] in ("at", "on")
    is_key = words[-1] in _KEYS or (words[0] == "id" and len(words) > 1)
    may_be_key = words[-1] in _MAYBE_KEYS or words in (["row"], ["unnamed"])  # pandas' "Unnamed: 0"
    may_be_key |= words[-1].endswith("id") and not words[-1].endswith(_NOT_KEYS)
    if not (is_dated or is_key or may_be_key) or len(known := column.dropna().to_numpy()) == 0:
        return None
    if is_dated and _are_dates(known, sure="date" in words):
        return "dates"
    is_whole = np.isfinite(known).all() and (known % 1 == 0).all()
    if is_whole and (is_key or (may_be_key and len(np.unique(known)) == len(known))):
        return "an identifier"
    return None


def without_keys(X: Any, model: Any) -> Any:
    """Leave a DataFrame's dates and row numbers out of a fit, with a warning.

    Row numbers stay if the model's arguments count columns, or if they are its target.
    """
    if not isinstance(X, pd.DataFrame) or not all(isinstance(name, str) for name in X):
        return X
    target, width = getattr(model, "target", None), getattr(model, "width", None)
    by_name = isinstance(target, str | None) and (width is None or np.isscalar(width))
    found = {}
    for name, kind in X.dtypes.items():
        if kind.kind in "mM" or (kind == "O" and infer_dtype(X[name]) in ("date", "datetime")):
            found[name] = "dates"
        may_go = kind.kind in "iu" and by_name and name != target
        if may_go and kind_of(name, X[name]) == "an identifier" and X[name].is_unique:
            found[name] = "row numbers"
    if not 0 < len(found) < X.shape[1]:
        return X
    listed = ", ".join(f'"{name}" ({kind})' for name, kind in found.items())
    warnings.warn(f"Left out: {listed}. To use such a column, convert it to floats.", stacklevel=5)
    return X.drop(columns=list(found))


def _are_dates(values: np.ndarray, *, sure: bool) -> bool:
    """Return whether numbers look like spreadsheet serial dates, or like 20240131."""
    low, high = values.min(), values.max()
    if low > 19_000_000 and high < 22_000_000:
        return bool(((values % 100 <= 31) & (values // 100 % 100 <= 12)).all())
    first = _SERIAL_DAYS[0] if sure else _LIKELY_DAYS
    return bool(first <= low and 3000 < high <= _SERIAL_DAYS[1])
