"""SEPC as published: Olson and Lyons (2010)."""
