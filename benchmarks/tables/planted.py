"""Generated tables that are hard in one way each, for the benchmark and the tests."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from gpusub.datasets import make_cash

Truth = list[tuple[np.ndarray, np.ndarray]]
Draw = Callable[[np.random.Generator, tuple[int, int]], np.ndarray]

# Independent columns with one mode each.
NOISE: dict[str, Draw] = {
    "uniform": lambda rng, shape: rng.random(shape),
    "normal": lambda rng, shape: rng.normal(0.5, 0.2, shape),
    "log-normal": lambda rng, shape: rng.lognormal(0, 1.5, shape),
    "exponential": lambda rng, shape: rng.exponential(size=shape),
    "beta": lambda rng, shape: rng.beta(0.6, 3, shape),
    "Cauchy": lambda rng, shape: rng.standard_cauchy(shape),
    "counts": lambda rng, shape: rng.poisson(rng.uniform(0.3, 30, shape[1]), shape),
    "binary": lambda rng, shape: rng.random(shape) < 0.2,
}


def cloud(n_factors: int, noise: float) -> Draw:
    """One normal cloud whose columns share some factors."""

    def draw(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        X = rng.normal(size=(shape[0], n_factors)) @ rng.normal(size=(n_factors, shape[1]))
        X += noise * rng.normal(size=shape)
        return 0.5 + 0.2 * X / X.std(axis=0)

    return draw


def noise_table(number: int) -> np.ndarray:
    """One of a series: 20 to 10,000 rows and 1 to 100 columns, of each kind in turn."""
    rng = np.random.default_rng(number)
    shape = int(20 * 500 ** rng.random()), round(100 ** rng.random())
    return list(NOISE.values())[number % len(NOISE)](rng, shape).astype(float)


def boxes(
    sizes: Sequence[int],
    n_noise: int,
    n_columns: int,
    n_dims: int,
    seed: int,
    *,
    spread: float | Sequence[float] = 0.015,
    background: Draw = NOISE["uniform"],
    degrees: float | None = None,
) -> tuple[np.ndarray, Truth]:
    """Clusters in random columns: normal, or Student's t with some ``degrees`` of freedom."""
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.repeat(np.arange(-1, len(sizes)), [n_noise, *sizes]))
    X, truth = background(rng, (len(labels), n_columns)), []
    for number, own in enumerate(np.broadcast_to(spread, len(sizes))):
        rows, dims = np.flatnonzero(labels == number), np.sort(rng.permutation(n_columns)[:n_dims])
        shape = len(rows), n_dims
        errors = rng.standard_t(degrees, shape) if degrees else rng.normal(size=shape)
        X[np.ix_(rows, dims)] = rng.uniform(0.15, 0.85, n_dims) + own * errors
        truth.append((rows, dims))
    return X, truth


def touching_groups(
    sizes: Sequence[int], n_columns: int, seed: int, distance: float = 6.0
) -> tuple[np.ndarray, np.ndarray]:
    """Normal groups, each with correlations of its own, in float32.

    Columns have variance 1 within a group, and two centres are about ``distance`` apart.
    """
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    X = rng.standard_normal((len(labels), n_columns), np.float32)
    for number in range(len(sizes)):
        mixing = np.eye(n_columns) + rng.normal(size=(n_columns, n_columns)) / (2 * n_columns**0.5)
        mixing /= np.linalg.norm(mixing, axis=0)
        centre = rng.normal(0, distance / (2 * n_columns) ** 0.5, n_columns)
        X[labels == number] = X[labels == number] @ mixing + centre
    return X, labels


HARD: dict[str, Callable[[int], tuple[np.ndarray, Truth]]] = {
    "50 clusters": lambda seed: boxes([400] * 50, 2000, 30, 8, seed),
    "200 clusters": lambda seed: boxes([450] * 200, 10_000, 50, 8, seed),
    "10%, 1% and 0.1%": lambda seed: boxes([50_000, 5000, 500], 444_500, 30, 8, seed),
    "300 × 2,000": lambda seed: boxes([60] * 4, 60, 2000, 30, seed, spread=0.03),
    "Student-t tails": lambda seed: boxes([1000] * 5, 2000, 30, 8, seed, degrees=3),
    "widths 1 to 20": lambda seed: boxes(
        [1000] * 6, 2000, 30, 8, seed, spread=np.geomspace(0.004, 0.08, 6)
    ),
    "normal background": lambda seed: boxes(
        [600] * 5, 5000, 30, 6, seed, spread=0.02, background=NOISE["normal"]
    ),
    "in a correlated cloud": lambda seed: boxes(
        [400] * 3, 6000, 20, 5, seed, background=cloud(1 + seed % 3, 0.5)
    ),
}


def laws(n_rows: int, n_columns: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Three quarters of the rows in three groups, each with an equation in three columns."""
    rng = np.random.default_rng(seed)
    X, labels = rng.random((n_rows, n_columns)), rng.permutation(n_rows) % 4 - 1
    for number in range(3):
        own, (a, b, c) = labels == number, rng.permutation(n_columns)[:3]
        weight, error = rng.uniform(0.3, 0.7), rng.normal(0, 0.003, own.sum())
        X[own, c] = weight * X[own, a] + (1 - weight) * (1 - X[own, b]) + error
    return X, labels


def exact_law(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """An exact equation of up to nine of 6 to 30 columns, in 30% to 95% of the rows."""
    rng = np.random.default_rng(seed)
    n, d = rng.integers([500, 6], [4000, 31])
    X = 100 * rng.random((n, d)) if seed % 2 else rng.lognormal(3, 1, (n, d)).round(2)
    obeys = rng.random(n) < rng.uniform(0.3, 0.95)
    total, *terms = rng.permutation(d)[: rng.integers(3, min(d, 9) + 1)]
    X[obeys, total] = X[obeys][:, terms] @ rng.choice([1, 1, -1, 2, 0.5], len(terms))
    return X, obeys - 1


def flats(n_rows: int, count: int, dimension: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Lines or planes in three columns, with a tenth of the rows as noise."""
    return make_cash(n_rows, 3, dimensions=[dimension] * count, noise=0.1, random_state=seed)[:2]


FLATS: dict[str, Callable[[int], tuple[np.ndarray, np.ndarray]]] = {
    "30 planes": lambda seed: flats(30_000, 30, 2, seed),
    "50 lines": lambda seed: flats(10_000, 50, 1, seed),
    "three laws in 50 columns": lambda seed: laws(3000, 50, seed),
}


def mixed_boxes(n_rows: int, seed: int) -> tuple[pd.DataFrame, list]:
    """Four clusters of 15%, each in two of 18 columns of numbers and two of 12 categories."""
    rng, size, truth = np.random.default_rng(seed), 3 * n_rows // 20, []
    counts = rng.integers(3, 9, 12)
    X = np.c_[rng.random((n_rows, 18)), rng.integers(counts, size=(n_rows, 12))]
    for rows in np.split(rng.permutation(n_rows)[: 4 * size], 4):
        numbers, categories = rng.choice(18, 2, replace=False), rng.choice(12, 2, replace=False)
        X[np.ix_(rows, numbers)] = rng.normal(rng.uniform(0.1, 0.9, 2), 0.025, (size, 2))
        X[np.ix_(rows, 18 + categories)] = rng.integers(counts[categories])
        truth.append((np.sort(rows), np.sort(np.r_[numbers, 18 + categories])))
    frame = pd.DataFrame(X[:, :18]).add_prefix("x")
    for j, column in enumerate(X[:, 18:].T):
        frame[f"c{j}"] = np.array(list("abcdefgh"))[column.astype(int)]
    return frame, truth
