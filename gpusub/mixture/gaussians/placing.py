"""Fitted pieces, as ``predict`` needs them."""

from typing import NamedTuple

import numpy as np

from gpusub.backends.portable.codes import Codes, Lookups
from gpusub.backends.portable.points import MOST_AXES, Coordinates, Normals
from gpusub.backends.types import Bools, Ints
from gpusub.mixture.columns.bins import N_BINS, WILD, Bins
from gpusub.mixture.columns.components import Component, lookups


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
        dims, tables = coordinates.dims, np.ones((2, len(coordinates.dims), N_BINS))
        tables[0][:, WILD] = -min(len(dims), MOST_AXES)
        kinds = lookups([Component(dims, each, 0) for each in tables])
        kinds = kinds._replace(
            tables=bins.with_filled(kinds.tables, kinds.dims), priority=np.arange(2, dtype=np.int32)
        )
        return cls(
            coordinates._replace(values=bins.with_filled(coordinates.values, dims)),
            normals._replace(whitening=np.ascontiguousarray(normals.whitening)),
            kinds,
            owners,
            np.ones(len(owners), dtype=bool),
        )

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
