"""The default fit (``refine=True``): the paper's phases on a sample, and then further moves."""

from collections.abc import Callable

import numpy as np

from gpusub.backends import Matrix
from gpusub.backends.types import Bools, Ints
from gpusub.base.repeats import counted_once, entered_once
from gpusub.rocat.merging import dissolve, hand_over
from gpusub.rocat.moves import reassign
from gpusub.rocat.paper.combining import combine
from gpusub.rocat.paper.model import Model
from gpusub.rocat.paper.searching import search
from gpusub.rocat.placing import place, profile_of
from gpusub.rocat.seeding import add_impure, split_mixed
from gpusub.tables.sampling import at_most

_SAMPLE_ROWS = 20_000
# The clusters themselves make some rows of categories equal. Past a third, they are duplicates.
_FEW_REPEATS = 2 / 3


def refined_model(
    table: Matrix,
    sizes: Ints,
    is_known: Bools,
    rng: np.random.Generator,
    on_step: Callable[[int], object],
) -> Model:
    """Fit clusters on a sample without duplicate rows, and extend them to all rows."""
    sample = table.for_small_steps(at_most(np.arange(table.n_rows), _SAMPLE_ROWS, rng))
    values = sample.fetch(np.arange(sample.n_rows)).astype(np.float32)
    counts = counted_once(values[rows := entered_once(values)])
    sample = sample.subset(rows[counts] if counts.mean() <= _FEW_REPEATS else rows)
    small = Model(sample, sizes)
    _run_phases(small, is_known, on_step)
    if sample.n_rows == table.n_rows:
        return small
    model = Model(table, sizes)
    members = place(table, [profile_of(b, small) for b in small.blocks])
    model.replace([], [(own, b.dims) for own, b in zip(members, small.blocks, strict=True)])
    if len(values) < table.n_rows:  # Further copies of the rows are no evidence.
        reassign(model, on_step)
    return model


def _run_phases(model: Model, is_known: Bools, on_step: Callable[[int], object]) -> None:
    search(model, on_step)
    combine(model)
    reassign(model, on_step)
    while hand_over(model) or dissolve(model) or add_impure(model, is_known) or split_mixed(model):
        reassign(model, on_step)
