"""SUBCLU: density-connected subspace clustering (Kailing, Kriegel and Kröger 2004)."""

from gpusub.subclu.estimator import SUBCLU

__all__ = ["SUBCLU"]
