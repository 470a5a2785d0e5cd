"""The search for boxes: large ones on a small subsample, then rare ones in the remaining rows."""

import math
from collections.abc import Iterable
from itertools import islice

import numpy as np

from gpusub.backends.types import Ints
from gpusub.mixture.boxes.gain import gain_over_independence
from gpusub.mixture.boxes.growth import BoxCandidate, grow
from gpusub.mixture.boxes.refit import refit_until_stable
from gpusub.mixture.boxes.rival import Rival
from gpusub.mixture.columns.components import Component
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.proposers.guided import guided_sets
from gpusub.mixture.proposers.pairs import window_sets
from gpusub.mixture.proposers.spikes import label_inner_spikes, spike_sets
from gpusub.mixture.proposers.supports import support_sets
from gpusub.mixture.settings import FIRST_ROWS, ROWS_NEEDED, Settings
from gpusub.tables.sampling import at_most

_BATCH = 32  # proposals that are grown at once
_CREDIT = 0.1  # nats a row, for a faint box: it saves more once other boxes' rows are taken out
# A share of rows. A pass that assigns fewer has found little, and a box with fewer new rows is a
# duplicate.
_FEW = 0.25


def find_boxes(sample: Sample, settings: Settings, rng: np.random.Generator) -> list[Component]:
    """Add boxes greedily while they shorten the description, then the boxes nested in those.

    Where most columns depend on each other, the passes end with the first that finds little. The
    Gaussian components then look for the rare groups.
    """
    boxes, labels, limit = list[Component](), np.full(sample.n_rows, -1), FIRST_ROWS
    while len(free := np.flatnonzero(labels < 0)) > settings.least_rows:
        part = sample.part(free if len(free) < 2 * limit else at_most(free, limit, rng))
        rival, is_last = Rival(part, settings.significance, rng), part.n_rows == len(free)
        smallest = max(settings.least_rows * part.n_rows // len(free), ROWS_NEEDED * (not is_last))
        guided = guided_sets(part, smallest, settings, rng)
        if new := _new_boxes(
            [guided, support_sets(part, settings, rng), spike_sets(part)], rival, settings
        ):
            boxes, labels = refit_until_stable(sample, sample.assign(boxes + new), settings)
        n_taken = len(free) - np.count_nonzero(labels < 0)
        if is_last and n_taken < settings.least_rows / 2:
            break
        if n_taken < _FEW * len(free):
            if not new and 2 * len(rival.dims) > part.bins.varies.sum():
                break
            limit *= 4
    if len(settings.windows) and (part := sample.where(labels < 0)).n_rows > settings.least_rows:
        rival = Rival(part, settings.significance, rng)
        if new := _new_boxes([window_sets(part, settings.windows)], rival, settings):
            boxes, labels = refit_until_stable(sample, sample.assign(boxes + new), settings)
    inner = label_inner_spikes(sample, boxes, labels, settings)
    return refit_until_stable(sample, inner, settings)[0] if (inner != labels).any() else boxes


def _new_boxes(
    proposers: list[Iterable[Ints]], rival: Rival, settings: Settings
) -> list[Component]:
    """Grow each proposer's sets of rows in batches, and return the boxes that are accepted.

    A proposer is left once a batch gives no box that shortens the description.
    """
    part, found = rival.sample, list[Component]()
    taken, least = np.zeros(part.n_rows, dtype=bool), min(settings.least_rows, _FEW * ROWS_NEEDED)
    for proposals in proposers:
        fresh, n_before = (rows for rows in proposals if 2 * taken[rows].mean() < 1), -1
        while taken.sum() > n_before and (sets := list(islice(fresh, _BATCH))):
            candidates, n_before = grow(part, sets, settings), taken.sum()
            for each in sorted(candidates, key=lambda each: -_gain(each, part, settings)):
                box, members = each
                if np.count_nonzero(~taken[members]) < max(_FEW * len(members), least):
                    continue
                # Noise seems dependent beside a large box, unless that box's rows are left out.
                is_left = ~taken
                is_left[members] = True
                has_others = is_left.sum() - len(members) >= settings.least_rows
                rest = part.where(is_left) if has_others else part
                if _gain(each, rest, settings) > 0 and rival.loses_to(box, members):
                    found.append(box)
                    taken[members] = True
        if taken.mean() > _FEW:
            break  # The rest is better searched without these rows.
    return found


def _gain(candidate: BoxCandidate, part: Sample, settings: Settings) -> float:
    """Return a candidate's description length gain over independent columns, beyond chance."""
    box, members = candidate
    # With no free column, a box would only be a poor Gaussian component.
    if len(box.dims) not in range(settings.min_dims, part.bins.varies.sum()):
        return 0.0
    gain = gain_over_independence(box, part.marginal, part.scores(box))
    return gain + _CREDIT * min(len(members), 2 * ROWS_NEEDED) + math.log(settings.significance)
