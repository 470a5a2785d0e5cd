"""ROCAT as published: He, Feng, Konte, Mai and Plant (2014)."""
