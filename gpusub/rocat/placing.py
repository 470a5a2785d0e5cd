"""Assignment of rows to fitted clusters, by their code lengths."""

from typing import NamedTuple

import numpy as np

from gpusub.backends import Matrix
from gpusub.backends.types import Floats, Ints
from gpusub.rocat.moves import BIT, in_bits
from gpusub.rocat.paper.model import LEAST_GAIN, Block, Model


class Profile(NamedTuple):
    """Code lengths in bits: of each value inside and outside a cluster, and of membership."""

    dims: Ints
    inside: Floats
    outside: Floats
    entry: float


def profile_of(block: Block, model: Model) -> Profile:
    """Return a cluster's code lengths. An unseen category costs the same inside and outside."""
    coding = model.coding
    inside, outside = (np.append(coding.code_lengths(c), 0) for c in (block.counts, model.outside))
    entry = np.log2((coding.n_rows - len(block.rows) + 0.5) / (len(block.rows) + 0.5))
    return Profile(block.dims, inside, outside, float(entry))


def as_placed(model: Model, table: Matrix) -> tuple[list[Profile], list[Block], list[float]]:
    """Reassign the fitted rows with ``place``, so that ``predict`` reproduces ``labels_``.

    Return the profiles and the clusters, those with the most cells first, and the description
    length after each step.
    """
    profiles = [profile_of(block, model) for block in model.blocks]
    members = place(table, profiles)
    for _ in range(len(profiles) + 1):  # Ties could keep turning the order over.
        cells = [
            len(rows) * len(p.dims) * (len(rows) > 1)
            for rows, p in zip(members, profiles, strict=True)
        ]
        order = sorted(np.flatnonzero(cells).tolist(), key=lambda k: -cells[k])
        if order == list(range(len(profiles))):
            break
        profiles = [profiles[k] for k in order]
        members = place(table, profiles)
    final = Model(table, model.coding.n_categories)
    length, blocks, _ = final.exchange(
        [], [(rows, p.dims) for rows, p in zip(members, profiles, strict=True)]
    )
    earlier = [each for each in model.lengths if each > length + LEAST_GAIN]
    return profiles, blocks, [*earlier, length]


def place(table: Matrix, profiles: list[Profile]) -> list[Ints]:
    """Return each cluster's rows. A row greedily joins clusters while one shortens its code."""
    if not profiles:
        return []
    tallies, rows = table.tallies(len(profiles[0].inside)), np.arange(table.n_rows)
    members: list[list[Ints]] = [[] for _ in profiles]
    for _ in profiles:
        best, choice = np.zeros(len(rows)), np.full(len(rows), -1)
        for number, (dims, inside, outside, entry) in enumerate(profiles):
            weights = in_bits(inside - outside, inside, inside)
            change = tallies.sums(rows, dims, weights) / BIT + entry
            choice[change < best] = number
            best = np.minimum(best, change)
        for number, profile in enumerate(profiles):
            members[number].append(rows[choice == number])
            tallies.cover(members[number][-1], profile.dims, 1)
        if len(rows := rows[choice >= 0]) == 0:
            break
    return [np.unique(np.concatenate(parts)) for parts in members]
