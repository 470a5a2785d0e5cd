"""The outline of CASH's default fit for a table that is not a scan."""

import math
from functools import partial

import numpy as np

from gpusub.backends import Matrix
from gpusub.backends.types import Floats, Ints
from gpusub.base.repeats import counted_once
from gpusub.cash.arguments import FEWEST_ROWS, Arguments
from gpusub.cash.flats.describe import describe_flats, nest_in_laws
from gpusub.cash.flats.laws import find_laws, propose_exact, without_laws
from gpusub.cash.flats.proposers import from_cells, from_neighbourhoods, from_regressions
from gpusub.cash.flats.sample import fit_background, leading_columns, standardise
from gpusub.cash.flats.search import Search
from gpusub.cash.paper.budget import Budget
from gpusub.cash.placing import Flats


def search_flats(
    dims: Ints, arguments: Arguments, budget: Budget, seed: int, kernels: Matrix, rows: Floats
) -> Flats:
    """Find the laws of a sample and then its other flats, as a job for ``Table.run``."""
    budget, rng, k = budget.copy(), np.random.default_rng(seed), arguments.n_clusters
    rows = rows[counted_once(rows[:, dims])]
    least = arguments.share * len(rows)
    least -= 3 * math.sqrt(least * max(1 - least / arguments.min_size, 0))  # 3 standard errors
    least = max(math.ceil(least), min(arguments.min_size, FEWEST_ROWS))
    sample = standardise(
        rows[:, dims], least, arguments.tolerance or 0, allows_repeats=arguments.single_columns
    )
    sample = fit_background(sample, np.ones(len(rows)))
    exact = propose_exact(sample, rng)
    laws = [] if k else find_laws(sample, exact)  # Laws share rows, and k flats must not.
    cells = partial(from_cells, kernels, budget, arguments.max_splits)
    rest = without_laws(sample, laws)
    search = Search(
        leading := leading_columns(rest),
        [lambda *_: exact, from_neighbourhoods, from_regressions, cells],
        rng,
    )
    search.run()
    if k:
        search.fix_count(k)
    if leading is not rest:
        search.refit(rest)
    tiered = nest_in_laws(sample, search.mixture, laws)
    flats = describe_flats(rows, dims, sample, tiered, connected=arguments.connected)
    return flats._replace(ran_out=budget.ran_out)
