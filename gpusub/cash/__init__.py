"""CASH: Clustering in Arbitrary Subspaces based on the Hough transform (Achtert et al. 2008)."""

from gpusub.cash.estimator import CASH

__all__ = ["CASH"]
