"""STATPC: statistically significant, non-redundant projected clusters (Moise and Sander 2008)."""

from gpusub.statpc.estimator import STATPC

__all__ = ["STATPC"]
