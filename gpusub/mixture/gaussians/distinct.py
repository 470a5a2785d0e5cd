"""Whether sparser space sets a group apart from the others, or it is a slice of their cloud."""

from collections.abc import Sequence

import numpy as np

from gpusub.backends.portable.points import PIECE_NAT
from gpusub.backends.types import Bools, Ints
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.gaussians.groups import Groups
from gpusub.mixture.gaussians.normals import aic_correction

_CONTRAST = 3  # Two normal curves reach it at 4.2 standard deviations.
_RIM = 0.1  # of a group's rows
_FEWEST_ROWS = 10  # so that the rim has one


def are_distinct(sample: Sample, groups: Groups, members: Sequence[Ints]) -> Bools:
    """For each group, whether its rows thin out toward the border with the other groups.

    A row's *margin* is how much better its group suits it than any other, so it is 0 at the border.
    """
    verdicts = np.array([len(rows) >= _FEWEST_ROWS for rows in members])
    if len(members) == 1 or not verdicts.any():
        return verdicts
    points = sample.part(np.concatenate(members)).on_device.points(groups.space.coordinates)
    parts = np.split(points.scores(groups.normals), np.cumsum([len(rows) for rows in members]))
    excess = aic_correction(groups.shared.sum(axis=1).clip(min=1), groups.space)
    for k in np.flatnonzero(verdicts):
        is_member, scores = groups.numbers == k, parts[k] / PIECE_NAT
        margins = (scores - excess)[:, is_member].max(axis=1) - scores[:, ~is_member].max(axis=1)
        rim, low, high = np.quantile(margins, [_RIM, 0.25, 0.75])
        has_valley = groups.likeness[np.ix_(is_member, ~is_member)].max() < 1
        verdicts[k] = has_valley or _CONTRAST * _RIM * (high - low) < 0.5 * rim
    return verdicts
