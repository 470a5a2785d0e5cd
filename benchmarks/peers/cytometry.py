"""What cytometry runs: FlowSOM, and Leiden on a graph as PhenoGraph builds it.

Both get the values as they are, since that field has already transformed them. Each raises
``ModuleNotFoundError`` if its package is missing.
"""

import random

import numpy as np
from sklearn.neighbors import NearestNeighbors

from gpusub.backends.portable.transfer import blocks

_NEIGHBOURS = 30


def flowsom(X: np.ndarray, k: int, seed: int) -> np.ndarray:
    """Its default map of 10 by 10 nodes, joined into ``k`` clusters."""
    from flowsom.models import FlowSOMEstimator

    return np.asarray(FlowSOMEstimator(n_clusters=k, seed=seed).fit_predict(X)).astype(np.int64)


def leiden(X: np.ndarray, k: int, seed: int) -> np.ndarray:
    """Modularity on the nearest neighbours, weighted by Jaccard. It takes no ``k``."""
    import igraph

    near = NearestNeighbors(n_neighbors=_NEIGHBOURS, n_jobs=-1).fit(X).kneighbors()[1]
    near, shared = near.astype(np.int32), np.empty(near.shape)
    for at in blocks(len(X), 8 * _NEIGHBOURS**2):
        both = np.concatenate(np.broadcast_arrays(near[near[at]], near[at, None, :]), axis=2)
        both.sort(axis=2)
        shared[at] = (both[:, :, 1:] == both[:, :, :-1]).sum(axis=2)
    rows, places = np.nonzero(shared)
    weights = shared[rows, places] / (2 * _NEIGHBOURS - shared[rows, places])
    graph = igraph.Graph(len(X), np.c_[rows, near[rows, places]])
    igraph.set_random_number_generator(random.Random(seed))
    return np.array(graph.community_leiden("modularity", weights=weights).membership)
