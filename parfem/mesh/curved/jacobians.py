"""det J of a cell as a polynomial in Bernstein's form. Not collective.

Its coefficients bound it from below in the whole cell, and a child's are means of its parent's. So a cell whose
coefficients are all positive is valid, and so are all its descendants.
"""

import itertools
import math
from functools import cache
from typing import NamedTuple

import numpy as np

from parfem.mesh.shapes import Shape

_NUMBERS_AT_ONCE = 1 << 18


class _Table(NamedTuple):
    derivatives: np.ndarray  # (dim, nodes, points): of the shape functions, at points that determine det J
    to_bernstein: np.ndarray  # (points, coefficients)


@cache
def _table(shape: Shape, degree: int) -> _Table:
    order = shape.dim * (degree - 1) if shape.simplex else shape.dim * degree - 1
    powers = np.array(list(itertools.product(range(order + 1), repeat=shape.dim)))
    powers = powers[powers.sum(axis=1) <= order] if shape.simplex else powers
    points = powers / max(order, 1)
    factorial = np.vectorize(math.factorial)
    if shape.simplex:
        exponents = np.column_stack([powers, order - powers.sum(axis=1)])
        bases, numerator = np.column_stack([points, 1 - points.sum(axis=1)]), math.factorial(order)
    else:
        exponents = np.hstack([powers, order - powers])
        bases, numerator = np.hstack([points, 1 - points]), math.factorial(order) ** shape.dim
    bernstein = numerator * (bases ** exponents[:, None] / factorial(exponents)[:, None]).prod(axis=2)
    return _Table(np.ascontiguousarray(shape.tabulate(degree, points)[1].T), np.linalg.inv(bernstein))


def _jacobians_and_cofactors(table: _Table, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """J_ik = dx_i/dxi_k and d(det J)/dJ_ik, each as `(i, k, cells, points)`."""
    j = np.ascontiguousarray((x - x[:, :1]).transpose(2, 0, 1))[:, None] @ table.derivatives
    if len(j) == 2:
        return j, np.array([[j[1, 1], -j[1, 0]], [-j[0, 1], j[0, 0]]])
    turns = [(1, 2), (2, 0), (0, 1)]
    return j, np.array([[j[a, c] * j[b, d] - j[a, d] * j[b, c] for c, d in turns] for a, b in turns])


def coefficients(shape: Shape, degree: int, x: np.ndarray) -> np.ndarray:
    """`(cells, coefficients)` for cells with the nodes `x (cells, nodes, dim)`. Their mean is that of det J."""
    table, parts = _table(shape, degree), []
    for part in np.array_split(x, len(x) * table.derivatives[:, 0].size * shape.dim // _NUMBERS_AT_ONCE + 1):
        j, cofactors = _jacobians_and_cofactors(table, part)
        parts.append((j[0] * cofactors[0]).sum(axis=0) @ table.to_bernstein)
    return np.concatenate(parts)


def slopes(shape: Shape, degree: int, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The derivatives `(cells, nodes, dim)` by `x` of the sum of the coefficients times `weights`."""
    table = _table(shape, degree)
    weighted = _jacobians_and_cofactors(table, x)[1] * (weights @ table.to_bernstein.T)
    return (weighted @ table.derivatives.swapaxes(1, 2)).sum(axis=1).transpose(1, 2, 0)
