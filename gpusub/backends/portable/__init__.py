"""Array API code: the definition of each kernel, and the back end for any array library."""
