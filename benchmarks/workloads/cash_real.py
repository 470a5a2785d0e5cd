"""CASH on points that were tracked or matched between images."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness.bench import Bench, fit
from benchmarks.harness.timing import once
from benchmarks.tables.public import DATA, NO_DATA
from gpusub import CASH
from gpusub.metrics import matched_accuracy

# The files, and the most rows misplaced with no argument and with n_clusters.
SETS = {
    "Hopkins 155": ("hopkins155/*.npz", 8, 3),
    "AdelaideRMF, motions": ("adelaide/motions_*.csv", 5.3, 3),
    "AdelaideRMF, planes": ("adelaide/planes_*.csv", 20, 13),
}


def scene(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Points and their classes."""
    if path.suffix == ".npz":
        with np.load(path) as file:
            return file["X"], file["y"]
    frame = pd.read_csv(path)
    return frame.drop(columns="class").to_numpy(), frame["class"].to_numpy()


def worst_miss(X: np.ndarray, clusters: list) -> float:
    """The greatest miss of an equation on its rows, over its miss with their columns shuffled."""
    ratios = [0.0]
    for c in clusters:
        own, equations = X[np.ix_(c.rows, c.dims)].astype(float), c.coefficients[:, c.dims]
        miss = np.sqrt(((own @ equations.T - c.constants) ** 2).mean(axis=0))
        ratios += list(miss / (np.sqrt(equations**2 @ own.var(axis=0)) + 1e-9))
    return max(ratios)


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    if not DATA.is_dir():
        return bench.skip("Hopkins 155 and AdelaideRMF", NO_DATA)
    for name, (pattern, free, told) in SETS.items():
        rows = []
        for path in sorted((DATA / "flats").glob(pattern))[: bench.size(None, 1)]:
            X, y = scene(path)
            for seed in range(bench.size(3, 1)):
                models = (
                    CASH(random_state=seed),
                    CASH(n_clusters=len(set(y) - {-1}), random_state=seed),
                )
                runs = [once(partial(fit, model, X)) for model in models]
                wrong = [100 * (1 - matched_accuracy(y, run.result.labels_)) for run in runs]
                rows.append([*wrong, runs[0].median, worst_miss(X, runs[0].result.clusters_)])
        figures = np.array(rows)
        bench.report(f"{name}: misplaced", figures[:, 0].mean(), "%", at_most=free)
        bench.report(f"{name}: misplaced, told k", figures[:, 1].mean(), "%", at_most=told)
        bench.report(f"{name}: slowest fit, warm", figures[1:, 2].max(initial=0), "s", at_most=1)
        bench.report(f"{name}: worst miss over shuffled", figures[:, 3].max(), at_most=1 / 3)
    return None
