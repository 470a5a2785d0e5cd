"""The number and size of a round's trials (sections 4.1 and 4.2)."""

import math
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.stats import binom

# Minutes for each round on a CPU. A caller who wants more can say so with n_trials.
MAX_TRIALS = 10**9
_LARGEST_SAMPLE = 256
DROPPING = 0.05  # the part of epsilon that is left for dropping a winner on a sample's evidence
# A round's sample has this many rows of the smallest cluster that the plan promises, and this many
# in all. With fewer it would need many more trials, and would distinguish few of them.
_CLUSTER_ROWS, _LEAST_POOL = 200, 8192
USUAL_ROUNDS = 8  # for five clusters, two of their tails, and the round that finds nothing
# Seconds of one core, from the benchmark: for a cell of a trial's set, for a sampled row of a trial
# that has columns enough to be counted, and for a cell of the table.
_SCREEN_SECONDS, _COUNT_SECONDS, _PASS_SECONDS = 3e-11, 2e-10, 1.5e-9


class TrialPlan(NamedTuple):
    """The rows in a trial and the trials in a round: the paper's s and k_trials."""

    sample_size: int
    n_trials: int


def plan_trials(
    n_features: int,
    alpha: float,
    beta: float,
    epsilon: float,
    sample_size: int | None = None,
    n_trials: int | None = None,
) -> TrialPlan:
    """Return the sample size that needs the fewest trials (equation 17), and their number.

    A given ``sample_size`` or ``n_trials`` is kept.
    """

    def log_success(s: int) -> float:  # equation 4
        return s * math.log(alpha) + n_features * math.log1p(-(beta**s))

    s = int(sample_size or max(range(2, _LARGEST_SAMPLE + 1), key=log_success))
    if n_trials is not None:
        return TrialPlan(s, int(n_trials))
    log_trials = math.log(-math.log(epsilon)) - log_success(s)
    if log_trials > math.log(MAX_TRIALS):
        given = "leave sample_size unset, " if sample_size else ""
        raise ValueError(
            f"With alpha={alpha:g}, beta={beta:g} and {n_features} columns, each cluster needs "
            f"about 10^{log_trials / math.log(10):.0f} trials of {s} rows, which is too many to "
            f"finish. Raise alpha, lower beta, {given}or set n_trials and give up the guarantee."
        )
    success = min(math.exp(log_success(s)), 1 - 1e-16)
    return TrialPlan(s, math.ceil(math.log(epsilon) / math.log1p(-success)))


def pool_size(n_rows: int, alpha: float) -> int:
    """Return the size of the sample that a round draws its trials from: all rows, if few."""
    size = max(_LEAST_POOL, math.ceil(_CLUSTER_ROWS / alpha))
    return size if 2 * size < n_rows else n_rows


def plan_for_pool(plan: TrialPlan, n_pool: int, alpha: float, epsilon: float) -> TrialPlan:
    """Add the trials that keep the guarantee of ``epsilon`` when they are drawn from a sample.

    The sample has a binomial number of a cluster's rows, and a trial's chance of success follows
    that number. The chance that all trials fail is the mean over it.
    """
    held, i = np.arange(min(n_pool, math.ceil(2 * alpha * n_pool)) + 1), np.arange(plan.sample_size)
    luck = ((held[:, None] - i).clip(min=0) / (alpha * (n_pool - i))).prod(axis=1)
    success = (-math.expm1(math.log(epsilon) / plan.n_trials) * luck).clip(max=1)
    weights = binom.pmf(held, n_pool, alpha)
    counts = np.ceil(plan.n_trials * np.geomspace(1, 100, 500))  # in steps of 1%
    is_enough = (weights @ (1 - success) ** n <= (1 - DROPPING) * epsilon for n in counts)
    return plan._replace(n_trials=int(next(compress(counts, is_enough), counts[-1])))


def round_seconds(
    plan: TrialPlan, n_rows: int, n_columns: int, alpha: float, beta: float, min_dims: int
) -> float:
    """Estimate one core's time for a round, if the width is one that suits ``beta``."""
    s = plan.sample_size
    counted = binom.sf(min_dims - 1, n_columns, s * (beta / 2.5) ** (s - 1))
    each = s * n_columns * _SCREEN_SECONDS + counted * pool_size(n_rows, alpha) * _COUNT_SECONDS
    return float(plan.n_trials * each + n_rows * n_columns * _PASS_SECONDS)
