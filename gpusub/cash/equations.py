"""The record of a CASH cluster, with its flat as readable equations (section 3.7)."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.linalg import null_space, qr

from gpusub.backends.types import Floats, Ints
from gpusub.base.old_formats import format_1_equations
from gpusub.base.records import NOT_DISTINCT, Cluster
from gpusub.cash.printing import printed
from gpusub.cash.scatter import Scatter
from gpusub.cash.writing import written_regression
from gpusub.tables.units import Units

_ZERO = 1e-11  # beside numbers near 1: what elimination in float64 leaves of 0
_KINDS = {1: "line", 2: "plane"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FlatCluster(Cluster):
    """A cluster defined by linear equations. Its ``dims`` are the columns that they use.

    Attributes
    ----------
    dimension : int
        1 for a line, 2 for a plane, and so on.
    origin : ndarray of shape (n_features,)
    basis : ndarray of shape (dimension, n_features)
        A point of the flat, and orthonormal directions along it.
    coefficients : ndarray of shape (n_equations, n_features)
    constants : ndarray of shape (n_equations,)
        ``coefficients @ x ≈ constants``, in reduced row echelon form.
    tolerance : float
        How far a row may lie from the flat. For a regression that was fitted without a
        ``tolerance``, the standard deviation of its residuals.
    parents : tuple of int
        The lowest clusters that this one lies in.
    distinct : bool
        True if sparser space sets the flat apart, and False if it only divides a continuous
        distribution.
    """

    dimension: int
    origin: Floats
    basis: Floats
    coefficients: Floats
    constants: Floats
    tolerance: float
    parents: tuple[int, ...] = field(default=())
    distinct: bool = True
    # The fields of a Scatter. A record of format 1 has none, and prints as it did.
    _scatter: tuple[Any, ...] = ()
    # For a law of nearly all rows, those that have its columns and do not obey it.
    _breaking: Ints | None = None
    # The target's column, and by dims each slope's standard error or the residuals' deviation.
    _regression: tuple[Any, ...] = ()

    def _slopes(self) -> Any:
        """Return a regression's slopes and their standard errors, each by the predictor's name."""
        target, errors = self._regression
        slopes = -self.coefficients[0, self.dims] / self.coefficients[0, target]
        both = pd.DataFrame({"slopes": slopes, "standard_errors": errors}, self.columns)
        return both[self.dims != target].to_dict()

    def _rule(self) -> str:
        if self._regression:
            at = int(self.dims.searchsorted(self._regression[0]))
            return written_regression(
                self.coefficients[0, self.dims],
                self._regression[1],
                self.origin[self.dims],
                at,
                self.columns,
            )
        if self._scatter:
            text = printed(Scatter(*self._scatter), len(self.constants), self.columns)
        else:
            text = format_1_equations(self.coefficients[:, self.dims], self.constants, self.columns)
        kind = _KINDS.get(self.dimension, f"{self.dimension}-dimensional flat")
        inside = f" in cluster {' and '.join(map(str, self.parents))}" if self.parents else ""
        article = "an" if kind.startswith(("8", "11-", "18-")) else "a"
        return f"{text} ({article} {kind}{inside}{'' if self.distinct else f'; {NOT_DISTINCT}'})"

    def _details(self) -> dict[str, Any]:
        return {
            "dimension": self.dimension,
            "coefficients": self.coefficients[:, self.dims].tolist(),
            "constants": self.constants.tolist(),
            "tolerance": self.tolerance,
            "parents": list(self.parents),
            "distinct": self.distinct,
        } | ({} if self._breaking is None else {"n_breaking": len(self._breaking)})

    def _in_units(self, units: Units) -> Self:
        shift, unit, _ = units
        origin, coefficients = shift + unit * self.origin, _unit_pivots(self.coefficients / unit)
        if regression := self._regression:
            target, errors = regression
            errors = errors * unit[target] / np.where(self.dims == target, 1, unit[self.dims])
            regression = target, errors
        return replace(
            self,
            rows=self._rows,
            origin=origin,
            basis=np.linalg.qr((self.basis * unit).T)[0].T,
            coefficients=coefficients,
            constants=coefficients @ origin,
            _regression=regression,
            _scatter=self._scatter
            and tuple(Scatter(*self._scatter).in_units(shift[self.dims], unit[self.dims])),
        )


def flat_fields(
    members: Floats,
    dims: Ints,
    normals: Floats,
    unit: Floats,
    varies: Ints,
    dtype: Any,
    equations: Floats | None = None,
) -> dict[str, Any]:
    """Return the geometric fields of a flat's record, from some members in all columns.

    ``normals`` are orthonormal rows in the columns ``dims``, in units of ``unit``. So are the
    ``equations`` to print, if the search has chosen them.
    """
    own, d = members[:, dims], members.shape[1]
    scatter = Scatter.of(own, dtype)
    root = scatter.root / unit
    # The standard error of each column's entry in a unit normal.
    thickness = np.linalg.norm(root @ normals.T, axis=0).min() / math.sqrt(len(own))
    basis = null_space(normals)
    errors = thickness * np.linalg.norm(basis @ np.linalg.pinv(root @ basis), axis=1)
    # The upper bound lets some entry always stand clear of its error.
    rows = _echelon(normals, errors.clip(_ZERO, 0.02 / math.sqrt(len(dims)))) / unit
    coefficients = np.zeros((len(rows), d))
    coefficients[:, dims] = _unit_pivots(rows)
    origin = np.nansum(members, axis=0) / np.count_nonzero(members == members, axis=0).clip(min=1)
    origin[dims] = scatter.centre
    along = np.zeros((len(varies) - len(rows), d))
    along[:, varies] = np.linalg.qr(coefficients[:, varies].T, mode="complete")[0].T[len(rows) :]
    if equations is None:  # Printing regresses each of the others on the leading columns.
        free, solved = np.split(qr(root, pivoting=True, mode="r")[1], [-len(rows)])
        equations = np.eye(len(dims))[solved]
        equations[:, free] = 1 / 2
    used = np.any(coefficients[:, dims] != 0, axis=0)
    return {
        "dims": dims[used],
        "dimension": len(along),
        "origin": origin,
        "basis": along,
        "coefficients": coefficients,
        "constants": coefficients @ origin,
        "_scatter": tuple(scatter.only(used, unit, own, equations)),
    }


def _unit_pivots(rows: Floats) -> Floats:
    """Scale each equation so that its first term has the coefficient 1."""
    return rows / rows[np.arange(len(rows)), (rows != 0).argmax(axis=1), None]


def _echelon(normals: Floats, errors: Floats) -> Floats:
    """Return the reduced row echelon form of a flat's normals.

    A coefficient within its standard errors of 0 counts as 0, so its column is not a pivot.
    """
    pivots: list[int] = []
    rest = normals
    for j in range(normals.shape[1]):
        length, left = np.linalg.norm(rest[:, j]), len(normals) - len(pivots)
        if left and (length > (math.sqrt(left) + 3) * errors[j] or left == normals.shape[1] - j):
            pivots.append(j)
            rest = rest - np.outer(rest[:, j], rest[:, j] @ rest) / max(length**2, 1e-300)
    rows = np.linalg.lstsq(normals[:, pivots], normals)[0]
    rows[np.abs(rows) <= _ZERO * np.linalg.norm(rows, axis=1, keepdims=True)] = 0
    rows[np.arange(rows.shape[1]) < np.array(pivots)[:, None]] = 0
    rows[:, pivots] = np.eye(len(pivots))
    return rows
