"""Pictures of a fitted model. Each function takes matplotlib axes, or makes some, and returns them.

``X`` is the table that the model was fitted on. Large tables are thinned evenly, and only the
strongest clusters and their most used columns are drawn; the axis labels say when.
"""

from gpusub.plot.overview import blocks, columns, hierarchy, medians
from gpusub.plot.rows import pair, parallel
from gpusub.plot.scene import points

__all__ = ["blocks", "columns", "hierarchy", "medians", "pair", "parallel", "points"]
