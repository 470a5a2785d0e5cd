"""CASH with no argument beside Open3D's RANSAC, which is told the planes' number and thickness."""

from functools import partial

import numpy as np

from benchmarks.harness.bench import Bench
from benchmarks.harness.timing import Timing, once
from benchmarks.tables.planted import flats
from gpusub import CASH
from gpusub.metrics import matched_accuracy

_THICKNESS = 0.003  # three standard deviations of the planes' error
_DRAWS = 1000  # as in Open3D's tutorial


def ransac(X: np.ndarray, count: int, n_draws: int) -> Timing:
    """Take out the best plane, ``count`` times. Only ``segment_plane`` is timed."""
    try:
        import open3d
    except (ImportError, OSError) as error:
        raise ModuleNotFoundError(f"{error}; pip install open3d-cpu") from None
    open3d.utility.random.seed(0)
    labels, seconds = np.full(len(X), -1), 0.0
    for number in range(count):
        free = np.flatnonzero(labels < 0)
        cloud = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(X[free]))
        timing = once(partial(cloud.segment_plane, _THICKNESS, 3, n_draws))
        labels[free[timing.result[1]]] = number
        seconds += timing.median
    return Timing([seconds], labels)


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    for count in bench.size([20, 30], [5]):
        X, y = flats(bench.size(1_000_000, 5000), count, 2, 0)
        name = f"{count} planes"
        ours = bench.time_fit(name, CASH(random_state=0), X, 3, portable=False)
        right = matched_accuracy(y, ours["cpu"].result.labels_)
        bench.report(f"{name}: rows right", 100 * right, "%")
        job = partial(ransac, X, count, bench.size(_DRAWS, 100))
        if (labels := bench.race(name, ours, "Open3D", job, at_least=30)) is not None:
            theirs = 100 * matched_accuracy(y, labels)
            bench.report(f"{name}: rows right, Open3D", theirs, "%", at_most=100 * right)
