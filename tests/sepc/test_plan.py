from collections import Counter

import numpy as np
import pytest
from scipy.stats import chisquare

from gpusub.backends.portable.trials import Draws
from gpusub.sepc.paper.plan import DROPPING, plan_for_pool, plan_trials

BETAS = (0.15, 0.2, 0.25, 0.3, 0.35)
# Olson and Lyons 2010, Tables 1 and 2: s and k_trials at alpha = 0.1.
TABLES = {
    50: [(2, 1.4e3), (2, 3.5e3), (3, 1.0e4), (3, 1.8e4), (3, 4.1e4)],
    100: [(2, 6.5e3), (3, 1.0e4), (3, 2.2e4), (3, 7.1e4), (4, 2.1e5)],
    200: [(3, 9.0e3), (3, 2.3e4), (4, 1.0e5), (4, 2.3e5), (4, 9.4e5)],
    400: [(3, 1.8e4), (4, 8.7e4), (4, 2.2e5), (4, 1.2e6), (5, 3.8e6)],
}


@pytest.mark.parametrize("d", TABLES)
def test_the_plan_matches_the_papers_tables(d):
    for beta, (s, trials) in zip(BETAS, TABLES[d], strict=True):
        plan = plan_trials(d, 0.1, beta, 0.01)
        assert plan.sample_size == s
        if (d, beta) == (100, 0.15):
            # Printed as 6.5e3, which s = 3 needs. Equation 17 at the printed s = 2 is 4.5e3.
            assert plan.n_trials == pytest.approx(4.5e3, rel=0.01)
            plan = plan_trials(d, 0.1, beta, 0.01, sample_size=3)
        assert plan.n_trials == pytest.approx(trials, rel=0.035)


def test_a_hopeless_plan_is_refused_unless_the_trials_are_given():
    with pytest.raises(ValueError, match=r"10\^\d+ trials.*Raise alpha"):
        plan_trials(5000, 0.001, 0.9, 0.01)
    assert plan_trials(5000, 0.001, 0.9, 0.01, n_trials=7).n_trials == 7


def test_discriminating_sets_are_uniform_and_without_replacement():
    samples = Draws(0, 3, 0, 20_000).sets(np.arange(20_000), 6)
    counts = Counter(frozenset(sample) for sample in samples.T.tolist())
    assert (samples.shape, len(counts), {len(each) for each in counts}) == ((3, 20_000), 20, {3})
    assert chisquare(list(counts.values())).pvalue > 0.001


def test_trials_drawn_from_a_sample_miss_a_cluster_no_more_often_than_epsilon_allows():
    """A simulation, in a sample so small that the paper's plan alone would fall short."""
    rng, (m, alpha, epsilon) = np.random.default_rng(0), (200, 0.1, 0.05)
    paper = plan_trials(0, alpha, 0.25, epsilon, sample_size=3)
    held = rng.hypergeometric(10**5, 9 * 10**5, m, size=400_000)
    success = held * (held - 1) * (held - 2) / (m * (m - 1) * (m - 2))
    plans = paper, plan_for_pool(paper, m, alpha, epsilon)
    missed = [np.mean(rng.binomial(plan.n_trials, success) == 0) for plan in plans]
    assert missed[0] > 2 * epsilon
    assert missed[1] == pytest.approx((1 - DROPPING) * epsilon, abs=0.002)
