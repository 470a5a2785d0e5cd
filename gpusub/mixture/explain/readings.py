"""From components to what a user reads: each one's columns, and whether it is distinct."""

from typing import NamedTuple

import numpy as np
from scipy.special import rel_entr

from gpusub.backends.portable.codes import MISSING, N_CODES
from gpusub.backends.types import Bools, Box, Floats, Ints
from gpusub.base.statistics import log_tail
from gpusub.mixture.columns.bins import N_BINS, shape_gain
from gpusub.mixture.columns.components import column_cost
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.gaussians.distinct import are_distinct
from gpusub.mixture.gaussians.space import blended
from gpusub.mixture.model import Mixture
from gpusub.mixture.settings import Settings
from gpusub.tables.sampling import even_ranks

_TELLING = 0.1  # nats a row: what a shift by half the column's standard deviation gains
# In widths from the middle. A trial's box reaches one; a cluster that stands apart keeps its tails.
_REACH, _TAILS = 1, 2
_MEMBERS = 256  # of a group, which give a share of them to 3%
_RIMS = (0.02, 0.05, 0.125)  # shares of the members that are cut off at each end of a column


class Reading(NamedTuple):
    """How a component is to be shown. One with no ``dims`` is the background by another name."""

    dims: Ints
    is_box: bool
    distinct: bool
    gate: Box | None
    background: Ints  # by dims: the histogram that it is to be compared with
    log_p: float  # for a group or with categories, of the rows in its core


def describe_components(
    sample: Sample, mixture: Mixture, leaves: Ints, settings: Settings
) -> list[Reading]:
    """One for each component, given each row's leaf."""
    labels = np.append(mixture.owners, -1)[leaves]
    counts, result = (
        sample.histograms_by(labels, int(mixture.owners.max(initial=-1)) + 1),
        list[Reading](),
    )
    for box, member_counts in zip(mixture.boxes, counts, strict=False):
        gate = _gate(sample, member_counts, box.dims, _TAILS, settings)
        others = sample.marginal[box.dims] - member_counts[box.dims]
        log_p = 0.0
        if sample.bins.is_category[box.dims].any():  # The box around its members says little.
            rows = np.flatnonzero(labels == len(result))
            log_p = _core_log_p(sample, rows[even_ranks(len(rows), _MEMBERS)], len(rows), box.dims)
        result.append(Reading(box.dims, True, True, gate, others, log_p))
    if (groups := mixture.groups) is None:
        return result
    first, used = len(mixture.boxes), np.sort(groups.space.coordinates.dims).astype(np.int64)
    members = [np.flatnonzero(labels == k) for k in range(first, len(counts) - 1)]
    members = [rows[even_ranks(len(rows), _MEMBERS)] for rows in members]
    gains = _gains(counts[first:-1, used, :N_BINS], blended(sample, used))
    at = sample.bins.is_category[used]
    gains[:, at] = _level_gains(
        counts[first:-1, used[at], :N_BINS], sample.marginal[used[at], :N_BINS]
    )
    must_be_shown = bool(groups.numbers.any()) or settings.exactly
    for member_counts, member_rows, gain, distinct in zip(
        counts[first:], members, gains, are_distinct(sample, groups, members), strict=False
    ):
        size = int(member_counts[0].sum())
        dims: Ints = used[_telling(gain, size, sample.n_columns, must_be_shown, settings)]
        # Uniform noise is Gaussian on principal axes, so there it gets components of its own.
        shapes = shape_gain(member_counts[used, :N_BINS], sample.bins.uniform_density[used])
        if not (groups.space.has_background or settings.exactly or shapes.mean() > _TELLING * size):
            dims = dims[:0]
        if settings.width is not None and len(dims):
            dims = _within_width(sample, member_counts, settings)
        gate = _gate(sample, member_counts, dims, _REACH, settings)
        log_p = _core_log_p(sample, member_rows, size, dims)
        # A group with most of the rows would otherwise be measured against itself.
        others = sample.marginal[dims] - distinct * member_counts[dims]
        result.append(Reading(dims, False, bool(distinct), gate, others, log_p))
    return result


