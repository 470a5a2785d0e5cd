"""The dendrogram of SEPC or STATPC."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gpusub.plot import _parts as parts

_MOST_ENDS, _LEAST_ENDS = 30, 12


def dendrogram(model: Any, ax: Axes) -> Axes:
    """Draw the tree from its root at the left. Each step right adds a cluster to ``cut``."""
    tree, count = model.tree_, len(model.clusters_)
    n_leaves = (len(tree) + 1) // 2
    n_ends = min(n_leaves, max(2 * count, _LEAST_ENDS), _MOST_ENDS)
    tree = tree.iloc[: 2 * n_ends - 1]
    parents, clusters = tree["parent"].to_numpy(), tree["cluster"].to_numpy().copy()
    for node in range(1, len(tree)):
        clusters[node] = max(clusters[node], clusters[parents[node]])
    colours = [parts.GREY if each < 0 else parts.colour(each) for each in clusters]
    splits = np.full(len(tree), n_ends + 0.5)
    splits[parents[1::2]] = np.arange(n_ends - 1) + 1.5
    heights, ends = np.zeros(len(tree)), list[int]()

    def draw(node: int) -> None:
        if len(children := np.flatnonzero(parents == node)):
            for child in children:
                draw(int(child))
            heights[node] = heights[children].mean()
            ax.plot([splits[node]] * 2, heights[children], color=colours[node])
        else:
            heights[node] = len(ends)
            ends.append(node)
        start = splits[parents[node]] if node else 0.5
        ax.plot([start, splits[node]], [heights[node]] * 2, color=colours[node])

    draw(0)
    if count <= n_ends:
        ax.axvline(count, color="black", linestyle=":", linewidth=1, label="the cut in labels_")
        ax.legend(loc="upper left", fontsize=8)
    names = ["" if each < 0 else f"{parts.title(model, each)}: " for each in clusters]
    labels = [f"{names[i]}{tree['size'][i]:,} rows, {tree['rule'][i]}" for i in ends]
    ax.set_yticks(range(n_ends), labels, fontsize=7, parse_math=False)
    ax.yaxis.tick_right()
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    shown = "" if n_ends == n_leaves else f" (first {n_ends} of {n_leaves})"
    ax.set(xlim=(0.5, n_ends + 0.5), ylim=(n_ends - 0.5, -0.5), xlabel=f"clusters in a cut{shown}")
    return ax
