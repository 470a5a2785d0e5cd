"""Components that are narrow in some columns, and their search."""
