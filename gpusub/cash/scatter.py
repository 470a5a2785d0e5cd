"""The moments that a record keeps of its flat's rows, to print its equations in any units."""

import math
from typing import Any, NamedTuple

import numpy as np

from gpusub.backends.types import Bools, Floats, Ints

_SLACK = 1.05  # times an equation's own error, which a simpler form may have
# Of its terms' spread. So small an error is the rounding of a law, whose round numbers are true.
_ALL_BUT_EXACT = 0.01
_FINEST = 1e-15  # the relative error of a float64 after a few sums
_EXACT_DIGITS = 1e-7  # of its terms' spread: the error allowed to a printed exact equation


class Scatter(NamedTuple):
    """The mean and covariance of a flat's rows in its own columns. The fields are saved."""

    centre: Floats
    root: Floats  # root.T @ root is their covariance
    rounding: Floats  # of a value in each column
    size: int
    # A record of format 2 has none of the rest, and prints as it did.
    unit: Any = None  # in which the flat is thin
    has_two_values: Bools | None = None  # by column
    # Those to print, before they are ``pruned``. In format 3, those of the laws around the flat.
    equations: Any = ()
    is_strict: bool = False  # A record of format 3 is not: it rounds and prints as it did.

    @classmethod
    def of(cls, rows: Floats, dtype: Any) -> "Scatter":
        """Return the scatter of some rows, which came from a table of ``dtype``."""
        centre = rows[0] + (rows - rows[0]).mean(axis=0)
        root = np.asarray(np.linalg.qr(rows - centre, mode="r")) / math.sqrt(len(rows))
        size = np.sqrt(np.mean(rows**2, axis=0))
        return cls(
            centre, root, size * max(float(np.finfo(dtype).eps) / 2, _FINEST) + 1e-150, len(rows)
        )

    def in_units(self, origin: Floats, unit: Floats) -> "Scatter":
        """Return the scatter of ``origin + unit * rows``."""
        rounding = unit * self.rounding + _FINEST * np.abs(origin)
        return self._replace(
            centre=origin + unit * self.centre,
            root=self.root * unit,
            rounding=rounding,
            unit=self.unit * unit,
            equations=self.equations / unit,
        )

    def only(self, used: Bools, unit: Floats, rows: Floats, equations: Floats) -> "Scatter":
        """Return the scatter in the columns ``used``, with the equations to print.

        ``equations`` are in units of ``unit``.
        """
        ends = (rows == rows.min(axis=0)) | (rows == rows.max(axis=0))
        moments = self.centre[used], self.root[:, used], self.rounding[used], self.size
        return Scatter(
            *moments, unit[used], ends.all(axis=0)[used], (equations / unit)[:, used], True
        )

    @property
    def spreads(self) -> Floats:
        """Each column's standard deviation, but well above its rounding."""
        return np.maximum(np.linalg.norm(self.root, axis=0), 1e4 * self.rounding)

    def miss(self, equation: Floats) -> float:
        """Return an equation's root-mean-square residual."""
        return float(np.linalg.norm(self.root @ equation))

    def is_exact(self, equation: Floats) -> bool:
        """Return whether an equation's residuals are only rounding error."""
        return self.miss(equation) <= 4 * np.abs(equation) @ self.rounding

    def is_tight(self, equation: Floats, factor: int) -> bool:
        """Return whether shuffling the columns would multiply an equation's error by ``factor``."""
        shuffled = float(np.linalg.norm(self.root * equation))
        return self.is_exact(equation) or factor * self.miss(equation) < shuffled

    def allowed(self, equation: Floats) -> float:
        """Return the root-mean-square residual that a simpler form of an equation may have."""
        terms = np.linalg.norm(self.root * equation)
        if self.is_exact(equation):
            return float(4 * np.abs(equation) @ self.rounding + _EXACT_DIGITS * terms)
        if not self.is_strict or self.miss(equation) < _ALL_BUT_EXACT * terms:
            return self.miss(equation) * max(_SLACK, math.sqrt(1 + 12 / self.size))
        # No coefficient then moves by more than its standard error.
        return self.miss(equation) * math.sqrt(1 + 1 / self.size)

    def pruned(self, equation: Floats) -> Floats:
        """Refit an equation for its largest term, dropping the columns that it does not need."""
        solved = np.abs(equation * self.unit).argmax()
        return self.regression(solved, np.setdiff1d(np.flatnonzero(equation), solved))

    def regression(self, solved: Any, free: Ints) -> Floats:
        """Regress the column ``solved`` on the ``free`` ones, with backward elimination."""
        root = self.root / (unit := self.spreads)

        def on(others: Ints) -> Floats:
            equation = np.zeros_like(unit)
            equation[others] = -np.linalg.lstsq(root[:, others], root[:, solved], rcond=1e-7)[0]
            equation[solved] = 1
            return equation / unit

        equation = on(free)
        allowed = 0 if self.is_exact(equation) else self.allowed(equation)
        for j in free[np.argsort(np.abs(equation * unit)[free], kind="stable")]:
            fewer = on(free[free != j])
            if self.miss(fewer) <= allowed or self.is_exact(fewer):
                equation, free = fewer, free[free != j]
        return equation
