"""The splits, merges and names of ``gpusub edit``, applied to a saved model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusub.base.editing import cluster_numbers


def check_edits(
    model: Any, splits: Sequence[int], merges: Sequence[list[int]], names: Sequence[tuple[int, str]]
) -> None:
    """Refuse edits that the model cannot take, before any file is read."""
    if not hasattr(model, "split"):
        raise ValueError(
            f"Only a result of sepc or statpc can be edited, not {type(model).__name__}'s."
        )
    if not (splits or merges or names):
        raise ValueError("There is nothing to do. Add --split N, --merge A,B or --name N=TEXT.")
    count = len(model.clusters_)
    for done, number in enumerate(splits):
        cluster_numbers([number], count + done)
    named = [number for number, _ in names]
    cluster_numbers([*named, *(k for merge in merges for k in merge)], count + len(splits))


def apply_edits(
    model: Any,
    X: Any,
    splits: Sequence[int],
    merges: Sequence[list[int]],
    names: Sequence[tuple[int, str]],
) -> tuple[Any, list[str]]:
    """Return the model after all splits, merges and names, and a line for each change of number.

    Every given number is that of the saved model, or of a part that a split has added to it.
    """
    _check_rows(model, X)
    said = []
    for number in splits:
        said.append(f"Cluster {number} was split, and its smaller part is {len(model.clusters_)}.")
        model = model.split(X, number)
    now = np.arange(len(model.clusters_))  # each cluster's number after the merges so far
    for merge in merges:
        if len(merged := np.unique(now[merge])) > 1:
            model = model.merge(X, merged.tolist())
            now = np.unique(np.where(np.isin(now, merged), merged[0], now), return_inverse=True)[1]
    if moved := [f"{old} is now {new}" for old, new in enumerate(now) if old != new]:
        said.append(f"After merging, {', '.join(moved)}.")
    given: dict[int, str] = {}
    for number, name in names:
        if (other := given.setdefault(int(now[number]), name)) != name:
            raise ValueError(f'One cluster would be both "{other}" and "{name}". Drop one --name.')
    return model.rename(given), said


def _check_rows(model: Any, X: Any) -> None:
    """Refuse rows other than the fitted ones, whose labels would be written beside them."""
    labels, fitted = model.predict(X), model.labels_
    if len(labels) != len(fitted):
        fault = f"It has {len(fitted):,} rows, and they have {len(labels):,}"
    elif count := np.count_nonzero(labels != fitted):
        fault = f"{count:,} of their rows get another cluster"
    else:
        return
    raise ValueError(
        f"The result was not fitted on these files. {fault}. Give the files of the fit, in its "
        "order and with its flags for reading. To label other files, use gpusub predict."
    )
