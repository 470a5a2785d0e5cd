"""What the estimators of boxes share."""

from typing import Any

from gpusub.backends.types import Box
from gpusub.base.estimator import SubspaceClusterer
from gpusub.mixture.fit import Found
from gpusub.mixture.placing import Placed, Placing
from gpusub.tables import Expression, Rows, Table
from gpusub.tables.expressions import first_of, in_box


class BoxClusterer(SubspaceClusterer):
    """Places a row by its mixture or, if it has none, in the first of its boxes that holds it."""

    _boxes: list[Box]
    _mixture: Placing | None = None

    def _placing(self) -> Expression:
        if self._mixture is not None:
            return Placed(self._mixture).labels()
        return first_of([in_box(box) for box in self._boxes])

    def _fields(self, found: Found, rows: Any) -> dict[str, Any]:
        """Those of a cluster's record."""
        return found.box._asdict() | {
            "rows": rows,
            "columns": self._names(found.box.dims),
            "distinct": found.distinct,
            "_order": tuple(found.order.tolist()),
        }

    def _predictor(self) -> dict[str, Any]:
        return {"boxes": self._boxes, "mixture": self._mixture}

    def _set_predictor(self, saved: dict[str, Any]) -> None:
        self._boxes = [Box(*box) for box in saved["boxes"]]
        self._mixture = Placing.restored(saved["mixture"]) if saved.get("mixture") else None


def members_of(
    table: Table, boxes: list[Box], *, overlapping: bool, min_size: int = 1
) -> list[tuple[Box, Rows]]:
    """Each box with its rows, which go to the first box that holds them unless ``overlapping``."""
    free, kept = Rows(table), []
    for box in boxes:
        if len(rows := free.within(in_box(box))) >= min_size:
            free = free if overlapping else free.without(in_box(box))
            kept.append((box, rows))
    return kept
