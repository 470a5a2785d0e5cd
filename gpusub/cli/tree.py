"""Printing of ``tree_`` as indented lines, for ``--tree``."""

import pandas as pd

_FINER = 2  # levels below a cluster


def tree_lines(tree: pd.DataFrame) -> list[str]:
    """Return a line for each node below its parent, down to two levels below the clusters."""
    nodes, children = tree.to_dict("records"), tree.groupby("parent").indices
    lines, waiting = [], [(0, "", "", len(nodes))] if nodes else []
    while waiting:
        number, branch, indent, levels = waiting.pop()
        node = nodes[number]
        name = f"cluster {node['cluster']}, " if node["cluster"] >= 0 else ""
        lines.append(f"{branch}{name}{node['size']} rows: {node['rule']}")
        levels = _FINER if name else levels
        if levels and number in children:
            first, second = children[number]
            waiting.append((second, indent + "└ ", indent + "  ", levels - 1))
            waiting.append((first, indent + "├ ", indent + "│ ", levels - 1))
    if hidden := len(nodes) - len(lines):
        lines.append(f"and {hidden} finer nodes, which --json and --out list with --tree.")
    return lines
