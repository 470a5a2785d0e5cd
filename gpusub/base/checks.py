"""Checks of arguments, with messages that name the argument and what it takes."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from gpusub.backends.portable.transfer import on_other_library, to_host


def on_host(value: Any) -> Any:
    """Return an argument as a NumPy array or a plain number, even if it was on a device."""
    value = to_host(value) if on_other_library(value) else value
    return value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value


def check_count(name: str, value: Any, least: int = 1, *, optional: bool = False) -> None:
    """Require a whole number of at least ``least``."""
    if value is None and optional:
        return
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_share(name: str, value: Any, *, up_to_one: bool = False) -> None:
    """Require a number between 0 and 1."""
    if not (_is_number(value) and (0 < value < 1 or (up_to_one and value == 1))):
        top = "at most 1" if up_to_one else "below 1"
        raise ValueError(f"{name} must be a number above 0 and {top}, not {value!r}.")


def check_distance(name: str, value: Any) -> None:
    """Require a finite number above 0, or None."""
    value = on_host(value)
    if value is not None and not (_is_number(value) and value > 0):
        raise ValueError(f"{name} must be a finite number above 0, not {value!r}.")


def check_flag(name: str, value: Any) -> None:
    """Require a boolean: the string "false" must not count as true."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}.")


def make_rng(random_state: Any) -> np.random.Generator:
    """Return the NumPy generator for a ``random_state``. All random draws are on the host."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    if not isinstance(random_state, np.random.Generator):
        check_count("random_state", random_state, 0, optional=True)
    return np.random.default_rng(random_state)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
