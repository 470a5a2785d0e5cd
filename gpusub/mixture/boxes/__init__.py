"""Boxes, the mixture components that are narrow in some columns, and the search for them."""