def _gains(counts: Ints, by_bin: Floats) -> Floats:
    """Groups by columns: the nats a row that a group's own mean and narrower spread gain."""
    known = counts.sum(axis=2).clip(min=1)
    means, squares = (np.einsum("kjb,jb->kj", counts, each) / known for each in (by_bin, by_bin**2))
    variances = (squares - means**2 + 1e-3).clip(max=1)
    return np.where(counts.any(axis=2), (means**2 + variances - 1 - np.log(variances)) / 2, 0)


def _level_gains(counts: Ints, everyone: Ints) -> Floats:
    """The same for categories: what a group's own shares gain, beyond those of chance."""
    known = counts.sum(axis=2, keepdims=True).clip(min=1)
    expected = known * everyone / everyone.sum(axis=1, keepdims=True).clip(min=1)
    chance = (np.count_nonzero(everyone, axis=1) - 1) / 2
    return np.asarray((rel_entr(counts, expected).sum(axis=2) - chance) / known[:, :, 0])


def _telling(
    gains: Floats, size: int, n_columns: int, must_be_shown: bool, settings: Settings
) -> Bools:
    """The columns in which a group is shifted or narrowed enough to be worth a mention."""
    price = max(column_cost(size, n_columns), -np.log(settings.column_significance))
    count = int(np.sum((gains >= _TELLING) & (gains * size > price)))
    if count >= settings.min_dims or (must_be_shown and settings.min_dims <= 2) or settings.exactly:
        count = max(count, settings.min_dims, 2)
    else:
        count = 0
    return np.asarray(np.argsort(np.argsort(-gains, kind="stable")) < count)


def _core_log_p(sample: Sample, member_rows: Ints, size: int, dims: Ints) -> float:
    """The chance that independent columns would fill a group's box without its sparse rim."""
    if len(member_rows) == 0 or len(dims) == 0:
        return 0.0
    codes, counts, best = sample.codes[member_rows][:, dims], sample.marginal[dims], 0.0
    is_category = sample.bins.is_category[dims]
    for i in np.flatnonzero(is_category):  # The levels that it favours come first.
        favour = np.bincount(codes[:, i], minlength=N_CODES)[:N_BINS] / (counts[i, :N_BINS] + 1)
        order = np.r_[np.argsort(-favour, kind="stable"), N_BINS:N_CODES]
        codes[:, i], counts[i] = np.argsort(order)[codes[:, i]], counts[i, order]
    below, columns = np.pad(counts.cumsum(axis=1), [(0, 0), (1, 0)]), np.arange(len(dims))
    ordered = np.sort(codes, axis=0).astype(np.int64)
    for cut in (int(share * len(codes)) for share in _RIMS):
        first, last = ordered[cut] * ~is_category, ordered[-1 - cut]
        inside = ((codes >= first) & (codes <= last)) | (codes == MISSING)
        held = (
            below[columns, last + 1] - below[columns, first] + counts[:, MISSING] * (last < MISSING)
        )
        log_volume = float(np.log(held / sample.n_rows).sum())
        best = min(best, log_tail(int(size * inside.all(axis=1).mean()), sample.n_rows, log_volume))
    return best


def _gate(sample: Sample, counts: Ints, dims: Ints, reach: int, settings: Settings) -> Box | None:
    """The bounds that a user's ``width`` sets."""
    if settings.width is None:
        return None
    middle, half = sample.bins.bulk(counts[dims], dims)[0], reach * settings.width[dims]
    return Box(dims, middle - half, middle + half)


def _within_width(sample: Sample, counts: Ints, settings: Settings) -> Ints:
    """The columns in which a group is no wider than ``width``, or else the narrowest."""
    assert settings.width is not None
    dims = np.flatnonzero(sample.bins.varies & (settings.width > 0))
    widths = sample.bins.bulk(counts[dims], dims)[1] / settings.width[dims]
    count = max(np.count_nonzero(widths <= 1), settings.min_dims, 2)
    return np.sort(dims[np.argsort(widths, kind="stable")[:count]])
