"""Flats as components of the mixture. See docs/cash.md."""
