"""Flats are merged, split or dropped as the description length says."""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from gpusub.backends.types import Bools, Floats
from gpusub.mixture.flats.component import FlatComponent, fitted, principal_axes
from gpusub.mixture.flats.model import FlatMixture
from gpusub.mixture.flats.standing import FLATNESS
from gpusub.tables.sampling import even_ranks

_ROW_PRICE = 0.8  # nats. With enough rows, any bend would pay for one more flat.
_MOST_SPLITS = 8
_SPLIT_ROWS = 400
_SEEDS = 6
_STEPS = 8


class _Move(NamedTuple):
    """Some flats go and others come; the description grows by ``cost``."""

    cost: float
    gone: tuple[int, ...]
    new: list[FlatComponent]


def choose(model: FlatMixture) -> None:
    """Settle on the flats: as many as pay, or ``n_clusters``."""
    k = model.settings.n_clusters
    model.refit()
    while _make_best(model, _merges(model, freely=True), if_below=0):
        pass
    for _ in range(_MOST_SPLITS):
        if not _make_best(model, _splits(model, freely=True), if_below=0):
            break
    for _ in range(0 if k is None else 2 * abs(k - len(model.flats)) + 2):
        if len(model.flats) > (k or 0):
            _make_best(model, _merges(model), _drops(model))
        elif len(model.flats) < (k or 0):
            _make_best(model, _splits(model), _additions(model))


def _make_best(model: FlatMixture, *kinds: Iterator[_Move], if_below: float = math.inf) -> bool:
    best = min((move for kind in kinds for move in kind), key=lambda move: move.cost, default=None)
    if best is None or best.cost >= if_below:
        return False
    model.place([each for i, each in enumerate(model.flats) if i not in best.gone] + best.new)
    model.refit()
    return True


def _length(*flats: FlatComponent, freely: bool = False) -> float:
    """Of their rows. Once their number is set, lying close together counts too, for half as much.

    Were it to count before, every clump on one flat would be a flat of its own.
    """
    gains = (each.gain() + (0 if freely else each.gain(along=True) / 2) for each in flats)
    return -sum(
        each.size * gain + xlogy(each.size, each.size)
        for each, gain in zip(flats, gains, strict=True)
    )


def _price(model: FlatMixture, flat: FlatComponent, *, freely: bool = False) -> float:
    """Of one flat more. ``freely`` is for choosing their number, and not only the best ones."""
    numbers = (flat.dimension + 1) * flat.n_equations + len(flat.dims) + 1
    return max(numbers * math.log(len(model.points)) / 2, freely * _ROW_PRICE * flat.size)


def _merges(model: FlatMixture, *, freely: bool = False) -> Iterator[_Move]:
    for (i, a), (j, b) in combinations(enumerate(model.flats), 2):
        if (
            np.array_equal(a.dims, b.dims)
            and not (freely and (a.is_final or b.is_final))
            and not model.around[i, j]
            and _are_near(a, b)
        ):
            own = model.points[(model.labels == i) | (model.labels == j)]
            both = model.fitted(own, min(a, b, key=lambda each: each.n_equations))
            if _is_flat(both) and (both.misses(own) <= both.radius).mean() > 0.9:
                yield _Move(
                    _length(both, freely=freely)
                    - _length(a, b, freely=freely)
                    - _price(model, both, freely=freely),
                    (i, j),
                    [both],
                )


def _drops(model: FlatMixture) -> Iterator[_Move]:
    for i, flat in enumerate(model.flats):
        yield _Move(-_from_background(model, flat, flat.size), (i,), [])


def _from_background(model: FlatMixture, flat: FlatComponent, more_free: int = 0) -> float:
    """What taking a flat's rows out of the background adds to the description."""
    before = np.count_nonzero(model.labels < 0) + more_free
    after = max(before - flat.size, 0)
    # A flat passes through a few rows whatever they are.
    own = _length(flat) + (flat.dimension + 2) * flat.gain()
    return own + xlogy(before, before) - xlogy(after, after) + _price(model, flat)


