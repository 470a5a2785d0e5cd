"""ROCAT: relevant overlapping subspace clusters on categorical data (He et al. 2014)."""

from gpusub.rocat.estimator import ROCAT

__all__ = ["ROCAT"]
