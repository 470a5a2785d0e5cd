"""For ``assign_outliers``: a normal density for each cluster, which takes any row."""

import numpy as np

from gpusub.backends.types import Ints
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.gaussians.normals import labelled_moments, pooled
from gpusub.mixture.gaussians.placing import Pieces
from gpusub.mixture.gaussians.space import space_of
from gpusub.tables.sampling import even_ranks

_ROWS = 256  # of a cluster, which give its mean to a sixteenth of its spread


def nearest_clusters(sample: Sample, labels: Ints, dims: Ints, *, always: bool) -> Pieces:
    """All share one covariance. Only with ``always`` does a row without any value join one."""
    numbers = np.unique(labels[labels >= 0])
    members = [np.flatnonzero(labels == k) for k in numbers]
    rows = np.concatenate([each[even_ranks(len(each), _ROWS)] for each in members])
    space = space_of(sample, dims)
    points = sample.part(rows).on_device.points(space.coordinates)
    moments = labelled_moments(points, space, labels[rows])
    pieces = Pieces.of(space.coordinates, pooled(moments, space), numbers, sample.bins)
    return pieces._replace(kinds=pieces.kinds._replace(offsets=np.array([0, always], np.int32)))
