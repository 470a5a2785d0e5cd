"""SEPC and STATPC on real labelled tables, beside KMeans told the number of classes."""

from functools import partial

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score
from sklearn.preprocessing import scale

from benchmarks.data import DATA, NO_DATA, labelled
from benchmarks.harness import Bench, fit
from benchmarks.timing import once
from gpusub import SEPC, STATPC


def with_shuffled(X: np.ndarray, seed: int) -> np.ndarray:
    """A table among 100 shuffled copies of its own columns."""
    rng = np.random.default_rng(seed)
    return np.c_[X, rng.permuted(X[:, np.arange(100) % X.shape[1]], axis=0)]


def k_means(X: np.ndarray, k: int, seed: int) -> np.ndarray:
    """The peer: ten starts on standardised columns, with the mean for a missing cell."""
    return KMeans(k, n_init=10, random_state=seed).fit_predict(np.nan_to_num(scale(X)))


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    if not DATA.is_dir():
        return bench.skip("the labelled tables", NO_DATA)
    names = bench.size(sorted(p.stem for p in (DATA / "labelled").glob("*.csv")), ["wine"])
    fit(SEPC(), labelled("labelled/iris.csv")[0])  # compiles
    tables = {name: _figures(*labelled(f"labelled/{name}.csv"), bench.size(5, 2)) for name in names}
    for name, own in tables.items():
        note = "KMeans {KMeans:.2f}, told k {told:.2f}, {clusters:.0f} clusters".format(
            **own.mean()
        )
        bench.report(f"{name}: AMI", own["SEPC"].mean(), note=note)
    every = pd.concat(tables.values())
    mean = every.mean()
    bench.report("KMeans: AMI", mean["KMeans"])
    bench.report("SEPC: AMI", mean["SEPC"], at_least=mean["KMeans"] + 0.02)
    bench.report("SEPC, told k: AMI", mean["told"], at_least=mean["KMeans"] + 0.02)
    bench.check("SEPC, told k: fits with another number", every["wrong k"].sum(), at_most=0)
    bench.report("STATPC: AMI", mean["STATPC"], at_least=mean["KMeans"] - 0.05)
    bench.report("KMeans, 100 shuffled columns: AMI", mean["wide KMeans"])
    bench.report(
        "SEPC, 100 shuffled columns: AMI", mean["wide"], at_least=mean["wide KMeans"] + 0.1
    )
    bench.report("SEPC: ARI of two seeds", mean["agreement"], at_least=0.85)
    return bench.report("SEPC: slowest fit", every["seconds"].max(), "s", at_most=10)


def _figures(X: np.ndarray, y: np.ndarray, n_seeds: int) -> pd.DataFrame:
    rows, k, before = [], len(set(y)), None
    for seed in range(n_seeds):
        model, wide = SEPC(random_state=seed), with_shuffled(X, seed)
        told = SEPC(n_clusters=k, assign_outliers=True, random_state=seed)
        fits = {
            "SEPC": (model, X),
            "told": (told, X),
            "wide": (model, wide),
            "STATPC": (STATPC(random_state=seed), X),
        }
        runs = {name: once(partial(fit, *each)) for name, each in fits.items()}
        labels = {name: run.result.labels_ for name, run in runs.items()}
        labels |= {"KMeans": k_means(X, k, seed), "wide KMeans": k_means(wide, k, seed)}
        rows.append(
            {name: adjusted_mutual_info_score(y, own) for name, own in labels.items()}
            | {
                "wrong k": len(set(labels["told"])) != k,
                "clusters": labels["SEPC"].max() + 1,
                "seconds": max(run.median for run in runs.values()),
                "agreement": np.nan
                if before is None
                else adjusted_rand_score(before, labels["SEPC"]),
            }
        )
        before = labels["SEPC"]
    return pd.DataFrame(rows)
