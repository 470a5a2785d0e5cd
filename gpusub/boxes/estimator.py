"""What the estimators of boxes share."""

from typing import Any

from gpusub._estimator import SubspaceClusterer
from gpusub._types import Box
from gpusub.blocks import Rule
from gpusub.blocks.rules import first_of, in_box


class BoxClusterer(SubspaceClusterer):
    """Places a row in the first of its boxes that holds it."""

    _boxes: list[Box]

    def _first_box(self) -> Rule:
        return first_of([in_box(box) for box in self._boxes])

    def _predictor(self) -> dict[str, Any]:
        return {"boxes": self._boxes}

    def _set_predictor(self, saved: dict[str, Any]) -> None:
        self._boxes = [Box(*box) for box in saved["boxes"]]
