"""Fitted Gaussian components, in the form that ``predict`` needs."""

from typing import NamedTuple

import numpy as np

from gpusub.backends.portable.codes import Codes, Lookups
from gpusub.backends.portable.points import MOST_AXES, Coordinates, Normals
from gpusub.backends.types import Bools, Ints
from gpusub.mixture.columns.bins import N_BINS, WILD, Bins
from gpusub.mixture.columns.components import Component, lookups


class Pieces(NamedTuple):
    """Fitted Gaussian components. The fields are part of the saved format: see docs/format.md."""

    coordinates: Coordinates
    normals: Normals
    kinds: Lookups  # two classes: rows with no extreme value, and others with a known cell
    owners: Ints  # each Gaussian's component of the mixture
    takes_wild: Bools  # whether each Gaussian admits rows with an extreme value

    @classmethod
    def of(cls, coordinates: Coordinates, normals: Normals, owners: Ints, bins: Bins) -> "Pieces":
        """Prepare fitted Gaussians to label a table's rows.

        With more than MOST_AXES columns, a row counts as extreme only if about one in MOST_AXES of
        its cells is an extreme value.
        """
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
        """Return these Gaussians renumbered for codes that have only the columns ``used``."""
        dims = used.searchsorted(self.coordinates.dims).astype(np.int32)
        kinds = self.kinds._replace(dims=np.tile(dims, 2))
        return self._replace(coordinates=self.coordinates._replace(dims=dims), kinds=kinds)

    def assign(self, codes: Codes) -> Ints:
        """Return each row's Gaussian, or -1."""
        labels = codes.points(self.coordinates).assign(self.normals)[0]
        return self.admitted(labels, codes.assign(self.kinds))

    def admitted(self, labels: Ints, kinds: Ints) -> Ints:
        """Set to -1, in place, the labels of rows that their Gaussian does not admit.

        Those are rows with no known cell, and rows with an extreme value unless ``takes_wild``.
        Keeping them out saves a cluster's rule from having to cover them.
        """
        odd = np.flatnonzero(kinds)
        labels[odd[(kinds[odd] < 0) | ~self.takes_wild[labels[odd]]]] = -1
        return labels
