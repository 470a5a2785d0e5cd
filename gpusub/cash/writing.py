"""Formatting of an equation with round numbers and a natural left side, within its error."""

import math
from typing import Any

import numpy as np

from gpusub.backends.types import Floats
from gpusub.cash.scatter import Scatter

_LARGEST_FACTOR = 12
_PLAIN_SUM = 1.5  # times the best equation's error, which a sum with no weights may have
_SHORT = 4  # digits


def written(equation: Floats, scatter: Scatter, names: tuple[str, ...]) -> str:
    """Format an equation, followed by its root-mean-square error unless it is exact."""
    is_exact, (simple, is_left) = scatter.is_exact(equation), _arranged(equation, scatter)
    # The constant comes from the rounded coefficients, which far from 0 makes all the difference.
    constant, miss = math.fsum(simple * scatter.centre), scatter.miss(simple)
    room = max(miss, float(np.abs(simple) @ scatter.rounding)) if is_exact else miss / 4
    for decimals in range(-math.floor(math.log10(abs(constant) + room)) - 1, 330):
        if abs(round(constant, decimals) - constant) <= room:
            break
    right = _right_side(-simple * ~is_left, round(constant, decimals), names)
    sign = "≈" if is_exact and _rests_on_two_values(simple, scatter) else "="
    text = f"{_sum(simple * is_left, names)} {sign} {right}"
    return text if is_exact else f"{text} ± {_number(float(f'{miss:.2g}'))}"


def written_regression(
    equation: Floats, errors: Floats, centre: Floats, target: int, names: tuple[str, ...]
) -> str:
    """Format a regression with each slope rounded to the first digit of its standard error.

    The target's entry of ``errors`` is the residuals' standard deviation.
    """
    decimals = -np.floor(np.log10(errors)).astype(int)
    slopes = np.array(list(map(round, (-equation / equation[target]).tolist(), decimals.tolist())))
    slopes[target] = -1
    constant, slopes[target] = round(-math.fsum(slopes * centre), int(decimals[target]) + 1), 0
    miss = _number(float(f"{errors[target]:.2g}"))
    return f"{names[target]} = {_right_side(slopes, constant, names)} ± {miss}"


def _right_side(coefficients: Floats, constant: float, names: tuple[str, ...]) -> str:
    if not (terms := _sum(coefficients, names)):
        return _number(constant)
    return terms + f" {'−' if constant < 0 else '+'} {_number(abs(constant))}" * bool(constant)


def _arranged(equation: Floats, scatter: Scatter) -> tuple[Floats, np.ndarray]:
    """Return an equation's simplest multiple, and a mask of the terms that go on the left."""
    used, whole = np.flatnonzero(equation), _whole(equation, scatter)
    everything = np.ones(len(equation), dtype=bool)
    if scatter.unit is None:
        return _rounded(equation, used[0], scatter) if whole is None else whole, everything
    weights = np.abs(equation * scatter.unit)
    signs = np.sign(equation[used])
    # A sum's own column is the one with the other sign. A slope is no sum, so it has to weigh too.
    subjects = [j for j, sign in zip(used, signs, strict=True) if np.sum(signs == sign) == 1]
    if whole is None:
        subjects = [j for j in subjects if 4 * weights[j] >= weights.max()] or [weights.argmax()]
    forms = [
        (_rounded(equation if whole is None else whole, j, scatter), j) for j in reversed(subjects)
    ]
    if forms:
        form, subject = min(forms, key=lambda each: max(map(_digits, each[0])))
        if whole is None or max(map(_digits, form)) <= _SHORT:
            return form, np.arange(len(form)) == subject
    assert whole is not None
    whole = whole * np.sign(whole[(subjects or used.tolist())[0]])
    return whole, whole > 0


def _whole(equation: Floats, scatter: Scatter) -> Floats | None:
    """Return a multiple of an equation with round integer coefficients, if one fits as well."""
    used, allowed = np.flatnonzero(equation), scatter.allowed(equation)
    is_exact, sizes = scatter.is_exact(equation), np.abs(equation[used])
    signs, usual = np.sign(equation) * np.sign(equation[used[0]]), np.median(sizes)
    if (
        scatter.unit is not None
        and not is_exact
        and len(used) > 3
        and (2 * sizes.min() > sizes.max() or not scatter.is_strict)
        and scatter.miss(signs) * usual <= _PLAIN_SUM * scatter.miss(equation)
    ):
        return signs
    if scatter.unit is not None and not is_exact:
        weights = sizes * scatter.unit[used]
        if weights.max() > _LARGEST_FACTOR * weights.min():  # a slight slope, as of a wall
            return None
    factors = np.arange(1, _LARGEST_FACTOR + 1 if is_exact else 4)
    for factor in np.unique([factors / sizes.max(), factors / sizes.min()]):
        whole = np.rint(np.abs(equation) * factor) * signs
        # Any coefficient is near a whole number once it is large, so that must be a round one.
        digits = max(map(_digits, whole))
        is_round = digits <= (_SHORT if is_exact else 1) or np.abs(whole).max() <= _LARGEST_FACTOR
        if is_round and whole[used].all() and scatter.miss(whole) <= allowed * factor:
            return whole
    return None


def _rounded(equation: Floats, subject: Any, scatter: Scatter) -> Floats:
    """Scale an equation so that ``subject`` has coefficient 1, and round it while it still fits."""
    allowed = scatter.allowed(equation) / abs(equation[subject])
    equation = equation / equation[subject]
    for digits in range(2, 18):
        rounded = np.array([float(f"{c:.{digits}g}") for c in equation])
        if scatter.miss(rounded) <= allowed:
            break
    return rounded


def _rests_on_two_values(equation: Floats, scatter: Scatter) -> bool:
    """Return whether an equation gives a two-valued column a coefficient that is not round.

    Some coefficient always fits such a column, so that equation proves nothing.
    """
    if scatter.has_two_values is None:
        return False
    return any(_digits(each) > 1 for each in equation[scatter.has_two_values])


def _digits(value: float) -> int:
    return len(repr(abs(float(value))).partition("e")[0].replace(".", "").strip("0"))


def _sum(coefficients: Floats, names: tuple[str, ...]) -> str:
    terms = [
        f"{'−' if value < 0 else '+'} "
        + (name if abs(value) == 1 else f"{_number(abs(value))}·{name}")
        for value, name in zip(coefficients, names, strict=True)
        if value != 0
    ]
    text = " ".join(terms)
    return text[2:] if text[:1] == "+" else text.replace(" ", "", 1)


def _number(value: float) -> str:
    text = repr(float(value) + 0.0).removesuffix(".0")
    return "−" + text[1:] if value < 0 else text
