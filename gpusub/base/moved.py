"""Aliases for the private modules that pickles of format 1 refer to, which have since moved."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

# The other names in those pickles have not moved: each method's `estimator`, `cash.equations`,
# `rocat.categories`, `rocat.placing` and `backends.portable.centres`.
MOVED = {
    "gpusub._clusters": ("gpusub.base.records", ("Cluster", "BoxCluster")),
    "gpusub._packed": ("gpusub.tables.packed", ("PackedRows",)),
    "gpusub._types": ("gpusub.backends.types", ("Box", "Flat")),
}


def register() -> None:
    """Let ``pickle`` find the old modules. Nothing is imported until it asks for a class."""
    for old, (new, names) in MOVED.items():
        sys.modules[old] = module = ModuleType(old)
        vars(module)["__getattr__"] = partial(_moved_class, new, names)


def _moved_class(module: str, names: tuple[str, ...], name: str) -> Any:
    if name not in names:
        raise AttributeError(name)
    return getattr(import_module(module), name)
