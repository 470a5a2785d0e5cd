"""The records' geometry for all planes of a scan at once, since a town has thousands of them."""

from typing import Any

import numpy as np

from gpusub.backends.types import Bools, Floats, Ints
from gpusub.cash.equations import constants_of, pivot_errors
from gpusub.cash.scatter import rounding_error


def plane_fields(members: Floats, sizes: Ints, dims: Ints) -> tuple[list[dict[str, Any]], Floats]:
    """As ``flat_fields`` gives them for least-squares planes; and each plane's thickness.

    ``members`` has the rows of one plane after another. Only its three columns ``dims`` vary.
    """
    columns, count = np.array([members[:, j] for j in dims], np.float64), len(sizes)
    has_two_values, (centres, roots) = _have_two_values(columns, sizes), _moments(columns, sizes)
    rounding = rounding_error(np.sqrt(centres**2 + np.square(roots).sum(axis=1)), members.dtype)
    _, spreads, axes = np.linalg.svd(roots)
    along = axes[:, :2] / spreads[:, :2, None].clip(min=1e-150)
    errors = np.linalg.norm(along, axis=1) * (spreads[:, 2] / np.sqrt(sizes))[:, None]
    normals = axes[:, 2]
    first = (np.abs(normals) > 4 * pivot_errors(errors)).argmax(axis=1)
    is_used = (np.arange(3) >= first[:, None]) & (np.abs(normals) > 1e-11)
    equations = np.where(is_used, normals / normals[np.arange(count), first][:, None], 0)[:, None]

    origins = np.zeros((count, members.shape[1]))
    origins[:] = np.nan_to_num(np.fmax.reduceat(members, sizes.cumsum() - sizes))
    coefficients, bases = (np.zeros((count, each, members.shape[1])) for each in (1, 2))
    origins[:, dims], coefficients[..., dims] = centres, equations
    bases[..., dims] = np.linalg.qr(equations.mT, mode="complete")[0].mT[:, 1:]
    constants = constants_of(coefficients, origins[..., None])[..., 0]

    def fields(k: int, used: Bools) -> dict[str, Any]:
        moments = centres[k, used], roots[k][:, used], rounding[k, used]
        unit, given = np.ones(len(moments[0])), np.empty((0, len(moments[0])))
        return {
            "dims": dims[used],
            "dimension": 2,
            "origin": origins[k],
            "basis": bases[k],
            "coefficients": coefficients[k],
            "constants": constants[k],
            "_scatter": (*moments, int(sizes[k]), unit, has_two_values[k, used], given, True),
        }

    return list(map(fields, range(count), is_used)), spreads[:, 2]


def _moments(columns: Floats, sizes: Ints) -> tuple[Floats, Floats]:
    """Each plane's mean, and a root of its covariance. The columns are overwritten.

    This is the modified Gram-Schmidt process. Squaring would hide that a plane is exact.
    """
    starts, roots = sizes.cumsum() - sizes, np.zeros((len(sizes), 3, 3))
    firsts = columns[:, starts]
    columns -= firsts.repeat(sizes, axis=1)
    means = np.add.reduceat(columns, starts, axis=1) / sizes
    columns -= means.repeat(sizes, axis=1)
    for j, column in enumerate(columns):
        products = np.add.reduceat(column * columns[j:], starts, axis=1) / sizes
        slopes = products / products[0].clip(min=1e-300)
        roots[:, j, j:] = (slopes * np.sqrt(products[0])).T
        columns[j + 1 :] -= slopes[1:].repeat(sizes, axis=1) * column
    return (firsts + means).T, roots


def _have_two_values(columns: Floats, sizes: Ints) -> Bools:
    """By plane and column: whether it has no more than that."""
    starts = sizes.cumsum() - sizes
    low, high = (
        columns == extreme.reduceat(columns, starts, axis=1).repeat(sizes, axis=1)
        for extreme in (np.minimum, np.maximum)
    )
    return np.asarray(np.logical_and.reduceat(low | high, starts, axis=1).T)
