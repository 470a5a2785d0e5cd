"""ROCAT's three phases: searching, combining and reassigning (Algorithm 1)."""

from collections.abc import Callable

import numpy as np

from gpusub.backends import Matrix
from gpusub.backends.types import Ints
from gpusub.rocat.paper.combining import combine
from gpusub.rocat.paper.model import Model
from gpusub.rocat.paper.reassigning import reassign
from gpusub.rocat.paper.searching import search


def published_model(table: Matrix, sizes: Ints, on_step: Callable[[int], object]) -> Model:
    """Run the paper's phases on all rows. ``sizes`` has each column's number of categories."""
    rows = np.arange(table.n_rows)
    table = table.for_small_steps(rows)
    model = Model(table, sizes)
    search(model, on_step)
    combine(model)
    reassign(model, table.fetch(rows).astype(np.int64), on_step)
    return model
