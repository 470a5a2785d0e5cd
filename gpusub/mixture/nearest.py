"""For ``assign_outliers``: a normal density for each cluster, which takes any row."""

import numpy as np

from gpusub.backends.types import Ints
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.gaussians.normals import labelled_moments, pooled
from gpusub.mixture.gaussians.placing import Pieces
from gpusub.mixture.gaussians.space import as_points


def nearest_clusters(sample: Sample, labels: Ints, dims: Ints, *, always: bool) -> Pieces:
    """All share one covariance. Only with ``always`` does a row without any value join one."""
    (points, space), numbers = as_points(sample, dims), np.unique(labels[labels >= 0])
    moments = labelled_moments(points, space, labels)
    pieces = Pieces.of(space.coordinates, pooled(moments, space), numbers, sample.bins)
    return pieces._replace(kinds=pieces.kinds._replace(offsets=np.array([0, always], np.int32)))
