"""Many small normal components, and the tree that joins them into groups."""
