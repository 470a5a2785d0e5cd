"""The equations that a flat is printed by: each in few columns, and none said twice."""

from itertools import permutations

import numpy as np
from scipy.linalg import orth, qr

from gpusub.backends.types import Floats
from gpusub.cash.scatter import Scatter
from gpusub.cash.writing import written

PRINTED_EQUATIONS = 5
_PRINTED_LAWS = 12  # A ledger's laws are the result, and not a detail of it.
_NEW = 0.05  # of an equation, that must not follow from the others


def printed(scatter: Scatter, n_equations: int, names: tuple[str, ...]) -> str:
    """A flat's equations, the exact ones first. Loose ones are only counted, unless all are."""
    equations = _not_given(_sparse(scatter, n_equations), scatter)
    are_laws = (
        scatter.unit is not None
        and len(equations) <= _PRINTED_LAWS
        and all(map(scatter.is_exact, equations))
    )
    tight = [
        e
        for e in equations
        if not scatter.is_strict or np.count_nonzero(e) == 1 or _is_tight(e, scatter, 4)
    ]
    shown = [
        written(each, scatter, names)
        for each in tight[: None if are_laws else PRINTED_EQUATIONS] or equations[:1]
    ]
    if more := len(equations) - len(shown):
        shown.append(f"and {more} more equation{'s' * (more > 1)}")
    return ", ".join(shown)


def _not_given(equations: list[Floats], scatter: Scatter) -> list[Floats]:
    """The shortest that say all, together with the laws around the flat."""
    if scatter.given is None or scatter.unit is None or not len(scatter.given):
        return equations
    span, kept = orth((scatter.given * scatter.unit).T, _NEW).T, list[int]()
    for i in np.argsort([np.count_nonzero(each) for each in equations], kind="stable"):
        vector = equations[i] * scatter.unit
        rest = vector - span @ vector @ span
        if len(span) < len(equations) and np.linalg.norm(rest) > _NEW * np.linalg.norm(vector):
            span, kept = np.vstack([span, rest / np.linalg.norm(rest)]), [*kept, int(i)]
    return [equations[i] for i in sorted(kept)] or equations


def _sparse(scatter: Scatter, n_equations: int) -> list[Floats]:
    """The exact equations are settled first, so that no inexact one is mixed into them."""
    d = len(scatter.centre)
    unit = np.maximum(np.linalg.norm(scatter.root, axis=0), 1e4 * scatter.rounding)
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
                    and _is_tight(new, scatter, 3)
                ):
                    equations[a], changed = new, True
                    break
    return equations


def _is_tight(equation: Floats, scatter: Scatter, factor: int) -> bool:
    """Return whether shuffling the columns would multiply an equation's miss by ``factor``."""
    shuffled = float(np.linalg.norm(scatter.root * equation))
    return scatter.is_exact(equation) or factor * scatter.miss(equation) < shuffled
