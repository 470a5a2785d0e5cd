"""Numba kernels for host arrays, on all cores."""
