"""Selection of the equations to print for a flat, each in as few columns as it needs."""

import numpy as np

from gpusub.base.old_formats import format_2_equations
from gpusub.cash.scatter import Scatter
from gpusub.cash.writing import written

PRINTED_EQUATIONS = 5
_PRINTED_LAWS = 12  # A ledger's laws are the result, and not a detail of it.


def printed(scatter: Scatter, n_equations: int, names: tuple[str, ...]) -> str:
    """Format a flat's equations, exact ones first. Loose ones are only counted, unless all are."""
    if scatter.is_strict:
        # Two that come down to the same columns are one.
        pruned = map(scatter.pruned, scatter.equations)
        by_columns = {(not scatter.is_exact(e), *np.flatnonzero(e)): e for e in pruned}
        equations = [by_columns[key] for key in sorted(by_columns)]
    else:
        equations = format_2_equations(scatter, n_equations)
    are_laws = (
        scatter.unit is not None
        and len(equations) <= _PRINTED_LAWS
        and all(map(scatter.is_exact, equations))
    )
    tight = [
        e
        for e in equations
        if not scatter.is_strict or np.count_nonzero(e) == 1 or scatter.is_tight(e, 4)
    ]
    shown = [
        written(each, scatter, names)
        for each in tight[: None if are_laws else PRINTED_EQUATIONS] or equations[:1]
    ]
    if more := len(equations) - len(shown):
        shown.append(f"and {more} more equation{'s' * (more > 1)}")
    return ", ".join(shown)
