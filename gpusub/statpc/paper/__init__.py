"""STATPC as published: Moise and Sander (2008)."""
