"""Proposers of sets of rows that may lie in one box. A wrong proposal costs only time."""
