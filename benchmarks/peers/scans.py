"""CGAL's two ways to find planes. Each needs normals, whose time counts."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness.timing import Timing, once

_NEIGHBOURS = 48  # for a normal in a large scan: it gave CGAL better planes than 12 did


def efficient_ransac(X: np.ndarray, noise: float, min_size: int) -> Timing:
    """Schnabel, Wahl and Klein (2007)."""
    from CGAL.CGAL_Shape_detection import efficient_RANSAC

    # Its default gap within a plane, 1% of the cloud, would tear a small cloud apart.
    gap = float(np.linalg.norm(np.ptp(X, axis=0))) * max(0.01, 2 / len(X) ** 0.5)
    return _run(X, lambda *cloud: efficient_RANSAC(*cloud, min_size, noise, gap))


def region_growing(X: np.ndarray, noise: float, min_size: int) -> Timing:
    """Lafarge and Mallet (2012)."""
    from CGAL.CGAL_Shape_detection import region_growing

    return _run(X, lambda *cloud: region_growing(*cloud, min_size, noise, k=12))


def _run(X: np.ndarray, detect: Callable[[Any, Any], object]) -> Timing:
    from CGAL.CGAL_Point_set_3 import Point_set_3
    from CGAL.CGAL_Point_set_processing_3 import pca_estimate_normals

    properties = "".join(f"property double {name}\n" for name in "xyz")
    header = (
        f"ply\nformat binary_little_endian 1.0\nelement vertex {len(X)}\n{properties}end_header\n"
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "points.ply")
        path.write_bytes(header.encode() + (X.astype("<f8") - X[0]).tobytes())
        cloud = Point_set_3(str(path))
    planes = cloud.add_int_map("plane", -1)

    def job() -> None:
        pca_estimate_normals(cloud, _NEIGHBOURS if len(X) > 30_000 else 12)
        detect(cloud, planes)

    seconds = once(job).median
    return Timing([seconds], np.array([planes.get(i) for i in range(len(X))]))
