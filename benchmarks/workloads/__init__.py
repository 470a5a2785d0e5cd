"""A module for each workload, whose ``run`` reports its figures."""
