"""From a file to a DataFrame, whatever its format."""

import os
from collections.abc import Sequence
from difflib import get_close_matches

import numpy as np
import pandas as pd

from gpusub.io.arff import is_arff, parse_arff
from gpusub.io.delimited import parse_delimited
from gpusub.io.numbers import with_numbers
from gpusub.io.source import Source


def read_table(
    path: str | os.PathLike[str],
    *,
    exclude: Sequence[str] = (),
    columns: Sequence[str] | None = None,
    text: Sequence[str] | bool = (),
    separator: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read delimited text, ARFF or ``.npy``, plain or gzipped. The content decides the format.

    Parameters
    ----------
    path : str or path
        ``"-"`` is standard input.
    exclude, columns : list of str
        Names of columns to leave out, or of the only ones to keep. Without a header, the columns
        are called ``x0``, ``x1`` and so on.
    text : list of str, or True
        Columns that may mix numbers and words; True for all.
    separator, decimal, header, encoding : optional
        Detected unless given.

    Raises
    ------
    ValueError
        If the file is damaged or ambiguous. The message names the place and the way out.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ",", not {decimal!r}.')
    source = Source(path)
    all_text, text = text is True, () if isinstance(text, bool) else text
    if source.is_npy:
        frame = _npy_frame(source)
        return frame[_chosen(source.name, frame, columns, exclude, text)]
    content = source.text(encoding)
    if is_arff(content):
        frame, line_of = parse_arff(source.name, content)
    else:
        frame, line_of = parse_delimited(source.name, content, separator, header, decimal)
    frame = frame[_chosen(source.name, frame, columns, exclude, text)]
    return with_numbers(source.name, frame, line_of, decimal, list(frame) if all_text else text)


def _chosen(
    name: str,
    frame: pd.DataFrame,
    columns: Sequence[str] | None,
    exclude: Sequence[str],
    text: Sequence[str],
) -> list[str]:
    if any(isinstance(names, str) for names in (columns, exclude, text)):
        raise ValueError("columns, exclude and text each take a list of names, not one string.")
    for column in [*(columns or ()), *exclude, *text]:
        if column not in frame.columns and column != frame.index.name:
            like = get_close_matches(column, frame.columns, n=3) or list(frame.columns[:12])
            raise ValueError(f'{name} has no column "{column}". It has: {", ".join(like)}.')
    wanted = frame.columns if columns is None else dict.fromkeys(columns)
    return [column for column in wanted if column not in exclude and column in frame.columns]


def _npy_frame(source: Source) -> pd.DataFrame:
    array = source.array()
    if array.dtype.names and array.ndim == 1:
        return pd.DataFrame(array)
    if array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(f"{source.name} has shape {array.shape}. Save it as rows by columns.")
    array = array.reshape(len(array), -1)
    array = np.asarray(array, dtype=array.dtype.newbyteorder("="))
    return pd.DataFrame(array, columns=[f"x{j}" for j in range(array.shape[1])], copy=False)
