"""CASH with a target, on random mixtures of regressions, beside plain EM that is told k."""

import numpy as np
from scipy.special import logsumexp
from scipy.stats import norm
from sklearn.metrics import adjusted_rand_score

from benchmarks.harness.bench import Bench
from gpusub import CASH


def regressions(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Two to four regressions of the last column on up to five, beside up to three useless ones."""
    rng = np.random.default_rng([28, seed])
    k, p, n = rng.integers(2, 5), rng.integers(1, 6), int(500 * 6 ** rng.random())
    labels, X = rng.choice(k, n, p=rng.dirichlet(np.full(k, 8))), rng.normal(size=(n, p + 3))
    y = (X[:, :p] * rng.normal(0, 2, (k, p))[labels]).sum(axis=1) + rng.normal(0, 4, k)[labels]
    y += rng.normal(0, rng.uniform(0.2, 0.8, k)[labels])
    return np.c_[X[:, : p + rng.integers(4)], y], labels


def plain_em(table: np.ndarray, k: int, seed: int) -> np.ndarray:
    """Return the labels of the likeliest of ten runs of EM from random responsibilities."""
    rng, y, best = np.random.default_rng(seed), table[:, -1], (-np.inf, None)
    X = np.c_[table[:, :-1], np.ones(len(y))]
    for _ in range(10):
        weights = rng.dirichlet(np.full(k, 0.3), len(y)).T
        for _ in range(100):
            misses = np.array(
                [y - X @ np.linalg.lstsq(X.T * w @ X, X.T * w @ y)[0] for w in weights]
            )
            deviations = np.sqrt(np.average(misses**2, 1, weights))[:, None] + 1e-3
            scores = norm.logpdf(misses, 0, deviations) + np.log(weights.mean(axis=1))[:, None]
            weights = np.exp(scores - (totals := logsumexp(scores, axis=0))) + 1e-12
        best = max(best, (totals.sum(), weights.argmax(axis=0)), key=lambda each: each[0])
    return best[1]


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    scores = []
    for seed in range(bench.size(40, 1)):
        X, y = regressions(seed)
        ours = bench.fit(CASH(target=-1, random_state=seed), X).labels_
        scores.append(
            [adjusted_rand_score(y, each) for each in (ours, plain_em(X, y.max() + 1, seed))]
        )
    ours, theirs = np.mean(scores, axis=0)
    bench.report("EM, told k: ARI", theirs)
    bench.report("CASH with a target: ARI", ours, at_least=theirs - 0.05)
