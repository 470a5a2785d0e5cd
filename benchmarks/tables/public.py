"""The public tables that tests and benchmarks share. They are not part of the project."""

import os
from pathlib import Path

import numpy as np

import gpusub

DATA = Path(os.environ.get("GPUSUB_DATA", Path(__file__).parents[3] / "shared" / "data"))
NO_DATA = "the public tables are not in ../shared/data, or where GPUSUB_DATA points"


def labelled(name: str) -> tuple[np.ndarray, np.ndarray]:
    """A table whose last column is its class."""
    frame = gpusub.read_table(DATA / name)
    return frame.iloc[:, :-1].to_numpy(), frame.iloc[:, -1].astype(str).to_numpy()


def stored(name: str) -> tuple[np.ndarray, np.ndarray]:
    """A table in an ``.npz`` file, as floats of 32 bits or more, with its classes."""
    with np.load(DATA / name) as file:
        X = file["X"]
        return X.astype(np.promote_types(X.dtype, np.float32)), file["y"].astype(np.int64)


def f1_scores(classes: np.ndarray, clusters: list[np.ndarray]) -> list[float]:
    """For each class but the noise, the F1 of the cluster (a list of rows) that suits it best."""
    scores = []
    for name in np.unique(classes):
        if str(name).lower() not in ("-1", "noise"):
            true = classes == name
            each = [2 * true[rows].sum() / (len(rows) + true.sum()) for rows in clusters]
            scores.append(max(each, default=0.0))
    return scores


def opensubspace(name: str) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]]]:
    """An OpenSubspace table, with its true clusters as rows and columns."""
    X, _ = labelled(f"opensubspace/{name}.arff")
    return X, [
        (c.rows, c.dims) for c in gpusub.metrics.read_true(DATA / f"opensubspace/{name}.true")
    ]
