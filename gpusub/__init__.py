"""Subspace clustering: find the clusters that hide in a few of a table's many columns.

The names in ``__all__`` are the public interface. Every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpusub.base import moved as _moved

if TYPE_CHECKING:
    from gpusub import datasets, metrics, plot
    from gpusub.cash import CASH
    from gpusub.io import load, read_table, save
    from gpusub.rocat import ROCAT
    from gpusub.sepc import SEPC
    from gpusub.statpc import STATPC
    from gpusub.subclu import SUBCLU

__version__ = "0.1.0"
__all__ = [
    "CASH",
    "ROCAT",
    "SEPC",
    "STATPC",
    "SUBCLU",
    "datasets",
    "load",
    "metrics",
    "plot",
    "read_table",
    "save",
]

# Loaded on first use, so that `gpusub --help` does not wait for scikit-learn.
_HOMES = {
    "CASH": "cash",
    "SEPC": "sepc",
    "STATPC": "statpc",
    "SUBCLU": "subclu",
    "ROCAT": "rocat",
    "read_table": "io",
    "load": "io",
    "save": "io",
}
_moved.register()


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"gpusub.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"gpusub.{name}")
    raise AttributeError(f"module 'gpusub' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
