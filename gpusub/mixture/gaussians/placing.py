"""Fitted pieces, as ``predict`` needs them."""

from typing import Any, NamedTuple

import numpy as np

from gpusub.backends.portable.codes import MISSING, N_CODES, Codes, Lookups
from gpusub.backends.portable.points import MOST_AXES, Coordinates, Normals
from gpusub.backends.types import Bools, Ints
from gpusub.mixture.columns.bins import WILD, Bins


class Pieces(NamedTuple):
    """The fields are part of the saved format: see docs/format.md."""

    coordinates: Coordinates
    normals: Normals
    kinds: Lookups  # two components: rows with no wild cell, and others with a known cell
    owners: Ints  # each piece's component
    takes_wild: Bools  # by piece. Others turn such rows away, so that no rule has to stretch.

    @classmethod
    def of(cls, coordinates: Coordinates, normals: Normals, owners: Ints, bins: Bins) -> "Pieces":
        """Among more than MOST_AXES columns, a row is wild only if a like share of its cells is."""
        dims, d = coordinates.dims, len(coordinates.dims)
        tables = np.ones((2 * d, N_CODES), np.int32)
        tables[:, MISSING], tables[:d, WILD] = 0, -min(d, MOST_AXES)
        starts, offsets, priority = (
            np.array(each, np.int32) for each in ([0, d, 2 * d], [0, 0], [0, 1])
        )
        twice = np.tile(dims, 2)
        return cls(
            coordinates._replace(values=bins.with_filled(coordinates.values, dims)),
            normals._replace(whitening=np.ascontiguousarray(normals.whitening)),
            Lookups(starts, twice, bins.with_filled(tables, twice), offsets, priority),
            owners,
            np.ones(len(owners), dtype=bool),
        )

    @classmethod
    def restored(cls, fields: list[Any]) -> "Pieces":
        """From nested lists."""
        coordinates, normals, kinds, *by_piece = fields
        return cls(Coordinates(*coordinates), Normals(*normals), Lookups(*kinds), *by_piece)

    def among(self, used: Ints) -> "Pieces":
        """For codes of only some columns."""
        dims = used.searchsorted(self.coordinates.dims).astype(np.int32)
        kinds = self.kinds._replace(dims=np.tile(dims, 2))
        return self._replace(coordinates=self.coordinates._replace(dims=dims), kinds=kinds)

    def assign(self, codes: Codes) -> Ints:
        """Each row's piece, or -1."""
        labels = codes.points(self.coordinates).assign(self.normals)[0]
        return self.admitted(labels, codes.assign(self.kinds))

    def admitted(self, labels: Ints, kinds: Ints) -> Ints:
        """Rows' likeliest pieces, changed in place to -1 for those that are turned away."""
        odd = np.flatnonzero(kinds)
        labels[odd[(kinds[odd] < 0) | ~self.takes_wild[labels[odd]]]] = -1
        return labels
