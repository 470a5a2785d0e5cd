"""Starting labels for a given number of clusters of a given width, from the paper's rounds."""

import numpy as np

from gpusub.backends.types import Ints
from gpusub.mixture.columns.sample import Sample
from gpusub.sepc.paper.outliers import gap
from gpusub.sepc.paper.rounds import TrialSettings
from gpusub.sepc.paper.search import find_boxes
from gpusub.tables.local import whole_table
from gpusub.tables.memory import MemoryBudget


def starting_labels(
    settings: TrialSettings, part: Sample, k: int, rng: np.random.Generator
) -> Ints | None:
    """Label each row by the nearest of ``k`` boxes; or return None if there are fewer."""
    points = part.look_up(part.bins.values.astype(part.kernels.dtype), missing=np.nan)
    table = whole_table(part.kernels.like(points), MemoryBudget())
    # Half an even share, since the best score often goes to a few rows in many columns.
    least = part.n_rows // (2 * k)
    settings = settings._replace(n_clusters=k, min_size=least, overlapping=False, merging=False)
    gaps = [gap(points, box, settings.width) for box in find_boxes(table, settings, rng)]
    return np.argmin(gaps, axis=0) if len(gaps) == k else None
