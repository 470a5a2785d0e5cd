"""SEPC: Simple and Efficient Projective Clustering (Olson and Lyons 2010)."""

from gpusub.sepc.estimator import SEPC

__all__ = ["SEPC"]
