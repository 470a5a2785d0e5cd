"""Rebuild the named tuples of a saved model from nested lists."""

from typing import Any, get_args, get_origin, get_type_hints


def restored(kind: Any, saved: Any) -> Any:
    """Return nested lists as the type ``kind``, by following its annotations.

    An older format has fewer fields in some tuples, which then take their defaults.
    """
    if not isinstance(saved, list):
        return saved
    if hasattr(kind, "_fields"):
        return kind(*map(restored, get_type_hints(kind).values(), saved))
    if get_origin(kind) is list:
        return [restored(get_args(kind)[0], each) for each in saved]
    return restored(get_args(kind)[0], saved) if type(None) in get_args(kind) else saved
