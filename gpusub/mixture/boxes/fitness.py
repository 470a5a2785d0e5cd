"""Whether a box describes its rows, or pieces would describe them better.

Against independent columns, the core of any class in a real table looks like a box. Pieces follow
such a class with its tilt, its tails and its parts.
"""

import numpy as np

from gpusub.backends.types import Bools, Ints
from gpusub.mixture.boxes.separation import Separation
from gpusub.mixture.columns.bins import N_BINS
from gpusub.mixture.columns.components import NAT, Component
from gpusub.mixture.columns.dependence import dependent_columns, tilt
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.settings import ROWS_NEEDED, Settings

_MOST_TILT = 1.5  # as of two columns with a correlation of 0.5
_NEAR = 6 * NAT  # A row that scores this little short of a member lies at the box's rim.
_NEXT_TO_NONE = 0.02  # rows at the rim, for each member
# Nats a row, in a column: a box there holds under a third of all rows. A wider cluster in a cloud
# is better followed by pieces.
_NARROW = 1.2


def may_be_box(sample: Sample, dims: Ints, scores: Ints, settings: Settings) -> bool:
    """Whether a candidate is upright, or has empty space around it.

    One with most of the rows would hide whatever lies in it, so no columns may depend there.
    """
    is_member = scores > 0
    size = np.count_nonzero(is_member)
    if 2 * size > sample.n_rows:
        return not len(dependent_columns(sample.where(is_member), settings.significance))
    return _is_isolated(scores) or _is_upright(sample, dims, is_member)


def are_boxes(
    sample: Sample,
    boxes: list[Component],
    labels: Ints,
    settings: Settings,
    rng: np.random.Generator,
) -> Bools:
    """Among noise a box may have any shape. Elsewhere it has to be a true box."""
    rest, verdicts = sample.where(labels < 0), []
    in_cloud = len(dependent_columns(rest, settings.significance)) > 0
    if rest.n_rows >= ROWS_NEEDED and not in_cloud:
        return np.ones(len(boxes), dtype=bool)
    separation = Separation(sample, rng)
    for k, box in enumerate(boxes):
        stands = _is_upright(sample, box.dims, is_member := labels == k)
        if stands and in_cloud:
            # It was found among the rows that others had left, and must stand apart among all.
            scores = next(sample.scores([box]))
            stands = _is_narrow(box, sample.where(is_member), is_member.mean())
            stands = stands and separation.is_distinct(box.dims, np.flatnonzero(scores > 0), scores)
        verdicts.append(stands)
    return np.array(verdicts, dtype=bool)


def _is_narrow(box: Component, members: Sample, share: float) -> bool:
    """In two columns, and not only because most of its rows have one value there."""
    shares = members.marginal[box.dims, 1 : N_BINS - 1] / max(members.n_rows, 1)
    over_all_rows = -np.log(share + (1 - share) * np.exp(-box.tables[:, 1:-1].clip(min=-30)))
    gains = (shares * over_all_rows).sum(axis=1)
    return bool(np.count_nonzero((gains >= _NARROW) & (shares.max(axis=1) < 0.5)) >= 2)


def _is_isolated(scores: Ints) -> bool:
    size = np.count_nonzero(scores > 0)
    return bool(np.count_nonzero(scores > -_NEAR) - size <= _NEXT_TO_NONE * size)


def _is_upright(sample: Sample, dims: Ints, is_member: Bools) -> bool:
    """Whether its own columns are independent, and the others too or as in the other rows."""
    members = sample.where(is_member)
    if tilt(members) <= _MOST_TILT:
        return True
    return tilt(members, sample.where(~is_member), dims) <= _MOST_TILT
