"""A flat as equations that a person can read (section 3.7)."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy.linalg import null_space

from gpusub._clusters import Cluster
from gpusub._types import Flat, Floats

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
        How far a row may lie from the flat.
    parents : tuple of int
        The lowest clusters that this one lies in.
    """

    dimension: int
    origin: Floats
    basis: Floats
    coefficients: Floats
    constants: Floats
    tolerance: float
    parents: tuple[int, ...] = field(default=())

    def _rule(self) -> str:
        own = self.coefficients[:, self.dims]
        text = ", ".join(
            _equation(row, self.columns, c) for row, c in zip(own, self.constants, strict=True)
        )
        kind = _KINDS.get(self.dimension, f"{self.dimension}-dimensional flat")
        inside = f" in cluster {' and '.join(map(str, self.parents))}" if self.parents else ""
        return f"{text} (a {kind}{inside})".replace("(a 8", "(an 8")

    def _details(self) -> dict[str, Any]:
        return {
            "dimension": self.dimension,
            "coefficients": self.coefficients[:, self.dims].tolist(),
            "constants": self.constants.tolist(),
            "tolerance": self.tolerance,
            "parents": list(self.parents),
        }

    def _in_units(self, origin: Floats, unit: Floats) -> Self:
        coefficients = self.coefficients / unit
        pivots = coefficients[np.arange(len(coefficients)), (coefficients != 0).argmax(axis=1)]
        coefficients /= pivots[:, None]
        return replace(
            self,
            rows=self._rows,
            origin=origin + unit * self.origin,
            basis=np.linalg.qr((self.basis * unit).T)[0].T,
            coefficients=coefficients,
            constants=_constants(coefficients, origin + unit * self.origin, 0),
        )


def equations_of(flat: Flat, members: Floats) -> tuple[Floats, Floats, Floats]:
    """Coefficients, constants, and the basis that they leave free.

    A coefficient that the members cannot tell from 0 is 0, so that a column which plays no part
    is not named.
    """
    normals = null_space(flat.basis).T
    thickness = np.sqrt(np.mean(flat.distances(members) ** 2) / len(normals) / len(members))
    along = np.linalg.pinv(np.atleast_2d(np.cov(flat.coordinates(members).T)))
    # The standard error of each column's entry in a unit normal.
    variances = np.einsum("ij,ij->j", flat.basis, along @ flat.basis).clip(0)
    errors = np.maximum(thickness * np.sqrt(variances), 1e-11)
    coefficients = _echelon(normals, errors.clip(max=0.02 / math.sqrt(normals.shape[1])))
    constants = _constants(coefficients, flat.origin, thickness)
    return coefficients, constants, null_space(coefficients).T


def _echelon(normals: Floats, errors: Floats) -> Floats:
    pivots: list[int] = []
    rest = normals
    for j in range(normals.shape[1]):
        length = np.linalg.norm(rest[:, j])
        if (
            len(pivots) < len(normals)
            and length > (math.sqrt(len(normals) - len(pivots)) + 3) * errors[j]
        ):
            pivots.append(j)
            rest = rest - np.outer(rest[:, j], rest[:, j] @ rest) / length**2
    rows = np.linalg.lstsq(normals[:, pivots], normals)[0]
    rows[np.abs(rows) <= 4 * errors * np.linalg.norm(rows, axis=1, keepdims=True)] = 0
    rows[np.arange(rows.shape[1]) < np.array(pivots)[:, None]] = 0
    rows[:, pivots] = np.eye(len(pivots))
    return np.asarray(rows)


def _constants(coefficients: Floats, origin: Floats, error: float) -> Floats:
    constants = coefficients @ origin
    negligible = np.abs(constants) <= 1e-11 * (np.abs(coefficients) @ np.abs(origin)) + error
    return np.where(negligible, 0.0, constants)


def _equation(coefficients: Floats, names: tuple[str, ...], constant: float) -> str:
    terms = []
    for value, name in zip(coefficients, names, strict=True):
        if value != 0:
            factor = f"{abs(value):.4g}"
            terms += ["−" if value < 0 else "+", name if factor == "1" else f"{factor}·{name}"]
    return f"{' '.join(terms[1:])} = {'−' if constant < 0 else ''}{abs(constant):.6g}"
