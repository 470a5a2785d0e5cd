"""The result of the search: boxes, and Gaussians that are joined into groups."""

from typing import NamedTuple

import numpy as np

from gpusub.backends.types import Ints
from gpusub.mixture.columns.components import Component
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.gaussians.groups import Groups
from gpusub.mixture.gaussians.placing import Pieces


class Mixture(NamedTuple):
    """A mixture of boxes and groups of Gaussians.

    Its *leaves* are the boxes and the single Gaussians. Its *components* are the boxes and the
    groups.
    """

    boxes: list[Component]
    groups: Groups | None = None

    @property
    def dims(self) -> Ints:
        """The columns that any component uses."""
        parts = self.boxes + ([self.groups.space.coordinates] if self.groups else [])
        return np.array(sorted({j for part in parts for j in part.dims}), int)

    @property
    def owners(self) -> Ints:
        """Each leaf's component."""
        boxes = np.arange(len(self.boxes))
        return boxes if self.groups is None else np.r_[boxes, len(boxes) + self.groups.numbers]

    def on(self, sample: Sample) -> tuple[Pieces | None, Ints]:
        """Return the Gaussians, ready to label rows, and the leaf of each row that was searched."""
        leaves = sample.assign(self.boxes)
        if (groups := self.groups) is None:
            return None, leaves
        owners = self.owners[len(self.boxes) :]
        pieces = Pieces.of(groups.space.coordinates, groups.normals, owners, sample.bins)
        labels, kinds = np.full_like(leaves, -1), sample.on_device.assign(pieces.kinds)
        labels[leaves < 0] = groups.labels
        votes = np.bincount(labels + 1, np.where(kinds > 0, 1, -1), len(owners) + 1)[1:]
        pieces = pieces._replace(takes_wild=votes > 0)
        return pieces, boxes_first(leaves, pieces.admitted(labels, kinds), len(self.boxes))


def boxes_first(boxes: Ints, pieces: Ints, n_boxes: int) -> Ints:
    """Return each row's leaf: its box if it has one, or else its Gaussian, or else -1."""
    return np.where((boxes < 0) & (pieces >= 0), n_boxes + pieces, boxes)
