"""The writer of ``samples.csv``, which counts each sample's rows in each cluster."""

from collections import defaultdict
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from gpusub.backends.types import Ints
from gpusub.io.row_file import RowKeys, as_text, write_header
from gpusub.tables.names import unique_names


def count_samples(
    keys: RowKeys, column: str, title: str, labels: Ints, names: Sequence[str | None]
) -> pd.DataFrame:
    """Cross-tabulate a key column's values, in their first order, with the clusters and none."""
    width, start = len(names) + 1, 0
    counts: dict[str, Ints] = defaultdict(lambda: np.zeros(width, np.int64))
    for part in keys.spelled([column]):
        cells = part[0].combine_chunks().dictionary_encode(null_encoding="encode")
        places = cells.indices.to_numpy().astype(np.int64) * width
        places += labels[start : (start := start + len(part))] % width
        found = np.bincount(places, minlength=len(cells.dictionary) * width).reshape(-1, width)
        for value, row in zip(cells.dictionary.to_pylist(), found, strict=True):
            counts[(value or "").strip() or "(missing)"] += row
    header = [name or f"cluster {number}" for number, name in enumerate(names)]
    title, none, *header = unique_names([title, "none", *header])
    return pd.DataFrame(list(counts.values()), pd.Index(counts, name=title), [*header, none])


def write_samples(counts: pd.DataFrame, file: BinaryIO) -> None:
    """Write the counts as CSV, with names that a spreadsheet does not run as formulas."""
    write_header(header := [counts.index.name, *counts], file)
    table = pa.table([as_text(pa.array(counts.index)), *counts.to_numpy().T], header)
    csv.write_csv(table, file, csv.WriteOptions(include_header=False))
