"""Code that lets models of formats 1 to 3 print and score as they did when they were saved."""

from itertools import permutations
from typing import Any

import numpy as np
from scipy.linalg import orth, qr

from gpusub.backends.portable.points import AXIS_UNIT
from gpusub.backends.types import Floats, Ints

_NEW = 0.05  # of an equation, that must not follow from the others
_STEPS_A_DEVIATION = 16  # of a projected value
_MOST_SHORTENED = 15  # equations: three times as many as are printed


def format_1_equations(coefficients: Floats, constants: Floats, names: tuple[str, ...]) -> str:
    """Write the rows of a reduced row echelon form as equations."""
    return ", ".join(
        _equation(row, names, constant)
        for row, constant in zip(coefficients, constants, strict=True)
    )


def format_2_equations(scatter: Any, n_equations: int) -> list[Floats]:
    """Derive sparse equations from the ``Scatter`` in a record of format 2 or 3."""
    return _not_given(_sparse(scatter, n_equations), scatter)


def format_3_correction(points: Ints, axes: Ints) -> Floats:
    """Return what turns a log density on principal axes into a ratio to independent columns."""
    spreads = _STEPS_A_DEVIATION * np.linalg.norm(axes, axis=1).clip(min=1) / AXIS_UNIT
    return np.square(points[:, : len(axes)] / spreads).sum(axis=1) / 2


def _equation(coefficients: Floats, names: tuple[str, ...], constant: float) -> str:
    terms = []
    for value, name in zip(coefficients, names, strict=True):
        if value != 0:
            factor = f"{abs(value):.4g}"
            terms += ["−" if value < 0 else "+", name if factor == "1" else f"{factor}·{name}"]
    return f"{' '.join(terms[1:])} = {'−' if constant < 0 else ''}{abs(constant):.6g}"


def _not_given(equations: list[Floats], scatter: Any) -> list[Floats]:
    """Return the sparsest equations that the enclosing flats' equations do not imply."""
    if not len(scatter.equations):
        return equations
    span, kept = orth((scatter.equations * scatter.unit).T, _NEW).T, list[int]()
    for i in np.argsort([np.count_nonzero(each) for each in equations], kind="stable"):
        vector = equations[i] * scatter.unit
        rest = vector - span @ vector @ span
        if len(span) < len(equations) and np.linalg.norm(rest) > _NEW * np.linalg.norm(vector):
            span, kept = np.vstack([span, rest / np.linalg.norm(rest)]), [*kept, int(i)]
    return [equations[i] for i in sorted(kept)] or equations


def _sparse(scatter: Any, n_equations: int) -> list[Floats]:
    """Return sparse equations for a flat, by pivoted QR and regression.

    The exact equations are solved first, so that no inexact one is mixed into them.
    """
    d = len(scatter.centre)
    unit = scatter.spreads
    directions = np.linalg.svd(scatter.root / unit)[2][::-1] / unit
    n_exact = sum(map(scatter.is_exact, directions[:n_equations]))
    if n_exact < n_equations and scatter.size <= d + 1:
        n_exact = 0  # So few rows meet some equations exactly, whatever they are.
    equations, columns = list[Floats](), np.arange(d)
    # Over its own spread, a column that holds only noise would look as long as any other.
    thin_in = unit if scatter.unit is None else scatter.unit
    for count, lengths in ((n_exact, unit), (n_equations - n_exact, thin_in)):
        # Columns tie for the pivot, and rounding, which varies by machine, must not choose.
        scaled = scatter.root[:, columns] / lengths[columns] * (1 + 1e-6 * columns / d)
        order = columns[qr(scaled, pivoting=True, mode="r")[1]]
        free, solved = np.split(order, [len(order) - count])
        level = [scatter.regression(j, free) for j in np.sort(solved)]
        equations += sorted(_shortened(level, scatter), key=lambda e: np.flatnonzero(e).tolist())
        columns = free
    return equations


def _shortened(equations: list[Floats], scatter: Any) -> list[Floats]:
    """Eliminate columns from equations by subtracting one from another, while that helps."""
    changed = len(equations) <= _MOST_SHORTENED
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
                    and scatter.is_tight(new, 3)
                ):
                    equations[a], changed = new, True
                    break
    return equations
