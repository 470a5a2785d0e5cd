"""The columns in which a Gaussian mixture can find anything."""

import numpy as np

from gpusub.backends.types import Ints
from gpusub.mixture.columns.dependence import dependent_columns
from gpusub.mixture.columns.modes import multimodal_columns
from gpusub.mixture.columns.sample import Sample


def informative_columns(sample: Sample, significance: float) -> Ints:
    """Return the columns that depend on another, or have more than one peak.

    Many independent columns with peaks would drown a few that go together, and are then left out.
    """
    dependent = dependent_columns(sample, significance)
    both = np.union1d(dependent, multimodal_columns(sample, significance))
    return dependent if 0 < 2 * len(dependent) < len(both) else both
