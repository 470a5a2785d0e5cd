"""Flats in a table that has many columns and few directions, as the tracks of moving objects have.

There the flats are bent, and overlap in their longest directions, so that they cannot be taken out
one at a time. But rows of different flats are nearly orthogonal among the table's leading singular
vectors (the shape interaction matrix of Costeira and Kanade, made robust as by Ji, Salzmann and Li,
"Shape Interaction Matrix Revisited and Robustified", 2015), and a spectral clustering parts them.
"""

import numpy as np
from scipy.linalg import eigh, qr

from gpusub.backends.types import Floats, Ints
from gpusub.mixture.flats.component import FlatComponent, fitted, principal_axes
from gpusub.mixture.flats.settings import Settings
from gpusub.tables.sampling import even_ranks

_DIRECTIONS = 12
_THIN = 0.01  # of the longest direction: all past the first few are, in such a table
_CLEAN_GAP = 8
_ROWS = 420
_SHARPNESS = 3.5  # the power of a cosine that makes an affinity; the paper has 3 to 4
_MOST_FLATS = 5
_WORST_CUT = 4.0  # over the gap after its last eigenvalue; past this, the rows are one flat


def has_few_directions(points: Floats) -> bool:
    """Whether the table's spreads die away, and not at one step, as those of clean flats would."""
    n, d = points.shape
    if min(n - 1, d) < 2 * _DIRECTIONS - 4:
        return False
    spreads = principal_axes(points[even_ranks(n, 2000)])[1] + 1e-300
    gaps = spreads[: _DIRECTIONS + 1] / spreads[1 : _DIRECTIONS + 2]
    is_floor = spreads[1 : _DIRECTIONS + 2] < 1.6 * spreads[5 : _DIRECTIONS + 6] + 1e-9 * spreads[0]
    return bool(
        spreads[_DIRECTIONS] < _THIN * spreads[0] and not ((gaps > _CLEAN_GAP) & is_floor).any()
    )


def divided(points: Floats, settings: Settings) -> list[FlatComponent]:
    """Flats that hold all the points between them."""
    some, k = points[even_ranks(len(points), _ROWS)], settings.n_clusters
    vectors, lengths, _ = np.linalg.svd(some - some.mean(axis=0), full_matrices=False)
    counts = range(2, _MOST_FLATS + 1) if k is None else [k] * (1 < k < len(some) // 8)
    most = max(counts, default=0)
    best: tuple[float, Ints] = (
        _WORST_CUT if k is None else np.inf,
        np.zeros(len(some), dtype=np.int64),
    )
    for rank in range(
        min(counts, default=0), min(4 * most, max(_DIRECTIONS + 2, 4 * (k or 0)), len(lengths))
    ):
        # With a column of ones, flats need not pass through the origin.
        shape = np.c_[np.full(len(some), len(some) ** -0.5), vectors[:, :rank]]
        shape /= np.linalg.norm(shape, axis=1, keepdims=True)
        affinity = np.abs(shape @ shape.T) ** _SHARPNESS
        scale = affinity.sum(axis=1) ** -0.5
        top = [len(some) - most - 1, len(some) - 1]
        values, embedding = (
            each[..., ::-1] for each in eigh(affinity * scale * scale[:, None], subset_by_index=top)
        )
        for count in (c for c in counts if c <= rank < 4 * c):
            labels = _spectral_labels(embedding[:, :count])
            if np.bincount(labels, minlength=count).min() >= (
                settings.min_size if k is None else 5
            ):
                within = np.eye(count)[labels].T @ affinity @ np.eye(count)[labels]
                cut = (1 - within.diagonal() / within.sum(axis=1)).sum()
                best = min(
                    best,
                    (cut / max(values[count - 1] - values[count], 1e-12), labels),
                    key=lambda b: b[0],
                )
    groups = [some[best[1] == number] for number in range(best[1].max() + 1)]
    d, dimension = points.shape[1], _dimension(groups)
    return [
        fitted(own, np.arange(d), d - dimension, settings.rounding)._replace(radius=1e100)
        for own in groups
    ]


def _spectral_labels(embedding: Floats) -> Ints:
    """A pivoted QR picks one row of each cluster (Damle, Minden and Ying 2019); KMeans goes on."""
    count = embedding.shape[1]
    left, _, right = np.linalg.svd(embedding[qr(embedding.T, pivoting=True, mode="r")[1][:count]].T)
    labels = np.abs(embedding @ left @ right).argmax(axis=1)
    unit = embedding / (np.linalg.norm(embedding, axis=1, keepdims=True) + 1e-300)
    for _ in range(10):
        members = np.eye(count)[labels]
        centres = members.T @ unit / members.sum(axis=0).clip(min=1)[:, None]
        labels = (unit @ centres.T - (centres**2).sum(axis=1) / 2).argmax(axis=1)
    return np.asarray(labels)


def _dimension(groups: list[Floats]) -> int:
    """One for all, since flats of unlike dimension compete unfairly: enough for the thickest."""
    spreads = [principal_axes(own)[1] for own in groups]
    needed = max(int(np.count_nonzero(each > 1.5 * _THIN * each[0])) for each in spreads)
    return max(1, min(needed, min(len(own) for own in groups) - 3))
