"""Numbers as people write them: decimal commas, thousands separators, spellings of missing."""

import re
from collections.abc import Callable, Sequence

import pandas as pd

MISSING = (
    *("", "?", "-", "--", ".", "–", "—"),
    *("na", "n/a", "n.a.", "nan", "null", "none", "missing", "#n/a", "<na>", "\\n"),
)
_SPACES = "[ \u00a0\u202f\u2009'\u2019]"
_CURRENCY = "[$€£¥%]"


def _pattern(point: str, group: str) -> str:
    whole = (
        rf"(?:\d+|[1-9]\d{{0,2}}(?:(?:{group}|{_SPACES})\d{{2,3}})*(?:{group}|{_SPACES})\d{{3}})"
    )
    return rf"[+-]?(?:(?:{whole}(?:{point}\d*)?|{point}\d+)(?:e[+-]?\d+)?|inf|infinity)"


_PATTERNS = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}
_ANY_NUMBER = re.compile("|".join(_PATTERNS.values()), re.ASCII)
_UNIT = rf"^([+-]?){_CURRENCY}[ {chr(0xA0)}]?|[ {chr(0xA0)}]?{_CURRENCY}$"


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    plain = re.sub(_UNIT, r"\1", cell.strip().lower().replace("−", "-"))
    return _ANY_NUMBER.fullmatch(plain) is not None


def with_numbers(
    name: str,
    frame: pd.DataFrame,
    line_of: Callable[[int], int],
    decimal: str | None,
    text: Sequence[str],
) -> pd.DataFrame:
    """Convert each text column that is mostly numbers; a cell in it that is not is an error."""
    frame = frame.copy(deep=False)
    numeric: dict[str, pd.Series] = {}
    fits: dict[str, dict[str, pd.Series]] = {}
    for column in frame.columns:
        if frame[column].dtype.kind in "biufmM" or frame[column].dtype == "category":
            continue
        cells = frame[column].astype("string").str.strip()
        frame[column] = cells.mask(cells == "").astype("str").where(cells.fillna("") != "")
        plain = cells.str.lower().str.replace("−", "-")
        plain = plain[plain.notna() & ~plain.isin(MISSING)].str.replace(_UNIT, r"\1", regex=True)
        fit = {mark: plain.str.fullmatch(pattern) for mark, pattern in _PATTERNS.items()}
        either = fit["."] | fit[","]
        if either.all() or (column not in text and either.mean() >= 0.5):
            numeric[column], fits[column] = plain, fit

    def refuse(column: str, wrong: pd.Series, problem: str) -> ValueError:
        row = frame.index.get_loc(wrong.idxmax())
        cell = frame[column].iloc[row]
        return ValueError(f'{name}, line {line_of(row)}, column "{column}": "{cell}" {problem}')

    votes = {mark: sum(int(fit[mark].sum()) for fit in fits.values()) for mark in _PATTERNS}
    # Columns that were read as floats already have shown the file's mark.
    points_seen = any((frame[c] % 1 > 0).any() for c in frame if frame[c].dtype.kind == "f")
    mark = decimal or ("," if votes[","] > votes["."] else ".")
    for column, plain in numeric.items():
        if not fits[column][mark].all():
            problem = (
                f"is not a number. Correct it, or leave the column out with --exclude {column}."
            )
            raise refuse(column, ~fits[column][mark], problem)
        commas = plain.str.contains(",")
        if decimal is None and votes[","] == votes["."] and not points_seen and commas.any():
            problem = (
                'has a comma for either decimals or thousands. Say --decimal "," or --decimal ".".'
            )
            raise refuse(column, commas, problem)
        plain = plain.str.replace(f"{_SPACES}|[{',' if mark == '.' else '.'}]", "", regex=True)
        frame[column] = plain.str.replace(",", ".").astype(float)
    return frame
