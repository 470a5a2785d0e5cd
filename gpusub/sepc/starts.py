"""Starting labels for a given number of clusters of a given width, from the paper's rounds."""

from collections.abc import Iterator

import numpy as np

from gpusub.backends.types import Box, Floats, Ints
from gpusub.mixture.columns.sample import Sample
from gpusub.sepc.paper.bounds import size_floor
from gpusub.sepc.paper.outliers import gap
from gpusub.sepc.paper.rounds import TrialSettings, ranked, run_trials

_MOST_STARTS, _START_WORK = 12, 5 * 10**7  # trials times columns, in all


def starting_labels(
    settings: TrialSettings, part: Sample, k: int, rng: np.random.Generator
) -> Iterator[Ints]:
    """Yield several labellings: where clusters touch, luck decides who gets the rows between."""
    cost = k * (settings.plan.n_trials * part.n_columns + part.n_rows)
    settings = settings._replace(overlapping=False)
    points = part.look_up(part.bins.values.astype(part.kernels.dtype), missing=np.nan)
    for _ in range(min(max(_START_WORK // cost, 1), _MOST_STARTS)):
        free, gaps = points, list[Floats]()
        while len(gaps) < k and (box := _best_box(part, free, k, settings, rng)) is not None:
            gaps.append(gap(points, box, settings.width))
            free = free[~box.holds(free)]
        yield np.argmin(gaps or [np.zeros(part.n_rows)], axis=0)


def _best_box(
    part: Sample, free: Floats, k: int, settings: TrialSettings, rng: np.random.Generator
) -> Box | None:
    """Run a round on the free rows, and again with a lower least size if it finds nothing."""
    # Half an even share first: the best score often goes to a few rows in many columns.
    for less in (2, 8, part.n_rows):
        rows = size_floor(part.n_rows // (k * less), settings.min_dims, part.n_columns)
        floor, draws = settings.floor(rows, rises=True), settings.draws(rng)
        if len(free) >= max(draws.sample_size, rows.min()):
            counted = run_trials(draws, floor, len(free), settings, part.kernels, free)[0]
            if best := ranked(counted.listed(), floor):
                return best[0][0]
    return None
