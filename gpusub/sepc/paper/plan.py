"""How many trials a round needs, and of what size (sections 4.1 and 4.2)."""

import math
from typing import NamedTuple

# Minutes for each round on a CPU. A caller who wants more can say so with n_trials.
MAX_TRIALS = 10**9
_LARGEST_SAMPLE = 256


class TrialPlan(NamedTuple):
    """The paper's s and k_trials."""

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
    """The sample size that minimises equation 17, and its count. Given values are kept."""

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
