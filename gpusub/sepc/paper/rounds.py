"""One round of trials (Figure 3), in batches."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gpusub.backends.portable.transfer import blocks
from gpusub.backends.portable.trials import Trials, trial_bounds
from gpusub.backends.types import Box, Floats, Ints
from gpusub.sepc.paper.plan import TrialPlan

# Batches grow, so that an early winner prunes the later ones. Their sizes fix the order of the
# random draws, so they never depend on the back end.
_FIRST_BATCH = 1 << 12
_LARGEST_BATCH = 1 << 17

Fetch = Callable[[Ints], Floats]  # gives the rows of some ranks, on the host


@dataclass(frozen=True)
class Settings:
    """The arguments of a search. A column of negative ``width`` takes no part."""

    width: Floats
    plan: TrialPlan
    alpha: float
    beta: float
    epsilon: float
    min_dims: int = 1
    min_size: int | None = None
    n_clusters: int | None = None
    overlapping: bool = False
    merging: bool = True
    k_sets: int | None = None
    on_trials: Callable[[int], object] = lambda count: None


class Trial(NamedTuple):
    """A discriminating set, as ranks among the round's rows, with the size of its box."""

    sample: Ints
    n_dims: int
    size: int
    number: int


def draw_batches(
    n_rows: int, plan: TrialPlan, rng: np.random.Generator, multiple: int = 1
) -> Iterator[Ints]:
    """Discriminating sets without replacement, one in each column (Floyd's algorithm)."""
    left, batch = plan.n_trials, _FIRST_BATCH
    while left:
        samples = np.empty(
            (plan.sample_size, min(-(-batch // multiple) * multiple, left)), dtype=np.int32
        )
        for i, top in enumerate(range(n_rows - plan.sample_size, n_rows)):
            drawn = rng.integers(top + 1, size=samples.shape[1], dtype=np.int32)
            drawn[(samples[:i] == drawn).any(axis=0)] = top
            samples[i] = drawn
        yield samples
        left -= samples.shape[1]
        batch = min(4 * batch, _LARGEST_BATCH)


def sets_to_count(
    n_rows: int, fetch: Fetch, settings: Settings, rng: np.random.Generator
) -> Iterator[Ints]:
    """All sets; or of every ``k_sets``, the first with the most columns (section 4.5)."""
    k = settings.k_sets or 1
    for samples in draw_batches(n_rows, settings.plan, rng, k):
        yield samples if k == 1 else _best_of_every(k, samples, fetch, settings.width)
        settings.on_trials(samples.shape[1])


def _best_of_every(k: int, samples: Ints, fetch: Fetch, width: Floats) -> Ints:
    n_sets = samples.shape[1]
    size = min(k, n_sets)
    n_dims = np.full(math.ceil(n_sets / size) * size, -1)  # The last group may be short.
    for part in blocks(n_sets, len(samples) * len(width)):
        sets = fetch(samples[:, part])
        n_dims[part] = trial_bounds(sets, width.astype(sets.dtype))[0].sum(axis=1)
    best = np.arange(0, n_sets, size) + n_dims.reshape(-1, size).argmax(axis=1)
    return np.ascontiguousarray(samples[:, best])


def ranked(trials: list[Trial], beta: float) -> list[Trial]:
    """Best score first, then earliest. Fractions keep ties exact and cannot overflow."""
    gain = 1 / Fraction(str(beta))
    return sorted(trials, key=lambda t: (-t.size * gain**t.n_dims, t.number))


def rows_to_match(size: float, n_dims: int, beta: float, n_columns: int) -> Ints:
    """For each number of columns, the rows needed to score as well as a given box, rounded down."""
    log_rows = math.log(size) + (np.arange(n_columns + 1) - n_dims) * math.log(beta)
    return np.ceil(np.exp(np.minimum(log_rows, 40)) * (1 - 1e-9)).astype(np.int64)


def size_floor(min_size: int, min_dims: int, n_columns: int) -> Ints:
    """The kernel's floor for boxes of at least these rows and columns."""
    return np.where(np.arange(n_columns + 1) >= min_dims, max(min_size, 1), 1 << 62)


def best_trials(
    kernel: Trials,
    fetch: Fetch,
    floor: Ints,
    settings: Settings,
    rng: np.random.Generator,
    *,
    runners_up: bool = False,
) -> list[Trial]:
    """The best trial among the kernel's rows that reaches ``floor``, or nothing.

    With ``runners_up``, the best for every other number of columns follows it.
    """
    if kernel.n_rows < max(settings.plan.sample_size, floor.min()):
        return []
    best: dict[int, Trial] = {}
    floor, done = floor.copy(), 0
    for samples in sets_to_count(kernel.n_rows, fetch, settings, rng):
        sizes, numbers = kernel.winners(samples, floor)
        for k in np.flatnonzero(sizes).tolist():
            best[k] = Trial(
                samples[:, numbers[k]].astype(int), k, int(sizes[k]), done + int(numbers[k])
            )
            floor[k] = sizes[k] + 1
        if sizes.any() and not runners_up:
            top = ranked(list(best.values()), settings.beta)[0]
            match = rows_to_match(top.size, top.n_dims, settings.beta, kernel.n_columns)
            floor = np.maximum(floor, match)
        done += samples.shape[1]
    return ranked(list(best.values()), settings.beta)[: None if runners_up else 1]


def trial_box(sample: Floats, width: Floats) -> Box:
    """The box of a discriminating set (lines 4 to 9), rounded as the kernel rounds it."""
    width = width.astype(sample.dtype)
    least, greatest = sample.min(axis=0), sample.max(axis=0)
    dims = np.flatnonzero(greatest - least <= width)
    lower, upper = greatest[dims] - width[dims], least[dims] + width[dims]
    return Box(dims, lower.astype(np.float64), upper.astype(np.float64))
