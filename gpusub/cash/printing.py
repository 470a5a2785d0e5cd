"""Equations as a person would write them: few columns, whole coefficients, and still true."""

import math
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import qr

from gpusub.backends.types import Floats

PRINTED_EQUATIONS = 5
_SLACK = 1.05  # times an equation's own miss, which a simpler form may have
_EXACT_DIGITS = 1e-7  # of its terms' spread, by which a printed exact equation may miss
_LARGEST_FACTOR = 12


class Scatter(NamedTuple):
    """All that printing needs of a flat's rows, in its own columns."""

    centre: Floats
    root: Floats  # root.T @ root is their covariance
    rounding: Floats  # of a value in each column
    size: int

    @classmethod
    def of(cls, rows: Floats, dtype: Any) -> "Scatter":
        """From some rows of a table of floats of ``dtype``."""
        centre = rows[0] + (rows - rows[0]).mean(axis=0)
        root = np.asarray(np.linalg.qr(rows - centre, mode="r")) / math.sqrt(len(rows))
        size = np.sqrt(np.mean(rows**2, axis=0))
        return cls(centre, root, size * max(np.finfo(dtype).eps / 2, 1e-15) + 1e-150, len(rows))

    def in_units(self, origin: Floats, unit: Floats) -> "Scatter":
        """The same of ``origin + unit * rows``."""
        rounding = unit * self.rounding + 1e-15 * np.abs(origin)
        return Scatter(origin + unit * self.centre, self.root * unit, rounding, self.size)

    def miss(self, equation: Floats) -> float:
        """Its root-mean-square miss."""
        return float(np.linalg.norm(self.root @ equation))

    def is_exact(self, equation: Floats) -> bool:
        """Whether rounding explains its miss."""
        return self.miss(equation) <= 4 * np.abs(equation) @ self.rounding

    def allowed(self, equation: Floats) -> float:
        """The miss that a simpler form of it may have."""
        if self.is_exact(equation):
            terms = np.linalg.norm(self.root * equation)
            return float(4 * np.abs(equation) @ self.rounding + _EXACT_DIGITS * terms)
        return self.miss(equation) * max(_SLACK, math.sqrt(1 + 12 / self.size))


def printed(scatter: Scatter, n_equations: int, names: tuple[str, ...]) -> str:
    """A flat's equations, the exact ones first."""
    equations = _sparse(scatter, n_equations)
    shown = [_text(each, scatter, names) for each in equations[:PRINTED_EQUATIONS]]
    if more := len(equations) - len(shown):
        shown.append(f"and {more} more equation{'s' * (more > 1)}")
    return ", ".join(shown)


def _sparse(scatter: Scatter, n_equations: int) -> list[Floats]:
    """The exact equations are settled first, so that no inexact one is mixed into them."""
    d = len(scatter.centre)
    unit = np.maximum(np.linalg.norm(scatter.root, axis=0), 1e4 * scatter.rounding)
    directions = np.linalg.svd(scatter.root / unit)[2][::-1] / unit
    n_exact = sum(map(scatter.is_exact, directions[:n_equations]))
    if n_exact < n_equations and scatter.size <= d + 1:
        n_exact = 0  # So few rows meet some equations exactly, whatever they are.
    equations, columns = list[Floats](), np.arange(d)
    for count in (n_exact, n_equations - n_exact):
        # Columns tie for the pivot, and rounding, which varies by machine, must not choose.
        own = scatter.root[:, columns] / unit[columns] * (1 + 1e-6 * columns / d)
        order = columns[qr(own, pivoting=True, mode="r")[1]]
        free, solved = np.split(order, [len(order) - count])
        level = [_regression(scatter, j, free, unit) for j in np.sort(solved)]
        equations += sorted(_shortened(level, scatter), key=lambda e: np.flatnonzero(e).tolist())
        columns = free
    return equations


