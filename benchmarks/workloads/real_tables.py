"""SEPC and STATPC on real labelled tables, beside what a user would run instead: the same job."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise, product

import numpy as np
import pandas as pd
from sklearn.cluster import HDBSCAN, KMeans
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score
from sklearn.mixture import GaussianMixture
from sklearn.preprocessing import StandardScaler

from benchmarks.harness.bench import SAME_JOB, Bench, fit
from benchmarks.harness.timing import once
from benchmarks.tables.public import DATA, NO_DATA, labelled
from gpusub import SEPC, STATPC


def with_shuffled(X: np.ndarray, seed: int) -> np.ndarray:
    """A table among 100 shuffled copies of its own columns."""
    rng = np.random.default_rng(seed)
    return np.c_[X, rng.permuted(X[:, np.arange(100) % X.shape[1]], axis=0)]


def k_means(X: np.ndarray, k: int, seed: int) -> np.ndarray:
    """The main peer: ten starts on standardised columns, with the mean for a missing cell."""
    return KMeans(k, n_init=10, random_state=seed).fit_predict(_standard(X))


def _standard(X: np.ndarray) -> np.ndarray:
    return np.nan_to_num(StandardScaler().fit_transform(X))


# Each takes a table, its number of classes and a seed.
METHODS: dict[str, Callable[[np.ndarray, int, int], np.ndarray]] = {
    "SEPC": lambda X, k, seed: fit(SEPC(random_state=seed), X).labels_,
    "SEPC, told k": lambda X, k, seed: (
        fit(SEPC(n_clusters=k, assign_outliers=True, random_state=seed), X).labels_
    ),
    "STATPC": lambda X, k, seed: fit(STATPC(random_state=seed), X).labels_,
    "KMeans": k_means,
    "GaussianMixture": lambda X, k, seed: GaussianMixture(k, random_state=seed).fit_predict(
        _standard(X)
    ),
    "diagonal GaussianMixture": lambda X, k, seed: GaussianMixture(
        k, covariance_type="diag", random_state=seed
    ).fit_predict(_standard(X)),
    "HDBSCAN": lambda X, k, seed: HDBSCAN(max(5, len(X) // 100), copy=True).fit_predict(
        _standard(X)
    ),
}
_ABOVE_KMEANS = {
    ("as they are", "SEPC"): 0.02,
    ("as they are", "SEPC, told k"): 0.02,
    ("as they are", "STATPC"): -0.05,
    ("among 100 shuffled columns", "SEPC"): 0.1,
}


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    if not DATA.is_dir():
        return bench.skip("the labelled tables", NO_DATA)
    names = bench.size(sorted(p.stem for p in (DATA / "labelled").glob("*.csv")), ["wine"])
    fits = compare({name: labelled(f"labelled/{name}.csv") for name in names}, bench.size(5, 2))
    report(bench, fits, _ABOVE_KMEANS)
    plain = fits[(fits["columns"] == "as they are") & (fits["method"] == "SEPC")]
    agreement = [
        adjusted_rand_score(a, b)
        for _, own in plain.groupby("table")
        for a, b in pairwise(own["labels"])
    ]
    bench.report("SEPC: ARI of two seeds", np.mean(agreement), at_least=0.9)
    peer = fits[(fits["columns"] == "as they are") & (fits["method"] == "KMeans")]
    ratio = plain["seconds"].mean() / peer["seconds"].mean()
    bench.report("SEPC: time over KMeans's", ratio, "x", at_most=4, note=SAME_JOB)
    told = fits[fits["method"] == "SEPC, told k"]
    wrong = sum(len(set(labels)) != k for labels, k in zip(told["labels"], told["k"], strict=True))
    bench.check("SEPC, told k: fits with another number", wrong, at_most=0)
    ours = fits["method"].str.startswith(("SEPC", "STATPC"))
    return bench.report("our slowest fit", fits["seconds"][ours].max(), "s", at_most=10)


def compare(tables: dict[str, tuple[np.ndarray, np.ndarray]], n_seeds: int) -> pd.DataFrame:
    """A row for each fit of each method."""
    for method in METHODS.values():
        method(load_wine().data, 3, 0)  # compiles
    rows = []
    for (table, (X, y)), seed in product(tables.items(), range(n_seeds)):
        forms = {"as they are": X, "among 100 shuffled columns": with_shuffled(X, seed)}
        for (form, values), (name, method) in product(forms.items(), METHODS.items()):
            run = once(partial(method, values, k := len(set(y)), seed))
            score = adjusted_mutual_info_score(y, run.result)
            rows.append([table, form, name, k, run.result, score, run.median])
    return pd.DataFrame(
        rows, columns=["table", "columns", "method", "k", "labels", "AMI", "seconds"]
    )


def report(bench: Bench, fits: pd.DataFrame, above_kmeans: dict[tuple[str, str], float]) -> None:
    """Each table's scores, and each method's mean score and time."""
    for table, own in fits[fits["columns"] == "as they are"].groupby("table"):
        scores = own.groupby("method", sort=False)["AMI"].mean()
        note = ", ".join(f"{name} {score:.2f}" for name, score in scores.iloc[1:].items())
        bench.report(f"{table}: AMI of SEPC", scores["SEPC"], note=note)
    means = fits.groupby(["columns", "method"], sort=False)[["AMI", "seconds"]].mean()
    for (form, name), (score, seconds) in means.iterrows():
        peer, margin = means.loc[form, "KMeans"], above_kmeans.get((form, name))
        note = f"{seconds:.3g} s a fit; {seconds / peer['seconds']:.2g} times KMeans's, {SAME_JOB}"
        target = None if margin is None else peer["AMI"] + margin
        bench.report(f"{name}, {form}: AMI", score, at_least=target, note=note)
