"""Random scenes whose faces nobody would dispute: rooms, boxes, stairs and roofs."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from gpusub.metrics import matched_accuracy

Faces = list[np.ndarray]  # each a parallelogram: a corner, and its two sides
_EYE = np.eye(3)


class Scene(NamedTuple):
    """Points, and each one's face. No two faces lie in one plane."""

    X: np.ndarray
    labels: np.ndarray
    recipe: str


def easy_scene(seed: int) -> Scene:
    """Upright or turned, exact or noisy; sampled at random, on a grid or in a lidar's rings."""
    rng = np.random.default_rng(seed)
    shape, sampling = _SHAPES[seed % len(_SHAPES)], rng.choice([_at_random, _on_grid, _in_rings])
    faces, eye = shape(rng)
    n = int(3000 * 20 ** rng.random())
    X, labels = sampling(faces, eye, n, rng)
    narrowest = min(np.linalg.norm(face[1:], axis=1).min() for face in faces)
    noise = rng.choice([0, 0.002, 0.005, 0.015]) * narrowest
    if sampling is _in_rings:  # A lidar errs along its ray.
        X += rng.normal(0, noise, (len(X), 1)) * _unit(X - eye)
    else:
        X += rng.normal(0, noise, X.shape)
    if is_turned := rng.random() < 0.5:
        X = Rotation.random(random_state=rng).apply(X) + rng.normal(0, 100, 3)
    words = shape.__name__, sampling.__name__, f"{len(X)} points, noise {noise:.2g}"
    recipe = ", ".join(words).replace("_", " ") + ", turned" * is_turned
    return Scene(X * 10.0 ** rng.integers(-1, 4), labels, recipe)


def is_right(scene: Scene, labels: np.ndarray) -> bool:
    """Whether nine points in ten are on the right face."""
    return matched_accuracy(scene.labels, labels) >= 0.9


def _cuboid(corner: np.ndarray, sizes: np.ndarray) -> Faces:
    sides = np.diag(sizes)
    return [
        np.array([corner + far * sides[j], sides[j - 1], sides[j - 2]])
        for j in range(3)
        for far in (0, 1)
    ]


def _room(rng: np.random.Generator) -> tuple[Faces, np.ndarray]:
    """With a cupboard that stands free of the walls. The second result is where a lidar stands."""
    sizes = rng.uniform([4, 4, 2.4], [10, 10, 3.5])
    cupboard = _cuboid(np.array([0.4, 0.5, 0]), rng.uniform([0.8, 0.8, 0.7], [1.4, 1.4, 1.8]))
    return _cuboid(np.zeros(3), sizes) + cupboard[:4] + cupboard[5:], sizes * [0.6, 0.6, 0.5]


def _box(rng: np.random.Generator) -> tuple[Faces, np.ndarray]:
    sizes = rng.uniform(1, 3, 3)
    return _cuboid(np.zeros(3), sizes), sizes * rng.uniform(0.3, 0.7, 3)


def _stairs(rng: np.random.Generator) -> tuple[Faces, np.ndarray]:
    count, (width, going, rise) = (
        rng.integers(3, 9),
        rng.uniform([0.8, 0.25, 0.15], [1.5, 0.35, 0.2]),
    )
    across, along, up = width * _EYE[0], going * _EYE[1], rise * _EYE[2]
    risers = [np.array([i * (along + up), across, up]) for i in range(count)]
    treads = [np.array([i * (along + up) + up, across, along]) for i in range(count)]
    return risers + treads, across / 2 - 2 * along + (count + 4) * up


def _roof(rng: np.random.Generator) -> tuple[Faces, np.ndarray]:
    """One to three gables side by side, each with slopes of its own."""
    faces, corner, ridge = [], np.zeros(3), rng.uniform(6, 14) * _EYE[1]
    for sign in [1, -1] * rng.integers(1, 4):
        slope = rng.uniform(2.5, 5) * np.array([1, 0, sign * np.tan(rng.uniform(0.3, 0.8))])
        faces.append(np.array([corner, slope, ridge]))
        corner = corner + slope
    return faces, corner / 2 + ridge / 2 + 15 * _EYE[2]


_SHAPES = (_room, _box, _stairs, _roof)


def _areas(faces: Faces) -> np.ndarray:
    return np.array([np.linalg.norm(np.cross(*face[1:])) for face in faces])


def _at_random(faces: Faces, eye: np.ndarray, n: int, rng: np.random.Generator) -> tuple:
    labels = rng.choice(len(faces), n, p=_areas(faces) / _areas(faces).sum())
    weights = np.c_[np.ones(n), rng.random((n, 2))]
    return np.einsum("ni,nij->nj", weights, np.array(faces)[labels]), labels


def _on_grid(faces: Faces, eye: np.ndarray, n: int, rng: np.random.Generator) -> tuple:
    step, parts = np.sqrt(_areas(faces).sum() / n), []
    for face in faces:
        counts = np.rint(np.linalg.norm(face[1:], axis=1) / step).astype(int)
        parts.append(face[0] + (np.array(list(np.ndindex(*counts))) + 0.5) / counts @ face[1:])
    return np.vstack(parts), np.repeat(np.arange(len(faces)), list(map(len, parts)))


def _in_rings(faces: Faces, eye: np.ndarray, n: int, rng: np.random.Generator) -> tuple:
    """The beams fan out over the heights at which there is something to see."""
    beams = max(rng.choice([16, 32, 64]), 4 * len(faces))  # One ring would show no face.
    heights = _unit(_at_random(faces, eye, 500, rng)[0] - eye)[:, 2]
    up = np.linspace(*np.arcsin(np.quantile(heights, [0.02, 0.98])), beams)[:, None]
    around = np.linspace(0, 2 * np.pi, max(3 * n // beams, 900), endpoint=False)
    rays = np.dstack(
        np.broadcast_arrays(np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up))
    ).reshape(-1, 3)
    reaches = np.full((len(rays), len(faces)), np.inf)
    for k, face in enumerate(faces):
        normal = np.cross(*face[1:])
        reach = (face[0] - eye) @ normal / (rays @ normal + 1e-30)
        places = (eye + reach[:, None] * rays - face[0]) @ np.linalg.pinv(face[1:])
        hits = (reach > 0) & (np.abs(places - 0.5) <= 0.5).all(axis=1)
        reaches[hits, k] = reach[hits]
    hits = np.isfinite(nearest := reaches.min(axis=1))
    return eye + nearest[hits, None] * rays[hits], reaches.argmin(axis=1)[hits]


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
