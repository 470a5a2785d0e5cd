import numpy as np
import pytest
from scipy.stats import binom, hypergeom

from gpusub._statistics import excess
from gpusub.sepc.chance import surprise


@pytest.mark.parametrize("count", [25, 30, 45, 60, 80])
def test_surprise_is_a_close_lower_bound_on_the_exact_tail_for_two_columns(count):
    exact = -hypergeom.logsf(count - 1, 400, 80, 100)
    assert exact - 4 <= surprise(count, np.array([0.2, 0.25]), 400) <= exact + 1e-9


def test_a_column_that_holds_every_row_is_no_evidence():
    assert surprise(50, np.array([0.125, 1.0, 1.0]), 400) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("count", [0, 20, 35, 100])
def test_excess_is_a_close_lower_bound_on_the_binomial_tail(count):
    exact = -binom.logsf(count - 1, 100, 0.2)
    assert exact - 3 <= excess(np.array(count), np.array(100), 0.2) <= exact + 1e-9