def _regression(scatter: Scatter, solved: int, free: np.ndarray, unit: Floats) -> Floats:
    """One column in terms of as few of the ``free`` ones as it needs."""

    def on(others: np.ndarray) -> Floats:
        equation, root = np.zeros(len(unit)), scatter.root / unit
        equation[solved], equation[others] = (
            1,
            -np.linalg.lstsq(root[:, others], root[:, solved], rcond=1e-7)[0],
        )
        return np.asarray(equation / unit)

    equation = on(free)
    allowed = scatter.allowed(equation) if not scatter.is_exact(equation) else 0.0
    for j in free[np.argsort(np.abs(equation * unit)[free], kind="stable")]:
        fewer = on(free[free != j])
        if scatter.miss(fewer) <= allowed or scatter.is_exact(fewer):
            equation, free = fewer, free[free != j]
    return equation


def _shortened(equations: list[Floats], scatter: Scatter) -> list[Floats]:
    """Subtract one equation from another for as long as that takes columns out of it."""
    changed = len(equations) <= 3 * PRINTED_EQUATIONS
    while changed:
        changed = False
        for a, b in permutations(range(len(equations)), 2):
            for j in np.flatnonzero(equations[a] * equations[b]):
                other = equations[b] * equations[a][j] / equations[b][j]
                new = equations[a] - other
                new[np.abs(new) <= 1e-6 * np.abs(other)] = 0
                is_true = scatter.is_exact(new) or not scatter.is_exact(equations[a])
                if (
                    is_true
                    and 0 < np.count_nonzero(new) < np.count_nonzero(equations[a])
                    and _says_something(new, scatter)
                ):
                    equations[a], changed = new, True
                    break
    return equations


def _says_something(equation: Floats, scatter: Scatter) -> bool:
    shuffled = float(np.linalg.norm(scatter.root * equation))
    return scatter.is_exact(equation) or 3 * scatter.miss(equation) < shuffled


def _simplest(equation: Floats, scatter: Scatter) -> Floats:
    """A multiple with whole coefficients if one holds as well; else as few digits as do."""
    used, allowed = np.flatnonzero(equation), scatter.allowed(equation)
    is_exact, sizes = scatter.is_exact(equation), np.abs(equation[used])
    factors = np.arange(1, _LARGEST_FACTOR + 1 if is_exact else 4)
    for factor in np.unique([factors / sizes.max(), factors / sizes.min()]):
        whole = np.rint(equation * factor * np.sign(equation[used[0]]))
        # Any coefficient is near a whole number once it is large, so that must be a round one.
        digits = max(len(f"{abs(c):.0f}".rstrip("0")) for c in whole)
        is_round = digits <= (4 if is_exact else 1) or np.abs(whole).max() <= _LARGEST_FACTOR
        if is_round and whole[used].all() and scatter.miss(whole) <= allowed * factor:
            return np.asarray(whole)
    allowed, equation = allowed / abs(equation[used[0]]), equation / equation[used[0]]
    for digits in range(2, 18):
        rounded = np.array([float(f"{c:.{digits}g}") for c in equation])
        if scatter.miss(rounded) <= allowed:
            break
    return rounded


def _text(equation: Floats, scatter: Scatter, names: tuple[str, ...]) -> str:
    is_exact, simple = scatter.is_exact(equation), _simplest(equation, scatter)
    # The constant comes from the rounded coefficients, which far from 0 makes all the difference.
    constant, miss = math.fsum(simple * scatter.centre), scatter.miss(simple)
    room = max(miss, float(np.abs(simple) @ scatter.rounding)) if is_exact else miss / 4
    for decimals in range(-math.floor(math.log10(abs(constant) + room)) - 1, 330):
        if abs(round(constant, decimals) - constant) <= room:
            break
    terms = []
    for value, name in zip(simple, names, strict=True):
        if value != 0:
            terms += [
                "−" if value < 0 else "+",
                name if abs(value) == 1 else f"{_number(abs(value))}·{name}",
            ]
    text = f"{' '.join(terms[1:])} = {_number(round(constant, decimals))}"
    return text if is_exact else f"{text} ± {_number(float(f'{miss:.2g}'))}"


def _number(value: float) -> str:
    text = repr(float(value) + 0.0).removesuffix(".0")
    return "−" + text[1:] if value < 0 else text
