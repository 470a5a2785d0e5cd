"""SEPC with no argument on large real tables, gene tables and a star field: the same job."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import gmean, hmean

from benchmarks.harness.bench import SAME_JOB, Bench, fit
from benchmarks.harness.class_scores import ami, best_node_f1, matched_f1
from benchmarks.harness.timing import once
from benchmarks.peers.cytometry import flowsom, leiden
from benchmarks.tables.public import DATA, NO_DATA, stored
from benchmarks.workloads.real_tables import k_means
from gpusub import SEPC

PEERS: dict[str, Callable[[np.ndarray, int, int], np.ndarray]] = {
    "KMeans": k_means,
    "FlowSOM": flowsom,
    "Leiden": leiden,
}
_LEIDEN_ROWS = 100_000  # On 930,000 it was unfinished after seven minutes.
_NONSENSE = 0.05  # AMI. A few far rows can take all of FlowSOM's clusters but one.
_TIMED_ROWS = 30_000
_SPEED_TARGETS = {"FlowSOM": 3, "Leiden": 10}
_SCORES = ["AMI", "F1"]


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    if not DATA.is_dir():
        return bench.skip("the large tables", NO_DATA)
    large = _compare(bench, "large", "cytof_samusik", list(PEERS))
    for score, target in (("AMI", 0.66), ("F1", 0.5), ("best-node F1", 0.65), ("rules' F1", 0.88)):
        bench.report(f"large tables: {score}", large.loc["SEPC", score].mean(), at_least=target)
    for peer in large.index.unique("method")[1:]:
        _against(bench, large.loc["SEPC"], large.loc[peer], peer)
    wide = _compare(bench, "wide", "pbmc", ["KMeans"]).groupby("method").mean()
    bench.report("wide tables: AMI", wide["AMI"]["SEPC"], at_least=wide["AMI"]["KMeans"])
    ratio = wide["seconds"]["SEPC"] / wide["seconds"]["KMeans"]
    bench.report("wide tables: time over KMeans's", ratio, "x", at_most=15, note=SAME_JOB)
    X, y = stored("stars/ngc2323.npz")
    models = (fit(SEPC(random_state=seed), X) for seed in range(bench.size(5, 1)))
    worst = min(_star_f1(y == 1, model.labels_) for model in models)
    return bench.check("the star cluster: F1 of the worst seed", worst, at_least=0.85)


def _compare(bench: Bench, folder: str, quick: str, peers: list[str]) -> pd.DataFrame:
    """By method and table, the means over the seeds."""
    names, rows = bench.size(sorted(p.stem for p in (DATA / folder).glob("*.npz")), [quick]), []
    for method in ["SEPC", *peers]:
        try:
            _measured(method, *stored("large/cytof_samusik.npz"), 0)  # compiles
        except ModuleNotFoundError as error:
            bench.skip(method, str(error))
            continue
        for name in names:
            X, y = stored(f"{folder}/{name}.npz")
            if method != "Leiden" or len(X) <= _LEIDEN_ROWS:
                each = [_measured(method, X, y, seed) for seed in range(bench.size(5, 1))]
                means = pd.DataFrame(each).mean()
                note = ", ".join(f"{key} {value:.3g}" for key, value in means.iloc[1:].items())
                bench.report(f"{name}, {method}: AMI", means["AMI"], note=note)
                rows.append({"method": method, "table": name, "rows": len(X), **means})
    return pd.DataFrame(rows).set_index(["method", "table"])


def _measured(method: str, X: np.ndarray, y: np.ndarray, seed: int) -> dict[str, float]:
    if method == "SEPC":
        timing = once(partial(fit, SEPC(random_state=seed), X))
        rules = [hmean([c.precision, c.recall]) for c in timing.result.clusters_]
        labels = timing.result.labels_
        more = {"best-node F1": best_node_f1(y, timing.result), "rules' F1": np.mean(rules or 0)}
    else:
        timing = once(partial(PEERS[method], X, len(np.unique(y[y >= 0])), seed))
        labels, more = timing.result, {}
    found = {"clusters": labels.max() + 1, "seconds": timing.median}
    return {"AMI": ami(y, labels), "F1": matched_f1(y, labels), **more, **found}


def _against(bench: Bench, ours: pd.DataFrame, theirs: pd.DataFrame, peer: str) -> None:
    """On the tables for which the peer has an answer."""
    theirs = theirs[theirs["AMI"] > _NONSENSE]
    cells = [name for name in theirs.index if name.startswith(("cytof", "flow"))]
    for score in _SCORES:
        value, target = (each.loc[cells, score].mean() for each in (ours, theirs))
        figure, note = f"{len(cells)} cytometry tables: {score}", f"{peer} has {target:.3f}"
        bench.report(figure, value, at_least=target if peer in _SPEED_TARGETS else None, note=note)
    if len(timed := theirs.index[theirs["rows"] >= _TIMED_ROWS]):
        ratio = gmean(theirs.loc[timed, "seconds"] / ours.loc[timed, "seconds"])
        figure = f"{len(timed)} tables of {_TIMED_ROWS:,} rows or more: ratio to {peer}"
        bench.report(figure, ratio, "x", at_least=_SPEED_TARGETS.get(peer), note=SAME_JOB)


def _star_f1(is_member: np.ndarray, labels: np.ndarray) -> float:
    """A star without a class counts as no member."""
    return max(
        (2 * np.sum(is_member & (labels == k)) / (is_member.sum() + np.sum(labels == k)))
        for k in range(max(labels.max(), 0) + 1)
    )
