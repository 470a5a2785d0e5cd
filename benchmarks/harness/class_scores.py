"""Scores against classes, of which -1 marks a row without one."""

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_mutual_info_score


def ami(classes: np.ndarray, labels: np.ndarray) -> float:
    """On the rows with a class."""
    return float(adjusted_mutual_info_score(classes[classes >= 0], labels[classes >= 0]))


def f1_table(classes: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Classes by clusters."""
    rows, columns = (
        np.unique(classes[classes >= 0], return_inverse=True)[1],
        labels[classes >= 0] + 1,
    )
    shape = rows.max() + 1, max(labels.max(), 0) + 2
    both = np.bincount(np.ravel_multi_index((rows, columns), shape), minlength=np.prod(shape))
    both = both.reshape(shape)
    return (2 * both / (both.sum(axis=1, keepdims=True) + both.sum(axis=0)))[:, 1:]


def matched_f1(classes: np.ndarray, labels: np.ndarray) -> float:
    """The mean over the classes, each with a cluster of its own (Weber and Robinson 2016)."""
    table = f1_table(classes, labels)
    return float(table[linear_sum_assignment(table, maximize=True)].sum() / len(table))


def best_node_f1(classes: np.ndarray, model: Any) -> float:
    """The mean over the classes, each with its best cluster in any cut of the tree."""
    cuts = (model.cut(k) for k in range(1, (len(model.tree_) + 1) // 2 + 1))
    return float(np.mean(np.max([f1_table(classes, cut).max(axis=1) for cut in cuts] or 0, axis=0)))