def _additions(model: FlatMixture) -> Iterator[_Move]:
    """Flats among the rows of none, however few: like the largest, or else of all those rows."""
    free, rounding = model.points[model.labels < 0], model.settings.rounding
    like = max(model.flats, key=lambda each: each.size, default=None)
    free = free[~np.isnan(free if like is None else free[:, like.dims]).any(axis=1)]
    free = free[even_ranks(len(free), _SPLIT_ROWS)]
    if like is None and len(free) > 3:
        spreads, d = principal_axes(free)[1].clip(min=rounding)[: len(free) - 1], free.shape[1]
        count = d - 1 - int(np.argmax(spreads[:-1] / spreads[1:]))
        yield _Move(0, (), [fitted(free, np.arange(d), count, rounding)])
    elif like is not None and len(free) >= like.dimension + 4:
        for near in _neighbourhoods(free, like, len(free) // 4):
            flat = fitted(free[near], like.dims, like.n_equations, rounding, even=True)
            flat = model.fitted(free[flat.misses(free) <= 1.5 * flat.radius], like)
            yield _Move(_from_background(model, flat), (), [flat])


def _splits(model: FlatMixture, *, freely: bool = False) -> Iterator[_Move]:
    """Pairs of flats, each from a cut or a neighbourhood and a few steps of EM."""
    for number, flat in enumerate(model.flats):
        own = model.points[model.labels == number]
        own = own[even_ranks(len(own), _SPLIT_ROWS)]
        least = max(
            flat.dimension + 3, model.settings.min_size * len(own) / max(flat.size, 1) * freely
        )
        if len(own) < 2 * least or (freely and not _is_bent(model, flat, own)):
            continue
        cuts = list((own[:, flat.dims] - flat.origin) @ flat.axes[: flat.dimension + 2].T > 0)
        for first in [*np.transpose(cuts), *_neighbourhoods(own, flat, _SEEDS)]:
            if halves := _halves(model, flat, own, first, least):
                whole, rate = model.fitted(own, flat), flat.size / len(own)
                yield _Move(
                    rate * (_length(*halves, freely=freely) - _length(whole, freely=freely))
                    + _price(model, flat, freely=freely),
                    (number,),
                    halves,
                )


def _halves(
    model: FlatMixture, flat: FlatComponent, own: Floats, first: Bools, least: float
) -> list[FlatComponent]:
    for _ in range(_STEPS):
        if min(first.sum(), (~first).sum()) < flat.dimension + 3:
            return []
        halves = (
            fitted(own[side], flat.dims, flat.n_equations, model.settings.rounding)
            for side in (first, ~first)
        )
        before, first = first, np.greater(*(half.log_density(own) for half in halves))
        if (before == first).all():
            break
    if min(first.sum(), (~first).sum()) < least:
        return []
    return [model.fitted(own[side], flat) for side in (first, ~first)]


def _neighbourhoods(points: Floats, like: FlatComponent, count: int) -> Iterator[Bools]:
    own, size = points[:, like.dims], min(3 * like.dimension + 3, len(points) - 1)
    for anchor in own[even_ranks(len(own), count)]:
        distances = ((own - anchor) ** 2).sum(axis=1)
        yield distances <= np.partition(distances, size - 1)[size - 1]


def _is_bent(model: FlatMixture, flat: FlatComponent, own: Floats) -> bool:
    """Whether it is a surface in space, whose near rows miss alike. Else no split can thin it.

    A law among many columns always has some slice of its rows in which it holds better.
    """
    if (
        len(flat.dims) < own.shape[1]
        or flat.dimension > 2
        or flat.spreads[-1] < 100 * model.settings.rounding
    ):
        return False
    offsets, k = own[:, flat.dims] - flat.origin, flat.dimension
    along = offsets @ flat.axes[:k].T
    across, distances = offsets - along @ flat.axes[:k], cdist(along, along)
    np.fill_diagonal(distances, np.inf)
    alike = (across * across[distances.argmin(axis=1)]).sum()
    return bool(alike > 0.3 * (across**2).sum())


def _are_near(a: FlatComponent, b: FlatComponent) -> bool:
    """Whether the larger flat passes by the other's middle and ends; else no merge is flat."""
    a, b = sorted((a, b), key=lambda each: (each.n_equations, -each.size))
    k = a.dimension
    ends = np.vstack([b.origin - a.origin, b.axes[: b.dimension] * b.spreads[: b.dimension, None]])
    return bool(np.linalg.norm(ends - ends @ a.axes[:k].T @ a.axes[:k]) < 0.3 * a.spreads[0])


def _is_flat(flat: FlatComponent) -> bool:
    k = flat.dimension
    return bool((flat.spreads[k - 1] if k else 1) > FLATNESS * flat.spreads[k])
