"""SUBCLU as published: Kailing, Kriegel and Kröger (2004)."""
