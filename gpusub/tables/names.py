"""Conversion of column names of any type to unique strings."""

from collections.abc import Iterable


def unique_names(names: Iterable[object]) -> list[str]:
    """Return names as unique strings: a blank one becomes ``x3``, and a repeat ``name.1``."""
    seen: dict[str, int] = {}  # with the repeats of each so far
    for j, given in enumerate(names):
        name = first = str(given) or f"x{j}"
        while name in seen:
            seen[first] += 1
            name = f"{first}.{seen[first]}"
        seen[name] = 0
    return list(seen)
