"""Reading a large CSV file, beside ``pandas.read_csv``."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

import gpusub
from benchmarks.harness.bench import SAME_JOB, Bench
from benchmarks.harness.memory import peak_own_bytes

_FORMS = {"plain": {}, "missing cells": {}, "decimal commas": {"sep": ";", "decimal": ","}}


def run(bench: Bench) -> None:
    """100 MB in each form. pandas is told the form, and we are not."""
    rng = np.random.default_rng(0)
    X = rng.normal(50, 20, (bench.size(630_000, 5_000), 20)).round(4)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for form, options in _FORMS.items():
            cells = np.where(rng.random(X.shape) < 0.02 * (form == "missing cells"), np.nan, X)
            _write(cells, path, **options)
            ours = bench.warm(partial(gpusub.read_table, path), 3)
            theirs = bench.warm(partial(pd.read_csv, path, **options), 3)
            wrong = ~np.isclose(ours.result.to_numpy(), cells, rtol=0, atol=0, equal_nan=True)
            bench.check(f"{form}: cells misread", wrong.sum(), at_most=0)
            bench.seconds(f"{form}: read_table", ours, note=f"{path.stat().st_size / 1e6:.0f} MB")
            bench.seconds(f"{form}: pandas", theirs)
            bench.report(
                f"{form}: time ratio", ours.median / theirs.median, "x", at_most=1.5, note=SAME_JOB
            )
            if sys.platform == "linux" and not bench.quick:
                more = _peak(f"read_table({str(path)!r})") - _peak("")
                bench.report(f"{form}: memory ratio", more / path.stat().st_size, "x", at_most=4)


def _write(cells: np.ndarray, path: Path, sep: str = ",", decimal: str = ".") -> None:
    table = pa.table({f"c{j}": pa.array(own, from_pandas=True) for j, own in enumerate(cells.T)})
    csv.write_csv(table, path, csv.WriteOptions(delimiter=sep))
    path.write_bytes(path.read_bytes().replace(b".", decimal.encode()))


def _peak(statement: str) -> int:
    return peak_own_bytes([sys.executable, "-c", f"from gpusub import read_table; {statement}"])
