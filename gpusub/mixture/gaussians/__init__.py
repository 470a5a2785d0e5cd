"""A mixture of many small Gaussian components, and the tree that joins them into groups."""
