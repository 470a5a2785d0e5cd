"""The log density of the fitted mixture in the columns' own units, for ``score_samples``."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import logsumexp

from gpusub.backends.portable.codes import Lookups
from gpusub.backends.portable.points import PIECE_NAT
from gpusub.backends.portable.transfer import blocks
from gpusub.backends.types import Bools, Box, Floats, Ints
from gpusub.base.old_formats import format_3_correction
from gpusub.base.statistics import TINY
from gpusub.mixture.columns.bins import N_BINS, WILD, in_precision
from gpusub.mixture.columns.components import NAT, Component, lookups
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.gaussians.placing import Pieces
from gpusub.mixture.model import Mixture
from gpusub.tables import Block, Table

_MARGIN = 0.1  # of a column's range: a cell farther beyond its values is an extreme value
_EXTREME = -20.0  # its nats, against the density of one row spread over the range
_PRIOR_ROWS = 2
_BANDWIDTH = 1.5  # bins


class Density(NamedTuple):
    """A density over all columns. The fields are part of the saved format."""

    edges: Floats
    # First the density of independent columns. Then ratios to it: each box, and the other rows.
    lookups: Lookups
    pieces: Pieces | None  # the Gaussians, whose density multiplies the last ratio


def density_of(sample: Sample, mixture: Mixture, pieces: Pieces | None, extent: Box) -> Density:
    """Estimate a density over all columns from a fitted mixture.

    Each box, and the rest of the rows, gets smoothed histograms, so that the whole integrates to 1.
    """
    bins, n, every = sample.bins, sample.n_rows, np.arange(sample.n_columns)
    edges, used = bins.edges_near(extent, _MARGIN), every[bins.varies]
    spans = np.ptp(edges[used, : N_BINS - 1], axis=1, keepdims=True)
    widths = np.diff(edges[used, : N_BINS - 1]).clip(min=TINY * spans)
    marginal, is_category = np.ones((len(every), N_BINS)), bins.is_category
    edges[is_category], widths[is_category[used]] = bins.edges[is_category], 1
    marginal[is_category] = TINY + (sample.marginal[is_category, :N_BINS] > 0)
    marginal[used] = _smoothed(sample.marginal[used], marginal[used], ~is_category[used])
    base = np.pad(np.log(marginal[used, 1:-1] / widths), [(0, 0), (1, 1)])
    base[:, WILD] = _EXTREME - np.log(n * spans)
    counts = sample.histograms_by(sample.assign(mixture.boxes), len(mixture.boxes))
    sizes, parts = counts.sum(axis=2).max(axis=1) + 1, [Component(used, base, 0.0)]
    for dims, each, size in zip(
        [*(b.dims for b in mixture.boxes), mixture.dims], counts, sizes, strict=True
    ):
        ratios = _smoothed(each[dims], marginal[dims], ~is_category[dims]) / marginal[dims]
        parts.append(Component(dims, np.log(ratios), np.log(size / sizes.sum())))
    # Gaussians on principal axes are no density over all columns, so the histograms stand in.
    pieces = pieces if pieces and pieces.coordinates.axes is None else None
    if pieces and mixture.groups:
        parts[-1] = _for_gaussians(
            parts[-1], pieces, mixture.groups.space.steps, marginal, sizes[-1]
        )
    return Density(edges, bins.for_table(lookups(parts), every), pieces)


def _smoothed(counts: Ints, prior: Floats, has_order: Bools) -> Floats:
    """Return normalised histograms, smoothed by a Gaussian kernel and shrunk toward a prior."""
    known = counts[:, :N_BINS].astype(np.float64)
    known[has_order, 1:-1] = gaussian_filter1d(known[has_order, 1:-1], _BANDWIDTH, axis=1)
    known += _PRIOR_ROWS * prior / prior.sum(axis=1, keepdims=True)
    return known / known.sum(axis=1, keepdims=True)


def _for_gaussians(
    rest: Component, pieces: Pieces, steps: Floats, marginal: Floats, size: int
) -> Component:
    """Return the component that turns the Gaussians' density into a ratio to the marginals'."""
    dims, values = (each[: len(steps)] for each in pieces.coordinates[:2])
    inner = np.abs(np.gradient(values[:, 1 : N_BINS - 1] / steps[:, None], axis=1))
    lengths = gaussian_filter1d(inner, _BANDWIDTH, axis=1).clip(min=1e-3)
    tables = np.log(lengths / marginal[dims, 1:-1] / np.sqrt(2 * np.pi))
    others = ~np.isin(rest.dims, dims)
    tables = np.r_[np.pad(tables, [(0, 0), (1, 1)]), rest.tables[others]]
    return Component(np.r_[dims, rest.dims[others]], tables, rest.offset - np.log(size))


def log_densities(table: Table, density: Density) -> Floats:
    """Return each row's log density, leaving its missing cells out."""
    return table.reduce(partial(_log_densities, density), np.concatenate)


def _log_densities(density: Density, block: Block) -> Floats:
    results, pieces = [], density.pieces
    edges = in_precision(density.edges, block.matrix.dtype)
    width = len(edges) + len(density.lookups.offsets) + (len(pieces.owners) if pieces else 0)
    for part in blocks(block.n_rows, width):
        codes = block.subset(np.arange(part.start, part.stop)).encode(np.arange(len(edges)), edges)
        scores = codes.scores(density.lookups) / NAT
        if pieces is not None:
            points, normals = codes.points(pieces.coordinates), pieces.normals
            each = np.c_[points.scores(normals), np.full(points.n_rows, normals.floor)]
            scores[-1] += logsumexp(each / PIECE_NAT, axis=1)
            if (axes := pieces.coordinates.axes) is not None:
                scores[-1] += format_3_correction(points.fetch(), axes[: normals.means.shape[1]])
        results.append(scores[0] + logsumexp(scores[1:], axis=0))
    return np.concatenate(results)
