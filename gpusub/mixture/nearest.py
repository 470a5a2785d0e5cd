"""The nearest-cluster model that ``assign_outliers`` uses."""

import numpy as np

from gpusub.backends.types import Ints
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.gaussians.normals import labelled_moments, pooled
from gpusub.mixture.gaussians.placing import Pieces
from gpusub.mixture.gaussians.space import as_points


def nearest_clusters(sample: Sample, labels: Ints, dims: Ints, *, always: bool) -> Pieces:
    """Fit one Gaussian to each cluster, with a pooled covariance and no background.

    A row whose cells are all missing joins a cluster only with ``always``.
    """
    (points, space), numbers = as_points(sample, dims), np.unique(labels[labels >= 0])
    moments = labelled_moments(points, space, labels)
    pieces = Pieces.of(space.coordinates, pooled(moments, space), numbers, sample.bins)
    return pieces._replace(kinds=pieces.kinds._replace(offsets=np.array([0, always], np.int32)))
