"""CASH on real scans and random scenes, beside CGAL, which is told the sensor's noise."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import gmean

from benchmarks.harness.bench import SAME_JOB, Bench, fit
from benchmarks.harness.memory import peak_bytes
from benchmarks.harness.timing import Timing, once
from benchmarks.peers.scans import efficient_ransac, region_growing
from benchmarks.tables.public import DATA, NO_DATA
from benchmarks.tables.scenes import easy_scene, is_right
from gpusub import CASH
from gpusub.backends.portable.transfer import blocks
from gpusub.metrics import matched_accuracy

NOISE = {
    "roofs": 0.015,
    "polyhedra": 0.005,
    "office": 0.03,
    "desk": 0.02,
    "street": 0.15,
    "town": 0.3,
}
TOWN = CASH(connected=True, min_size=100, tolerance=NOISE["town"], random_state=0)
_FIRST_SCENE = 1000  # The scenes before this one shaped the defaults.
_RIGHT = {"roofs": 96, "polyhedra": 92}


@cache
def scan(name: str) -> list[tuple[np.ndarray, np.ndarray | None]]:
    """Each scene's points, with their faces if these are known."""
    with np.load(DATA / f"scans/{name}.npz") as file:
        X, y, scenes = file["X"], file.get("y"), file.get("scene")
    return [(X, y)] if scenes is None else [(X[scenes == k], y[scenes == k]) for k in set(scenes)]


def _thinnest(points: np.ndarray) -> np.ndarray:
    offsets = points - points.mean(axis=-2, keepdims=True)
    return np.linalg.eigh(offsets.mT @ offsets)[1][..., 0]


@cache
def _normals(name: str) -> np.ndarray:
    tree = KDTree(scan(name)[0][0])
    near = (tree.query(tree.data[part], 60, workers=-1)[1] for part in blocks(tree.n, 200))
    return np.vstack([_thinnest(tree.data[rows]) for rows in near])


def on_true_planes(name: str, labels: np.ndarray) -> tuple[float, float]:
    """The share of points that are near their plane and face its way, and that of false planes."""
    X, agreeing = scan(name)[0][0].astype(np.float64), []
    for rows in (np.flatnonzero(labels == k) for k in np.unique(labels[labels >= 0])):
        normal = _thinnest(X[rows])
        is_near = np.abs((X[rows] - X[rows].mean(axis=0)) @ normal) <= NOISE[name]
        agreeing.append(is_near & (np.abs(_normals(name)[rows] @ normal) >= 0.9))
    return sum(map(np.sum, agreeing)) / len(X), np.mean(
        [each.mean() < 0.5 for each in agreeing] or 0
    )


def _figures(name: str, method: Callable[[np.ndarray, int], Timing], n_seeds: int) -> np.ndarray:
    """The means of the share right or on a true plane, the share of false planes, and seconds."""
    rows = []
    for seed in range(n_seeds):
        for X, y in scan(name):
            labels = (timing := method(X, seed)).result
            scores = on_true_planes(name, labels) if y is None else (matched_accuracy(y, labels), 0)
            rows.append([100 * scores[0], 100 * scores[1], timing.median])
    return np.mean(rows, axis=0)


def _ours(model: CASH, X: np.ndarray, seed: int) -> Timing:
    timing = once(partial(fit, model.set_params(random_state=seed), X))
    return Timing([timing.median], timing.result.labels_)


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    scenes = map(easy_scene, range(_FIRST_SCENE, _FIRST_SCENE + bench.size(200, 2)))
    right = [is_right(each, fit(CASH(random_state=0), each.X).labels_) for each in scenes]
    bench.report(f"right, of {len(right)} easy scenes", 100 * np.mean(right), "%", at_least=95)
    if not DATA.is_dir():
        return bench.skip("the real scans", NO_DATA)
    ratios = [_compared(bench, name) for name in bench.size(list(NOISE), ["roofs"])]
    if len(ratios) > 1 and None not in ratios:
        bench.report(
            "four large scans: ratio to CGAL", gmean(ratios[1:5]), "x", at_least=5, note=SAME_JOB
        )
        bench.report("town: ratio to CGAL", ratios[5], "x", at_least=1, note=SAME_JOB)
    if not bench.quick:
        peak = peak_bytes(partial(fit, TOWN, scan("town")[0][0]))
        bench.report("town: memory", peak / 1e6, "MB", at_most=1000, backend="cpu")
    return None


def _compared(bench: Bench, name: str) -> float | None:
    """Report a scan's figures, and return CGAL's time over ours."""
    seeds, is_town, noise = bench.size(5, 1), name == "town", NOISE[name]
    score, false, seconds = _figures(name, partial(_ours, TOWN if is_town else CASH()), seeds)
    title, target, ratio = (
        f"{name}: {'rows right' if name in _RIGHT else 'on a true plane'}",
        None,
        None,
    )
    try:
        peer = region_growing if is_town else efficient_ransac
        least = lambda X: 100 if is_town else max(len(X) // 400, 10)  # noqa: E731
        theirs = _figures(name, lambda X, _: peer(X, noise, least(X)), min(seeds, 3))
        note, target, ratio = (
            f"{theirs[2]:.3g} s; {theirs[1]:.0f}% false",
            theirs[0],
            theirs[2] / seconds,
        )
        bench.report(f"{title}, CGAL", theirs[0], "%", note=note)
    except ModuleNotFoundError as error:
        bench.skip(f"{name}, CGAL", f"{error}; pip install cgal")
    bench.report(title, score, "%", at_least=_RIGHT.get(name, target), note=f"{seconds:.3g} s")
    if name not in _RIGHT:
        bench.report(f"{name}: false planes", false, "%", at_most=10)
    if not is_town:
        told = _figures(name, partial(_ours, CASH(tolerance=noise)), seeds)
        bench.report(f"{title}, told the noise", told[0], "%", at_least=score)
    return ratio
