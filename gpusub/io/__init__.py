"""Readers of table files, and writers of models and results."""

from gpusub.io.models import load, save
from gpusub.io.reading import read_table

__all__ = ["load", "read_table", "save"]
