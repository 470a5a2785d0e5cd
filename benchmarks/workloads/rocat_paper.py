"""Section 4 of He et al. (2014)."""

from functools import partial

import numpy as np

from benchmarks.harness.bench import Bench
from benchmarks.tables.public import DATA, NO_DATA
from benchmarks.workloads.rocat import PAPER, precision, uci
from gpusub import ROCAT
from gpusub.datasets import make_rocat
from gpusub.metrics import pairwise_scores

_TABLE_1 = {"columns": "0.982", "rows": "0.985", "both": "0.998", "heavy": "0.997"}


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    for overlap, paper in _TABLE_1.items():
        for outliers, theirs, least in [(0, paper, 0.98), (0.4, "above 0.96", 0.96)]:
            f = partial(_pairwise_f, bench, overlap, outliers)
            bench.paper(
                f"{overlap}, {outliers:.0%} outliers: pairwise F", theirs, f, at_least=least
            )
    if not DATA.is_dir():
        return bench.skip("vote, mushroom and splice", NO_DATA)
    for name in bench.size(PAPER, ["vote"]):
        X, classes = uci(name)
        fits = {refine: bench.fit(ROCAT(refine=refine), X) for refine in (False, True)}
        scores = {refine: precision(classes, model) for refine, model in fits.items()}
        counts = {refine: len(model.clusters_) for refine, model in fits.items()}
        bench.paper(f"{name}: precision", str(PAPER[name][0]), scores.get)
        bench.paper(f"{name}: clusters", str(PAPER[name][1]), counts.get)
    return None


def _pairwise_f(bench: Bench, overlap: str, outliers: float, refine: bool) -> float:
    scores = []
    for seed in range(bench.size(20, 1)):
        X, _, truth = make_rocat(overlap=overlap, outliers=outliers, random_state=seed)
        scores.append(pairwise_scores(truth, bench.fit(ROCAT(refine=refine), X).clusters_)[2])
    return np.mean(scores)
