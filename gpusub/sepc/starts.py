"""Starting labels for a given number of clusters of a given width, from the paper's rounds."""

from collections.abc import Iterator

import numpy as np

from gpusub.backends.types import Ints
from gpusub.mixture.columns.sample import Sample
from gpusub.sepc.paper.outliers import gap
from gpusub.sepc.paper.rounds import TrialSettings
from gpusub.sepc.paper.search import find_boxes
from gpusub.tables.local import whole_table
from gpusub.tables.memory import MemoryBudget

_MOST_STARTS, _START_WORK = 12, 5e7  # trials times columns, in all


def starting_labels(
    settings: TrialSettings, part: Sample, k: int, rng: np.random.Generator
) -> Iterator[Ints]:
    """Yield several labellings: where clusters touch, luck decides who gets the rows between."""
    cost = k * (settings.plan.n_trials * part.n_columns + part.n_rows)
    points = part.look_up(part.bins.values.astype(part.kernels.dtype), missing=np.nan)
    table = whole_table(part.kernels.like(points), MemoryBudget())
    # Half an even share, since the best score often goes to a few rows in many columns.
    least = part.n_rows // (2 * k)
    settings = settings._replace(n_clusters=k, min_size=least, overlapping=False, merging=False)
    for _ in range(min(int(_START_WORK / cost) + 1, _MOST_STARTS)):
        if boxes := find_boxes(table, settings, rng):
            yield np.argmin([gap(points, box, settings.width) for box in boxes], axis=0)
