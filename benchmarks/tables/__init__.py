"""Generated tables with known answers, and the public ones."""
