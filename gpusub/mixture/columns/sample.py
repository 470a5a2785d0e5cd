"""The binned sample of rows that the search works on."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property, partial

import numpy as np

from gpusub.backends import Matrix
from gpusub.backends.portable.codes import MISSING, N_CODES, Bytes, Codes, Words
from gpusub.backends.portable.transfer import blocks
from gpusub.backends.types import Bools, Floats, Ints
from gpusub.base import repeats
from gpusub.mixture.columns.bins import (
    N_BINS,
    Bins,
    cumulative,
    in_precision,
    mid_ranks,
    standardised,
)
from gpusub.mixture.columns.components import Component, lookups
from gpusub.mixture.columns.kinds import KINDS_ROWS, Kinds, column_kinds
from gpusub.tables import Block, Rows, Table
from gpusub.tables.sampling import draw_ranks, even_ranks

_PILOT_ROWS, _PILOT_CELLS = 4096, 1 << 17  # 32 rows to a bin, or more if they are cheap


class Sample:
    """Binned rows on the host and their positions in the table, with a copy on a back end."""

    def __init__(
        self, codes: Bytes, positions: Ints, bins: Bins, kinds: Kinds, kernels: Matrix
    ) -> None:
        self.codes, self.positions, self.bins, self.kernels = codes, positions, bins, kernels
        self.kinds = kinds
        self.n_rows, self.n_columns = codes.shape

    @cached_property
    def on_device(self) -> Codes:
        """The bin codes on the back end, where the mixture's kernels run."""
        return self.kernels.codes(self.codes)

    @cached_property
    def marginal(self) -> Ints:
        """Each column's histogram."""
        return self.histograms([np.arange(self.n_rows)])[0]

    def part(self, rows: Ints) -> "Sample":
        """Return the subsample at the indices ``rows``."""
        if len(rows) == self.n_rows and (rows[1:] > rows[:-1]).all():
            return self
        codes, positions = self.codes.take(rows, axis=0), self.positions[rows]
        return Sample(codes, positions, self.bins, self.kinds, self.kernels)

    def where(self, is_chosen: Bools) -> "Sample":
        """Return the subsample that a boolean mask selects."""
        return self.part(np.flatnonzero(is_chosen))

    def thinned(self, limit: int) -> "Sample":
        """Return an evenly spaced subsample of at most ``limit`` rows."""
        return self.part(even_ranks(self.n_rows, limit))

    def without(self, is_hidden: Bools) -> "Sample":
        """Return the same rows with every cell of the masked columns marked as missing."""
        if not is_hidden.any():
            return self
        codes, bins = np.where(is_hidden, np.uint8(MISSING), self.codes), copy(self.bins)
        bins.varies = bins.varies & ~is_hidden
        return Sample(codes, self.positions, bins, self.kinds, self.kernels)

    def only(self, dims: Ints) -> "Sample":
        """Return the same rows in only the columns ``dims``, which must be sorted."""
        codes, bins = np.ascontiguousarray(self.codes[:, dims]), copy(self.bins)
        vars(bins).update({name: by_column[dims] for name, by_column in vars(bins).items()})
        return Sample(codes, self.positions, bins, Kinds.plain(len(dims)), self.kernels)

    def to_send(self) -> Callable[[Matrix], "Sample"]:
        """Return a picklable function that rebuilds this sample on another process's back end."""
        return partial(Sample, self.codes, self.positions, self.bins, self.kinds)

    def assign(self, components: Sequence[Component]) -> Ints:
        """Return each row's best component, or -1 for the background."""
        return self.on_device.assign(lookups(components))

    def scores(self, component: Component) -> Ints:
        """Return every row's score under a component, in fixed point."""
        return self.on_device.scores(lookups([component]))[0]

    def claims(self, components: Sequence[Component]) -> tuple[Words, Ints]:
        """Return each component's bitset of the rows that score above 0, and their histograms."""
        return self.on_device.claims(lookups(components))

    def look_up(self, by_bin: Floats, dims: Ints | None = None, missing: float = 0.0) -> Floats:
        """Return the cells of some columns, each replaced by its bin's entry in ``by_bin``."""
        codes = self.codes if dims is None else self.codes[:, dims]
        tables = np.pad(by_bin, [(0, 0), (0, N_CODES - N_BINS)], constant_values=missing)
        return tables.take(codes + np.arange(len(tables)) * N_CODES)

    def histograms(self, sets: Sequence[Ints]) -> Ints:
        """Return the histogram of every column for each set of rows."""
        owners = np.repeat(np.arange(len(sets), dtype=np.int32), [len(rows) for rows in sets])
        return self.on_device.histograms(np.concatenate(sets), owners, len(sets))

    def histograms_by(self, labels: Ints, n_labels: int) -> Ints:
        """Return the histogram of every column for each label, with that of label -1 last."""
        owners = labels % (n_labels + 1)
        return self.on_device.histograms(np.arange(self.n_rows), owners, n_labels + 1)

    def ranks(self, rng: np.random.Generator) -> Bytes:
        """Return each cell's rank in its column, from 0 to 255, at random if tied or missing."""
        below = cumulative(self.marginal)
        below = (255 * below / below[:, -1:].clip(min=1)).astype(np.float32)
        ranks, lengths = np.empty_like(self.codes), np.diff(below)
        for at in blocks(self.n_rows, 4 * self.n_columns):
            part = self.part(np.arange(at.start, at.stop))
            luck = rng.random(part.codes.shape, np.float32)
            ranks[at] = part.look_up(below[:, :-1]) + luck * part.look_up(lengths, missing=255)
        return ranks


def draw_sample(
    table: Table, limit: int, rng: np.random.Generator, n_levels: Ints | None = None
) -> Sample:
    """Draw and bin at most ``limit`` random rows, leaving out excess repeats and copied columns."""
    rows, d, room = Rows(table), table.n_columns, table.memory.trials // 4
    pilot = rows.sample(max(_PILOT_ROWS, _PILOT_CELLS // d), rng)
    bins = Bins(pilot[repeats.counted_once(pilot)], n_levels)
    ranks = draw_ranks(table.n_rows, limit, rng)
    edges = in_precision(bins.edges, table.dtype)
    tasks = {
        i: partial(_coded, edges, room, block_ranks)
        for i, block_ranks in rows.by_block(ranks).items()
    }
    codes = table.reduce(tasks, np.concatenate)
    # Only rows with the same codes can be equal.
    kind = repeats.kinds(codes)
    alike, keep = np.flatnonzero(np.bincount(kind)[kind] > 1), np.ones(len(codes), dtype=bool)
    if len(alike):
        keep[alike] = repeats.counted(
            rows.fetch(ranks[alike]), repeats.different_rows(pilot), len(codes)
        )
    for j in np.flatnonzero(bins.filled != MISSING):
        codes[codes[:, j] == bins.filled[j], j] = MISSING
    sample = Sample(codes, ranks, bins, Kinds.plain(d), table.kernels).where(keep)
    some = sample.thinned(KINDS_ROWS)
    centred = standardised(mid_ranks(some.marginal), some.marginal).astype(np.float32)
    sample.kinds = column_kinds(some.codes, some.look_up(centred))
    return sample.without(sample.kinds.is_copy)


def _coded(edges: Floats, room: int, rows: Ints, block: Block) -> Bytes:
    parts = (block.subset(rows[at]) for at in blocks(len(rows), 8 * len(edges), room))
    return np.concatenate([part.encode(np.arange(len(edges)), edges).fetch() for part in parts])
