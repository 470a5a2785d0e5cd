"""The columns in which a Gaussian mixture can find anything."""

import numpy as np

from gpusub.backends.types import Ints
from gpusub.mixture.columns.dependence import dependent_columns
from gpusub.mixture.columns.modes import multimodal_columns
from gpusub.mixture.columns.sample import Sample


def informative_columns(sample: Sample, significance: float) -> Ints:
    """Return the columns that depend on another, or have more than one peak."""
    tests = dependent_columns, multimodal_columns
    return np.union1d(*(test(sample, significance) for test in tests))
